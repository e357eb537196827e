//! What one worker remembers, within fixed budgets.

use std::cell::RefCell;
use std::hash::{BuildHasher as _, Hash, Hasher as _};

use lru::LruCache;

use crate::encoding::Digest;
use crate::jose::SignatureMemo;
use crate::limits;
use crate::runtime::{Counter, Metrics};

/// Keeps the `capacity` entries that were used last.
pub struct Cache<K, V> {
    entries: RefCell<LruCache<K, V>>,
    capacity: usize,
}

impl<K: Hash + Eq, V: Clone> Cache<K, V> {
    pub fn new(capacity: usize) -> Self {
        Self { entries: RefCell::new(LruCache::unbounded()), capacity }
    }

    pub fn get(&self, key: &K) -> Option<V> {
        self.entries.borrow_mut().get(key).cloned()
    }

    pub fn put(&self, key: K, value: V) {
        let mut entries = self.entries.borrow_mut();
        entries.put(key, value);
        if entries.len() > self.capacity {
            entries.pop_lru();
        }
    }
}

/// Digests of good signatures. At a few dozen bytes each, these still fit when there are far
/// more live credentials than [`Credentials`] can hold.
pub struct Signatures(Cache<Digest, ()>);

impl Signatures {
    pub fn new() -> Self {
        Self(Cache::new(limits::SIGNATURES))
    }
}

impl SignatureMemo for (&Signatures, &Metrics) {
    fn recall_or(&self, id: Digest, check: impl FnOnce() -> bool) -> bool {
        let (Signatures(good), metrics) = self;
        if good.get(&id).is_some() {
            return true;
        }
        metrics.count(Counter::SignatureChecks);
        let passed = check();
        if passed {
            good.put(id, ());
        }
        passed
    }
}

/// Values by the full bytes of a credential, which comes as a list of parts and is not copied
/// for a lookup.
pub struct Credentials<V> {
    inner: RefCell<Inner<V>>,
    hasher: foldhash::quality::RandomState,
    budget: usize,
}

struct Inner<V> {
    entries: LruCache<u64, Entry<V>>,
    bytes: usize,
}

struct Entry<V> {
    /// Each part, after its length.
    credential: Box<[u8]>,
    value: V,
    bytes: usize,
}

impl<V: Clone> Credentials<V> {
    pub fn new(budget: usize) -> Self {
        let inner = RefCell::new(Inner { entries: LruCache::unbounded(), bytes: 0 });
        Self { inner, hasher: Default::default(), budget }
    }

    pub fn get<'a>(&self, mut parts: impl Iterator<Item = &'a [u8]> + Clone) -> Option<V> {
        let mut inner = self.inner.borrow_mut();
        let entry = inner.entries.get(&self.hash(parts.clone()))?;
        let rest = parts.try_fold(&*entry.credential, |rest, part| {
            let rest = rest.strip_prefix(&part.len().to_le_bytes())?;
            let (stored, rest) = rest.split_at_checked(part.len())?;
            same_bytes(stored, part).then_some(rest)
        });
        rest?.is_empty().then(|| entry.value.clone())
    }

    /// `value_bytes` is what `value` holds on the heap. Returns how many entries made way.
    pub fn put<'a>(
        &self,
        parts: impl Iterator<Item = &'a [u8]> + Clone,
        value: V,
        value_bytes: usize,
    ) -> usize {
        let size = parts.clone().map(|part| size_of::<usize>() + part.len()).sum();
        let mut credential = Vec::with_capacity(size);
        for part in parts.clone() {
            credential.extend_from_slice(&part.len().to_le_bytes());
            credential.extend_from_slice(part);
        }
        const BOOKKEEPING: usize = 64;
        let bytes = size + value_bytes + size_of::<Entry<V>>() + BOOKKEEPING;
        let inner = &mut *self.inner.borrow_mut();
        let replaced = inner
            .entries
            .put(self.hash(parts), Entry { credential: credential.into(), value, bytes });
        inner.bytes = inner.bytes + bytes - replaced.map_or(0, |entry| entry.bytes);
        let mut evicted = 0;
        while inner.bytes > self.budget
            && let Some((_, oldest)) = inner.entries.pop_lru()
        {
            inner.bytes -= oldest.bytes;
            evicted += 1;
        }
        evicted
    }

    /// Credentials end in a signature or a tag, so their tails tell them apart. A collision only
    /// costs a miss: [`Self::get`] compares every byte.
    fn hash<'a>(&self, parts: impl Iterator<Item = &'a [u8]>) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        parts.for_each(|part| hasher.write(part.rchunks(32).next().unwrap_or_default()));
        hasher.finish()
    }
}

/// Compares slices of equal length without stopping at the first difference. The usual crates
/// make a call for every word or byte on wasm, which is slow for 3 KB of cookies.
fn same_bytes(a: &[u8], b: &[u8]) -> bool {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks(), b.as_chunks());
    let words = a.iter().zip(b).map(|(a, b)| u64::from_ne_bytes(*a) ^ u64::from_ne_bytes(*b));
    let rest = a_rest.iter().zip(b_rest).map(|(a, b)| u64::from(a ^ b));
    std::hint::black_box(words.chain(rest).fold(0, |all, difference| all | difference)) == 0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_credential_with_the_same_tail_is_a_miss() {
        let cache = Credentials::new(10_000);
        let (good, mut altered) = ([7; 100], [7; 100]);
        altered[0] = 8;
        cache.put([&good[..]].into_iter(), "alice", 0);
        assert_eq!(cache.get([&good[..]].into_iter()), Some("alice"));
        assert_eq!(cache.get([&altered[..]].into_iter()), None);
        assert_eq!(cache.get([&good[1..]].into_iter()), None);
    }

    #[test]
    fn the_budget_evicts_what_was_used_longest_ago() {
        let cache = Credentials::new(2_500);
        let key = |name: &'static str| [name.as_bytes()].into_iter();
        assert_eq!(cache.put(key("a"), 1, 1_000) + cache.put(key("b"), 2, 1_000), 0);
        cache.get(key("a"));
        assert_eq!(cache.put(key("c"), 3, 1_000), 1);
        assert_eq!(["a", "b", "c"].map(|name| cache.get(key(name))), [Some(1), None, Some(3)]);
    }
}
