//! Makes each refresh happen once in the whole process, and keeps its result for stragglers.

use serde::{Deserialize, Serialize};

use crate::encoding::Digest;
use crate::error::{Code, Failure, Result};
use crate::limits::{self, Millis};
use crate::runtime::{Io, alongside};
use crate::session::cookie::Cookies;
use crate::store::{Claim, Namespace, slot_for};

/// A worker renews its claim this often, and is taken for dead when the claim runs out.
const HEARTBEAT: Millis = 1_000;
const CLAIM: Millis = 10_000;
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

/// A result, and until when requests with the old cookies get it unless the browser shows new ones.
/// The time travels with it, so that neither a copy nor a lease that etcd renews outlasts it.
#[derive(Serialize, Deserialize)]
pub struct CachedResult {
    pub result: Result<Refreshed>,
    pub until: Millis,
}

impl CachedResult {
    pub fn new(result: Result<Refreshed>, now: Millis) -> Self {
        let life = match &result {
            Ok(_) => limits::REFRESH_KEPT,
            Err(failure) if failure.code.is_temporary() => KEEP_OUTAGE,
            Err(_) => limits::REFRESH_KEPT_ONCE_SHOWN,
        };
        Self { result, until: now + life }
    }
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

impl<'a> RefreshTable<'a> {
    pub fn new(io: &'a Io, namespace: &'a Namespace, key: Digest) -> Self {
        Self { io, namespace, key, slot: slot_for("refresh", limits::REFRESH_SLOTS, &key) }
    }

    /// The result, from `work` if no other worker has it in hand.
    pub async fn once(&self, work: impl Future<Output = CachedResult>) -> Result<Refreshed> {
        let start = self.io.now();
        loop {
            match self.claim()? {
                Claim::Won => break,
                Claim::Done(result) => return result,
                Claim::HeldByAnother => {
                    self.io.sleep((self.io.elapsed(start) / 8).clamp(2, 50)).await
                }
            }
        }

        let kept = alongside(work, self.keep_claim()).await;
        // If this fails, the others wait out the claim. This request still has its cookies.
        let _ = self.publish(&kept);
        kept.result
    }

    /// The result, if there is one already.
    pub fn kept(&self) -> Option<Refreshed> {
        let entries: Vec<Entry> = self.namespace.read(&self.slot);
        entries.into_iter().find(|entry| entry.key == self.key)?.result?.ok()
    }

    /// The browser has the result's cookies, so only stragglers still need it. Returns whether
    /// that is news.
    pub fn shorten(&self) -> bool {
        let until = self.io.now() + limits::REFRESH_KEPT_ONCE_SHOWN;
        self.change(|entry| {
            entry.result.is_some() && std::mem::replace(&mut entry.until, until) > until
        })
    }

    async fn keep_claim(&self) {
        loop {
            self.io.sleep(HEARTBEAT).await;
            self.change(|entry| {
                entry.until = self.io.now() + CLAIM;
                entry.result.is_none()
            });
        }
    }

    /// Keeps what `change` does to our entry if it returns true.
    fn change(&self, change: impl Fn(&mut Entry) -> bool) -> bool {
        let changed = self.namespace.update(&self.slot, |entries: &mut Vec<Entry>| {
            entries.iter_mut().find(|entry| entry.key == self.key).is_some_and(&change)
        });
        changed.unwrap_or(false)
    }

    fn claim(&self) -> Result<Claim<Result<Refreshed>>> {
        let now = self.io.now();
        let mut claim = Claim::HeldByAnother;
        self.namespace.update(&self.slot, |entries: &mut Vec<Entry>| {
            entries.retain(|entry| now < entry.until);
            claim = if let Some(entry) = entries.iter_mut().find(|entry| entry.key == self.key) {
                entry.result.take().map_or(Claim::HeldByAnother, Claim::Done)
            } else if make_room(entries, now) {
                entries.push(Entry { key: self.key, since: now, until: now + CLAIM, result: None });
                Claim::Won
            } else {
                Claim::Done(Err(Code::Overloaded.because("the table of refreshes is full")))
            };
            matches!(claim, Claim::Won)
        })?;
        Ok(claim)
    }

    fn publish(&self, CachedResult { result, until }: &CachedResult) -> Result<bool> {
        let (now, until) = (self.io.now(), *until);
        self.namespace.update(&self.slot, |entries: &mut Vec<Entry>| {
            entries.retain(|entry| entry.key != self.key);
            entries.push(Entry { key: self.key, since: now, until, result: Some(result.clone()) });
            true
        })
    }
}

/// If the slot is full, evicts the settled result that would expire first: one that the browser
/// has shown, if there is any. A refresh in progress always stays.
fn make_room(entries: &mut Vec<Entry>, now: Millis) -> bool {
    if entries.len() >= limits::REFRESHES_PER_SLOT {
        let settled =
            entries.iter().filter(|entry| entry.result.is_some() && entry.since + SETTLE <= now);
        let evicted = settled.min_by_key(|entry| entry.until).map(|entry| entry.key);
        entries.retain(|entry| Some(entry.key) != evicted);
    }
    entries.len() < limits::REFRESHES_PER_SLOT
}
