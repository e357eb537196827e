//! The revocations of one provider's sessions.
//!
//! The table is shared, and each worker keeps a copy that it brings up to date a few times a
//! second, so a request's check needs no host call.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::key::RevocationKey;
use crate::error::Result;
use crate::limits::{self, Millis};
use crate::runtime::{Counter, Io, Version};
use crate::store::Namespace;

const SYNC: Millis = 200;
/// Rewritten after every logout, so that its version tells whether any slot has changed.
const CHANGED: &str = "logout/changed";

/// The table is kept under every secret, so that it outlives a rotation.
pub struct LogoutTable {
    io: Rc<Io>,
    namespaces: Rc<[Namespace]>,
    /// One for each namespace.
    mirrors: RefCell<Vec<Mirror>>,
    synced: Cell<Option<Millis>>,
    /// After this, whatever a logout named has ended anyway.
    lifetime: Millis,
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
    pub fn new(io: Rc<Io>, namespaces: Rc<[Namespace]>, lifetime: Millis) -> Self {
        Self { io, namespaces, mirrors: RefCell::default(), synced: Cell::new(None), lifetime }
    }

    /// Whether `key` was revoked at or after `since`.
    pub fn is_revoked(&self, key: RevocationKey, since: Millis) -> bool {
        self.any_slot(key, |slot| {
            slot.entries.get(&key).is_some_and(|&at| since <= at)
                || (slot.floor > 0 && since <= slot.floor)
        })
    }

    /// Makes the next check see even a logout that happened an instant ago.
    pub fn catch_up(&self) {
        self.synced.set(None);
    }

    pub fn contains(&self, key: RevocationKey) -> bool {
        self.catch_up();
        self.any_slot(key, |slot| slot.entries.contains_key(&key))
    }

    pub fn insert(&self, key: RevocationKey, at: Millis) -> Result<()> {
        self.catch_up();
        let oldest_kept = self.io.now().saturating_sub(self.lifetime);
        for namespace in self.namespaces.iter() {
            let mut evicted = 0;
            namespace.update(&slot_name(key.slot()), |slot: &mut Slot| {
                slot.entries.retain(|_, at| *at >= oldest_kept);
                let latest = slot.entries.entry(key).or_insert(at);
                *latest = at.max(*latest);
                evicted = slot.evict_surplus();
                true
            })?;
            self.io.metrics.add(Counter::LogoutsEvicted, evicted);
            namespace.update(CHANGED, |(): &mut ()| true)?;
        }
        Ok(())
    }

    fn any_slot(&self, key: RevocationKey, test: impl Fn(&Slot) -> bool) -> bool {
        if self.synced.get().is_none_or(|at| self.io.elapsed(at) >= SYNC) {
            self.sync();
        }
        let mirrors = self.mirrors.borrow();
        mirrors
            .iter()
            .filter_map(|mirror| mirror.slots.get(&key.slot()))
            .any(|(_, slot)| test(slot))
    }

    fn sync(&self) {
        self.synced.set(Some(self.io.now()));
        let mut mirrors = self.mirrors.borrow_mut();
        mirrors.resize_with(self.namespaces.len(), Mirror::default);
        for (namespace, mirror) in self.namespaces.iter().zip(mirrors.iter_mut()) {
            if namespace.read_if_changed::<()>(CHANGED, &mut mirror.version).is_none() {
                continue;
            }
            for number in 0..limits::LOGOUT_SLOTS {
                let (version, slot) = mirror.slots.entry(number).or_default();
                if let Some(current) = namespace.read_if_changed(&slot_name(number), version) {
                    *slot = current;
                }
            }
        }
    }
}

impl Slot {
    /// Drops the oldest entries until the rest fit, and says how many.
    fn evict_surplus(&mut self) -> usize {
        let surplus = self.entries.len().saturating_sub(limits::LOGOUTS_PER_SLOT);
        for _ in 0..surplus {
            if let Some((&oldest, &at)) = self.entries.iter().min_by_key(|(_, at)| **at) {
                self.entries.remove(&oldest);
                self.floor = self.floor.max(at);
            }
        }
        surplus
    }
}

fn slot_name(number: u16) -> String {
    format!("logout/{number}")
}
