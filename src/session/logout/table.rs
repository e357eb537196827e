//! A bounded table of revoked keys, each with a time.
//!
//! The table is shared, and each worker keeps a copy that it brings up to date a few times a
//! second, so a request's check needs no host call.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::fmt::Display;
use std::rc::Rc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::limits::{self, Millis};
use crate::runtime::{Io, Version};
use crate::session::revocation_key::RevocationKey;
use crate::store::Namespace;

const SYNC: Millis = 200;
/// A slot that is rewritten after every change, so that its version tells whether there was one.
const CHANGED: &str = "changed";

/// The table is kept under every secret, so that it outlives a rotation.
pub struct LogoutTable {
    io: Rc<Io>,
    namespaces: Rc<[Namespace]>,
    name: &'static str,
    /// One for each namespace.
    mirrors: RefCell<Vec<Mirror>>,
    synced: Cell<Option<Millis>>,
    /// How long after its time an entry is kept.
    retention: Millis,
}

#[derive(Default)]
struct Mirror {
    version: Version,
    slots: HashMap<u16, (Version, Slot)>,
}

#[derive(Default, Serialize, Deserialize)]
struct Slot {
    /// The time of the latest logout that was evicted. Since nobody knows any more whom it
    /// named, it counts for every key of this slot.
    floor: Millis,
    entries: HashMap<RevocationKey, Millis>,
}

impl LogoutTable {
    pub fn new(
        io: Rc<Io>,
        namespaces: Rc<[Namespace]>,
        name: &'static str,
        retention: Millis,
    ) -> Self {
        Self {
            io,
            namespaces,
            name,
            mirrors: RefCell::default(),
            synced: Cell::new(None),
            retention,
        }
    }

    /// The time of the entry for `key`.
    pub fn get(&self, key: RevocationKey) -> Option<Millis> {
        self.latest(key, |slot| slot.entries.get(&key).copied())
    }

    /// Whether `key` has an entry from `since` or later, or may have had one that was evicted.
    pub fn is_revoked(&self, key: RevocationKey, since: Millis) -> bool {
        let at = self.latest(key, |slot| slot.entries.get(&key).copied().max(slot.floor()));
        at.is_some_and(|at| since <= at)
    }

    /// Makes the next check see even a logout that happened an instant ago.
    pub fn catch_up(&self) {
        self.synced.set(None);
    }

    pub fn contains(&self, key: RevocationKey) -> bool {
        self.catch_up();
        self.get(key).is_some()
    }

    /// Returns how many other entries made way.
    pub fn insert(&self, entries: &[(RevocationKey, Millis)]) -> Result<usize> {
        if entries.is_empty() {
            return Ok(0);
        }
        self.catch_up();
        let oldest_kept = self.io.now().saturating_sub(self.retention);
        let numbers: BTreeSet<u16> = entries.iter().map(|(key, _)| key.slot()).collect();
        let mut evicted = 0;
        for namespace in self.namespaces.iter() {
            let mut changed = false;
            for &number in &numbers {
                let mut surplus = 0;
                changed |= namespace.update(&self.slot_name(number), |slot: &mut Slot| {
                    let added = slot.add(entries.iter().filter(|(key, _)| key.slot() == number));
                    slot.entries.retain(|_, at| *at >= oldest_kept);
                    surplus = slot.evict_surplus(self.io.now());
                    added
                })?;
                evicted += surplus;
            }
            if changed {
                namespace.update(&self.slot_name(CHANGED), |(): &mut ()| true)?;
            }
        }
        Ok(evicted)
    }

    /// The entries whose time is `since` or later.
    pub fn entries_since(&self, since: Millis) -> Vec<(RevocationKey, Millis)> {
        self.sync();
        let mut found: HashMap<RevocationKey, Millis> = HashMap::default();
        for (_, slot) in self.mirrors.borrow().iter().flat_map(|mirror| mirror.slots.values()) {
            for (&key, &at) in slot.entries.iter().filter(|(_, at)| **at >= since) {
                let latest = found.entry(key).or_default();
                *latest = at.max(*latest);
            }
        }
        found.into_iter().collect()
    }

    /// Every key counts as revoked at this time, since each slot has evicted one that late.
    pub fn floor(&self) -> Millis {
        self.sync();
        let mirrors = self.mirrors.borrow();
        let slots = mirrors.iter().flat_map(|mirror| mirror.slots.values());
        slots.map(|(_, slot)| slot.floor).min().unwrap_or(0)
    }

    /// Like [`Self::contains`], for a table that is asked too seldom to be worth a copy.
    pub fn look_up(&self, key: RevocationKey) -> bool {
        let slot = self.slot_name(key.slot());
        self.namespaces
            .iter()
            .any(|namespace| namespace.read::<Slot>(&slot).entries.contains_key(&key))
    }

    fn latest(&self, key: RevocationKey, read: impl Fn(&Slot) -> Option<Millis>) -> Option<Millis> {
        if self.synced.get().is_none_or(|at| self.io.elapsed(at) >= SYNC) {
            self.sync();
        }
        let mirrors = self.mirrors.borrow();
        let slots = mirrors.iter().filter_map(|mirror| mirror.slots.get(&key.slot()));
        slots.filter_map(|(_, slot)| read(slot)).max()
    }

    fn slot_name(&self, slot: impl Display) -> String {
        format!("{}/{slot}", self.name)
    }

    fn sync(&self) {
        self.synced.set(Some(self.io.now()));
        let mut mirrors = self.mirrors.borrow_mut();
        mirrors.resize_with(self.namespaces.len(), Mirror::default);
        for (namespace, mirror) in self.namespaces.iter().zip(mirrors.iter_mut()) {
            if namespace
                .read_if_changed::<()>(&self.slot_name(CHANGED), &mut mirror.version)
                .is_none()
            {
                continue;
            }
            for number in 0..limits::LOGOUT_SLOTS {
                let (version, slot) = mirror.slots.entry(number).or_default();
                if let Some(current) = namespace.read_if_changed(&self.slot_name(number), version) {
                    *slot = current;
                }
            }
        }
    }
}

impl Slot {
    fn floor(&self) -> Option<Millis> {
        (self.floor > 0).then_some(self.floor)
    }

    /// Returns whether that changed anything.
    fn add<'a>(&mut self, entries: impl Iterator<Item = &'a (RevocationKey, Millis)>) -> bool {
        let mut changed = false;
        for &(key, at) in entries {
            if self.entries.get(&key).is_none_or(|&known| known < at) {
                self.entries.insert(key, at);
                changed = true;
            }
        }
        changed
    }

    /// Drops the oldest entries until the rest fit, and says how many.
    fn evict_surplus(&mut self, now: Millis) -> usize {
        let surplus = self.entries.len().saturating_sub(limits::LOGOUTS_PER_SLOT);
        if surplus == 0 {
            return 0;
        }
        let mut by_age: Vec<_> = self.entries.iter().map(|(&key, &at)| (at, key)).collect();
        by_age.sort_unstable_by_key(|(at, _)| *at);
        for (at, key) in by_age.into_iter().take(surplus) {
            self.entries.remove(&key);
            self.floor = self.floor.max(at.min(now));
        }
        surplus
    }
}
