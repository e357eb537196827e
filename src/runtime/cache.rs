//! A cache with a budget in bytes, which evicts what was used longest ago.

use std::cell::RefCell;
use std::hash::Hasher as _;
use std::rc::Rc;

use lru::LruCache;
use siphasher::sip128::{Hasher128 as _, SipHasher24};

use super::cache_pool::{self, Member};
use super::io::Io;
use crate::error::Result;

/// Stands for bytes that are too many to keep: their 128-bit SipHash, under a secret that never
/// leaves the cache. Without the secret, nobody can make two inputs share a key.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct CacheKey([u8; 16]);

pub struct Cache<V> {
    contents: Rc<RefCell<Contents<V>>>,
    hasher: SipHasher24,
}

struct Contents<V> {
    entries: LruCache<CacheKey, Entry<V>>,
    bytes: usize,
    /// What it asked for, and what the pool allows.
    wanted: usize,
    budget: usize,
}

struct Entry<V> {
    value: V,
    bytes: usize,
}

/// What the allocator takes for a block of `bytes`.
pub fn allocated(bytes: usize) -> usize {
    if bytes == 0 { 0 } else { (bytes + size_of::<usize>()).next_multiple_of(16) }
}

impl<V: Clone + 'static> Cache<V> {
    pub fn new(io: &Io, budget: usize) -> Result<Self> {
        let contents =
            Contents { entries: LruCache::unbounded(), bytes: 0, wanted: budget, budget };
        let contents = Rc::new(RefCell::new(contents));
        cache_pool::join(contents.clone());
        Ok(Self { contents, hasher: SipHasher24::new_with_key(&io.random()?) })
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
        contents.shrink()
    }
}

impl<V> Drop for Cache<V> {
    fn drop(&mut self) {
        let mut contents = self.contents.borrow_mut();
        contents.wanted = 0;
        let entries = std::mem::replace(&mut contents.entries, LruCache::unbounded());
        // A value may own another cache, whose own drop visits this one.
        drop(contents);
        drop(entries);
        cache_pool::share_out();
    }
}

impl<V> Member for RefCell<Contents<V>> {
    fn wanted(&self) -> usize {
        self.borrow().wanted
    }

    fn allow(&self, budget: usize) {
        let mut contents = self.borrow_mut();
        contents.budget = budget;
        contents.shrink();
    }
}

impl<V> Contents<V> {
    fn shrink(&mut self) -> usize {
        let mut evicted = 0;
        while self.bytes > self.budget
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
    fn caches_that_want_too_much_share_the_pool_until_one_goes() {
        let fill = |cache: &Cache<u8>| {
            let keys: Vec<_> = (0..600).map(|n| key(cache, &[&n.to_string()])).collect();
            keys.iter().for_each(|&key| _ = cache.put(key, 0, 999_000));
            keys
        };
        let held =
            |cache: &Cache<u8>, keys: &[_]| keys.iter().filter_map(|&k| cache.get(k)).count();

        let first = cache(600_000_000);
        let keys = fill(&first);
        assert_eq!(held(&first, &keys), 400);
        let second = cache(200_000_000);
        assert_eq!((held(&first, &keys), held(&second, &fill(&second))), (300, 100));
        drop(first);
        assert_eq!(held(&second, &fill(&second)), 200);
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
