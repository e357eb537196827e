//! Makes each refresh happen once among all replicas. Where the store fails, a replica goes on
//! as if it were alone.

use super::table::{CachedResult, Refreshed};
use crate::encoding::{Digest, base64url};
use crate::error::Result;
use crate::limits::{self, Millis};
use crate::runtime::{Io, alongside};
use crate::store::{Claim, Keyspace};

/// A replica renews its claim this often, and is taken for dead when the claim runs out.
const HEARTBEAT: Millis = 1_000;
const CLAIM: Millis = 3_000;

/// One refresh's keys in the store.
pub struct FleetRefresh<'a> {
    io: &'a Io,
    keyspace: &'a Keyspace,
    claim: String,
    result: String,
}

impl<'a> FleetRefresh<'a> {
    pub fn new(io: &'a Io, keyspace: &'a Keyspace, key: Digest) -> Self {
        let [claim, result] =
            ["claim", "refresh"].map(|folder| format!("{folder}/{}", base64url(key)));
        Self { io, keyspace, claim, result }
    }

    /// The result, from `work` if no other replica has it in hand.
    pub async fn once(&self, work: impl Future<Output = CachedResult>) -> CachedResult {
        let Ok(owner) = self.io.random() else { return work.await };
        let start = self.io.now();
        loop {
            if self.keyspace.etcd.is_down() {
                return work.await;
            }
            match self
                .keyspace
                .claim::<CachedResult>(&self.claim, &self.result, &owner, CLAIM)
                .await
            {
                Ok(Claim::Won) => break,
                Ok(Claim::Done(kept)) if self.io.now() < kept.until => return kept,
                Ok(Claim::HeldByAnother) => {
                    self.io.sleep((self.io.elapsed(start) / 4).clamp(20, 250)).await
                }
                Ok(Claim::Done(_)) | Err(_) => return work.await,
            }
        }

        let kept = alongside(work, self.keep_claim(&owner)).await;
        // A failure has been reported, and changes nothing for this request.
        let _ = self.publish(&kept).await;
        kept
    }

    /// The result, if there is one already.
    pub async fn kept(&self) -> Option<Refreshed> {
        if self.keyspace.etcd.is_down() {
            return None;
        }
        self.keyspace.get::<CachedResult>(&self.result).await.ok()??.result.ok()
    }

    /// The browser has the result's cookies, so only stragglers still need it.
    pub async fn shorten(&self) {
        if !self.keyspace.etcd.is_down() {
            let _ = self.keyspace.expire(&self.result, limits::REFRESH_KEPT_ONCE_SHOWN).await;
        }
    }

    async fn keep_claim(&self, owner: &Digest) {
        loop {
            self.io.sleep(HEARTBEAT).await;
            let _ = self.keyspace.put(&[(&self.claim, CLAIM)], owner).await;
        }
    }

    async fn publish(&self, kept: &CachedResult) -> Result<()> {
        let life = kept.until.saturating_sub(self.io.now());
        match &kept.result {
            _ if self.keyspace.etcd.is_down() => Ok(()),
            // Another replica may reach the provider.
            Err(failure) if failure.code.is_temporary() => self.keyspace.delete(&self.claim).await,
            _ => self.keyspace.put(&[(&self.result, life)], kept).await,
        }
    }
}
