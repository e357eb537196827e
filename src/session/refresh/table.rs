//! Makes each refresh happen once in the whole process, and keeps its result for stragglers.

use serde::{Deserialize, Serialize};

use crate::encoding::Digest;
use crate::error::{Code, Failure, Result};
use crate::limits::{self, Millis};
use crate::runtime::Io;
use crate::session::cookie::Cookies;
use crate::store::{Namespace, slot_for};

/// How long requests with the old cookies get the same result.
const KEEP: Millis = 30_000;
/// How long an outage is not asked about again.
const KEEP_OUTAGE: Millis = 500;
/// A result is safe from eviction until every waiting worker has surely seen it.
const SETTLE: Millis = 1_000;

/// The new cookies, byte for byte the same for everyone, so that parallel responses cannot
/// leave a browser with a mixed set.
#[derive(Clone, Serialize, Deserialize)]
pub struct Refreshed {
    pub cookies: Cookies,
    /// Set when the cookies only save a rotated refresh token, and admit nobody yet.
    pub failure: Option<Failure>,
}

#[derive(Serialize, Deserialize)]
struct Entry {
    key: Digest,
    since: Millis,
    until: Millis,
    /// `None` while a worker is at it.
    result: Option<Result<Refreshed>>,
}

/// One refresh's place in the table that the workers share.
pub struct RefreshTable<'a> {
    io: &'a Io,
    namespace: &'a Namespace,
    key: Digest,
    slot: String,
}

enum Turn {
    Ours,
    Wait,
    Over(Result<Refreshed>),
}

impl<'a> RefreshTable<'a> {
    pub fn new(io: &'a Io, namespace: &'a Namespace, key: Digest) -> Self {
        Self { io, namespace, key, slot: slot_for("renewal", limits::REFRESH_SLOTS, &key) }
    }

    /// The result, from `work` if nobody else has it in hand. `lease` is the longest that `work`
    /// can take; after it, a worker that holds the key is taken for dead.
    pub async fn run(
        &self,
        lease: Millis,
        work: impl Future<Output = Result<Refreshed>>,
    ) -> Result<Refreshed> {
        let start = self.io.now();
        loop {
            let waited = self.io.elapsed(start);
            match self.claim(lease)? {
                Turn::Ours => break,
                Turn::Over(result) => return result,
                Turn::Wait if waited > lease => {
                    return Err(
                        Code::ProviderUnavailable.because("another worker's refresh did not end")
                    );
                }
                Turn::Wait => self.io.sleep((waited / 8).clamp(2, 50)).await,
            }
        }
        let result = work.await;
        // If this fails, the others wait out the lease. This request still has its cookies.
        let _ = self.publish(&result);
        result
    }

    fn claim(&self, lease: Millis) -> Result<Turn> {
        let now = self.io.now();
        let mut turn = Turn::Wait;
        self.namespace.update(&self.slot, |entries: &mut Vec<Entry>| {
            entries.retain(|entry| now < entry.until);
            turn = if let Some(entry) = entries.iter_mut().find(|entry| entry.key == self.key) {
                entry.result.take().map_or(Turn::Wait, Turn::Over)
            } else if make_room(entries, now) {
                entries.push(Entry { key: self.key, since: now, until: now + lease, result: None });
                Turn::Ours
            } else {
                Turn::Over(Err(Code::Overloaded.because("the table of refreshes is full")))
            };
            matches!(turn, Turn::Ours)
        })?;
        Ok(turn)
    }

    fn publish(&self, result: &Result<Refreshed>) -> Result<bool> {
        let now = self.io.now();
        let outage = result.as_ref().is_err_and(|failure| failure.code.is_temporary());
        let until = now + if outage { KEEP_OUTAGE } else { KEEP };
        self.namespace.update(&self.slot, |entries: &mut Vec<Entry>| {
            entries.retain(|entry| entry.key != self.key);
            entries.push(Entry { key: self.key, since: now, until, result: Some(result.clone()) });
            true
        })
    }
}

/// Evicts the oldest settled result if the slot is full. A refresh in progress always stays.
fn make_room(entries: &mut Vec<Entry>, now: Millis) -> bool {
    if entries.len() >= limits::REFRESHES_PER_SLOT
        && let Some(oldest) =
            entries.iter().position(|e| e.result.is_some() && e.since + SETTLE <= now)
    {
        entries.remove(oldest);
    }
    entries.len() < limits::REFRESHES_PER_SLOT
}
