//! Makes each refresh happen once among all replicas. Where the store fails, a replica goes on
//! as if it were alone.

use super::table::{CachedResult, Refreshed};
use crate::encoding::{Digest, base64url};
use crate::error::Result;
use crate::limits::{self, Millis};
use crate::runtime::Io;
use crate::store::{Keyspace, Lease};

/// A replica that has not renewed its lease for this long is taken for dead.
const TERM: Millis = 3_000;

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
        let start = self.io.now();
        let lease = loop {
            if self.keyspace.etcd.is_down() {
                return work.await;
            }
            let slot = self.keyspace.lease(&self.claim, &self.result);
            match Lease::acquire(self.io, slot, TERM).await {
                Ok(Some(lease)) => break lease,
                Ok(None) => {}
                Err(_) => return work.await,
            }
            match self.keyspace.get::<CachedResult>(&self.result).await {
                Ok(Some(theirs)) if self.io.now() < theirs.until => return theirs,
                Ok(None) => self.io.sleep((self.io.elapsed(start) / 4).clamp(20, 250)).await,
                Ok(Some(_)) | Err(_) => return work.await,
            }
        };

        let own = lease.hold(work).await;
        if self.keyspace.etcd.is_down() {
            return own;
        }
        // Another replica may reach the provider.
        if own.result.as_ref().is_err_and(|failure| failure.code.is_temporary()) {
            lease.release().await;
            return own;
        }
        // A failure of the store has been reported, and changes nothing for this request.
        self.publish(&own).await.ok().flatten().unwrap_or(own)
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

    /// A replica that took us for dead may have a result too. Gives that one if it is to stand.
    async fn publish(&self, own: &CachedResult) -> Result<Option<CachedResult>> {
        let life = own.until.saturating_sub(self.io.now());
        let write = || self.keyspace.write(&self.result, life, own);
        let stored = self
            .keyspace
            .put_if_begins_with::<CachedResult>(&self.result, None::<&()>, vec![write().await?])
            .await?;
        let Some(theirs) = stored.err().flatten() else { return Ok(None) };
        if !own.replaces(&theirs) {
            return Ok(Some(theirs));
        }
        self.keyspace.put(vec![write().await?]).await.map(|()| None)
    }
}
