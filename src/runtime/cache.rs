//! A cache with a budget in bytes, which evicts what was used longest ago.

use std::cell::RefCell;
use std::hash::Hasher as _;

use lru::LruCache;
use siphasher::sip128::{Hasher128 as _, SipHasher24};

use super::io::Io;
use crate::error::Result;

/// Stands for bytes that are too many to keep: their 128-bit SipHash, under a secret that never
/// leaves the cache. Without the secret, nobody can make two inputs share a key.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct CacheKey([u8; 16]);

pub struct Cache<V> {
    contents: RefCell<Contents<V>>,
    hasher: SipHasher24,
    budget: usize,
}

struct Contents<V> {
    entries: LruCache<CacheKey, Entry<V>>,
    bytes: usize,
}

struct Entry<V> {
    value: V,
    bytes: usize,
}

/// What the allocator takes for a block of `bytes`.
pub fn allocated(bytes: usize) -> usize {
    if bytes == 0 { 0 } else { (bytes + size_of::<usize>()).next_multiple_of(16) }
}

impl<V: Clone> Cache<V> {
    pub fn new(io: &Io, budget: usize) -> Result<Self> {
        Ok(Self {
            contents: RefCell::new(Contents { entries: LruCache::unbounded(), bytes: 0 }),
            hasher: SipHasher24::new_with_key(&io.random()?),
            budget,
        })
    }

    pub fn key<'a>(&self, parts: impl IntoIterator<Item = &'a [u8]>) -> CacheKey {
        let mut hasher = self.hasher;
        for part in parts {
            hasher.write_u64(part.len() as u64);
            hasher.write(part);
        }
        CacheKey(hasher.finish128().as_bytes())
    }

    pub fn get(&self, key: CacheKey) -> Option<V> {
        self.contents.borrow_mut().entries.get(&key).map(|entry| entry.value.clone())
    }

    /// `heap_bytes` is what `value` holds on the heap. Returns how many entries made way.
    pub fn put(&self, key: CacheKey, value: V, heap_bytes: usize) -> usize {
        // An entry is a node in a linked list, and has a bucket in a table that may be half empty.
        let node = allocated(size_of::<(CacheKey, Entry<V>, [usize; 2])>());
        let bytes = heap_bytes + node + 2 * size_of::<[usize; 2]>();

        let contents = &mut *self.contents.borrow_mut();
        contents.bytes += bytes;
        if let Some(replaced) = contents.entries.put(key, Entry { value, bytes }) {
            contents.bytes -= replaced.bytes;
        }
        contents.shrink_to(self.budget)
    }
}

impl<V> Contents<V> {
    fn shrink_to(&mut self, budget: usize) -> usize {
        let mut evicted = 0;
        while self.bytes > budget
            && let Some((_, oldest)) = self.entries.pop_lru()
        {
            self.bytes -= oldest.bytes;
            evicted += 1;
        }
        evicted
    }
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use super::*;
    use crate::runtime::LocalHost;

    fn cache(budget: usize) -> Cache<u8> {
        Cache::new(&Io::new(Rc::new(LocalHost::default())), budget).unwrap()
    }

    fn key(cache: &Cache<u8>, parts: &[&str]) -> CacheKey {
        cache.key(parts.iter().map(|part| part.as_bytes()))
    }

    #[test]
    fn a_key_depends_on_every_byte_on_the_split_and_on_the_secret() {
        let (one, other) = (cache(0), cache(0));
        let good = key(&one, &["ab", "c"]);
        assert!(good == key(&one, &["ab", "c"]));
        assert!(good != key(&one, &["Ab", "c"]));
        assert!(good != key(&one, &["a", "bc"]));
        assert!(good != key(&other, &["ab", "c"]));
    }

    #[test]
    fn the_budget_evicts_what_was_used_longest_ago() {
        let cache = cache(2_500);
        let [a, b, c] = ["a", "b", "c"].map(|name| key(&cache, &[name]));
        assert_eq!(cache.put(a, 1, 1_000) + cache.put(b, 2, 1_000), 0);
        cache.get(a);
        assert_eq!(cache.put(c, 3, 1_000), 1);
        assert_eq!([a, b, c].map(|key| cache.get(key)), [Some(1), None, Some(3)]);
    }
}
