//! Makes each refresh happen once in the whole process, and keeps its result for stragglers.

use serde::{Deserialize, Serialize};

use crate::encoding::Digest;
use crate::error::{Failure, Result};
use crate::limits::{self, Millis};
use crate::runtime::Io;
use crate::session::cookie::Cookies;
use crate::store::{Lease, Namespace, slot_for};

/// A worker that has not renewed its lease for this long is taken for dead.
const TERM: Millis = 10_000;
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
#[derive(Clone, Serialize, Deserialize)]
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

    /// Of two results of one refresh the first stands, unless only the second has cookies.
    pub fn replaces(&self, first: &Self) -> bool {
        self.result.is_ok() && first.result.is_err()
    }
}

#[derive(Serialize, Deserialize)]
struct Entry {
    key: Digest,
    since: Millis,
    cached: CachedResult,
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
        Self { io, namespace, key, slot: slot_for("refreshed", limits::REFRESH_SLOTS, &key) }
    }

    /// The result, from `work` if no other worker has it in hand.
    pub async fn once(&self, work: impl Future<Output = CachedResult>) -> Result<Refreshed> {
        let start = self.io.now();
        let lease = loop {
            if let Some(theirs) = self.find() {
                return theirs;
            }
            match Lease::acquire(self.io, self.namespace.lease(&self.key), TERM).await? {
                Some(lease) => break lease,
                None => self.io.sleep((self.io.elapsed(start) / 8).clamp(2, 50)).await,
            }
        };
        // The last holder may have finished between our look and our taking the lease.
        let refresh = async {
            match self.find() {
                Some(theirs) => theirs,
                None => self.publish(work.await),
            }
        };
        lease.run(refresh).await
    }

    /// The result, if there is one already.
    pub fn find(&self) -> Option<Result<Refreshed>> {
        let entries: Vec<Entry> = self.namespace.read(&self.slot);
        let CachedResult { result, until } =
            entries.into_iter().find(|entry| entry.key == self.key)?.cached;
        (self.io.now() < until).then_some(result)
    }

    /// The browser has the result's cookies, so only stragglers still need it. Returns whether
    /// that is news.
    pub fn shorten(&self) -> bool {
        let until = self.io.now() + limits::REFRESH_KEPT_ONCE_SHOWN;
        let changed = self.namespace.update(&self.slot, |entries: &mut Vec<Entry>| {
            let own = entries.iter_mut().find(|entry| entry.key == self.key);
            own.is_some_and(|own| std::mem::replace(&mut own.cached.until, until) > until)
        });
        changed.unwrap_or(false)
    }

    /// Gives the result that stands: a worker that took us for dead may have one too.
    fn publish(&self, own: CachedResult) -> Result<Refreshed> {
        let now = self.io.now();
        let mut theirs = None;
        // If this fails, the others refresh again. This request still has its cookies.
        let _ = self.namespace.update(&self.slot, |entries: &mut Vec<Entry>| {
            entries.retain(|entry| now < entry.cached.until);
            let earlier = entries.extract_if(.., |entry| entry.key == self.key).next();
            theirs = earlier.map(|entry| entry.cached).filter(|first| !own.replaces(first));
            make_room(entries, now);
            entries.push(Entry { key: self.key, since: now, cached: own.clone() });
            theirs.is_none()
        });
        theirs.unwrap_or(own).result
    }
}

/// Evicts the settled results that would expire first: those that the browser has shown, if there
/// are any. The slot stays larger only while its results are a moment old.
fn make_room(entries: &mut Vec<Entry>, now: Millis) {
    while entries.len() >= limits::REFRESHES_PER_SLOT {
        let settled = entries.iter().filter(|entry| entry.since.abs_diff(now) >= SETTLE);
        let first = settled.min_by_key(|entry| entry.cached.until);
        let Some(evicted) = first.map(|entry| entry.key) else { return };
        entries.retain(|entry| entry.key != evicted);
    }
}
