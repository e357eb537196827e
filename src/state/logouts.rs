//! Which sessions of one provider have been logged out.
//!
//! The table is shared, and each worker keeps a copy that it brings up to date a few times a
//! second, so a request's check needs no host call.

use std::cell::{Cell, RefCell};

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::Space;
use crate::encoding::digest;
use crate::error::Result;
use crate::limits;
use crate::runtime::{Counter, Io, Millis, Version};

const SYNC: Millis = 200;
/// Rewritten after every logout, so that its version tells whether any slot has changed.
const BELL: &str = "logout/changed";

/// Something that a logout can name.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Mark([u8; 16]);

impl Mark {
    /// One of our sessions.
    pub fn session(id: &str) -> Self {
        Self::new(b"session", id)
    }

    /// One of the provider's sessions.
    pub fn sid(sid: &str) -> Self {
        Self::new(b"sid", sid)
    }

    /// All sessions of a user.
    pub fn subject(subject: &str) -> Self {
        Self::new(b"sub", subject)
    }

    /// The sessions of a user that have no `sid`, any of which a logout by `sid` might mean.
    pub fn subject_without_sid(subject: &str) -> Self {
        Self::new(b"sub without sid", subject)
    }

    /// A logout token that has been acted on.
    pub fn logout_token(claims: &str) -> Self {
        Self::new(b"token", claims)
    }

    fn new(kind: &[u8], value: &str) -> Self {
        Self(digest(&[kind, value.as_bytes()]).first_chunk().copied().unwrap_or_default())
    }

    pub fn slot(self) -> u16 {
        let [a, b, ..] = self.0;
        u16::from_be_bytes([a, b]) % limits::LOGOUT_SLOTS
    }
}

/// A credential is over if one of its marks was logged out at or after `since`.
#[derive(Clone, Copy, Default)]
pub struct Marks {
    pub since: Millis,
    pub marks: [Option<Mark>; 3],
}

#[derive(Default, Serialize, Deserialize)]
struct Slot {
    /// The time of the latest logout that was evicted. Since nobody knows any more whom it
    /// named, it counts for every mark of this slot.
    floor: Millis,
    entries: HashMap<Mark, Millis>,
}

#[derive(Default)]
struct Mirror {
    bell: Version,
    slots: HashMap<u16, (Version, Slot)>,
}

/// The table is kept under every secret, so that it outlives a rotation.
pub struct Logouts {
    copies: RefCell<Vec<Mirror>>,
    synced: Cell<Option<Millis>>,
    lifetime: Millis,
}

impl Logouts {
    /// After `lifetime`, whatever a logout named has ended anyway.
    pub fn new(lifetime: Millis) -> Self {
        Self { copies: RefCell::default(), synced: Cell::new(None), lifetime }
    }

    pub fn has_ended(&self, io: &Io, spaces: &[Space], marks: &Marks) -> bool {
        let ended = |mark: Mark, slot: &Slot| {
            slot.entries.get(&mark).is_some_and(|&at| marks.since <= at)
                || (slot.floor > 0 && marks.since <= slot.floor)
        };
        marks.marks.iter().flatten().any(|&mark| self.any_slot(io, spaces, mark, ended))
    }

    /// Makes the next check see even a logout that happened an instant ago.
    pub fn catch_up(&self) {
        self.synced.set(None);
    }

    pub fn contains(&self, io: &Io, spaces: &[Space], mark: Mark) -> bool {
        self.catch_up();
        self.any_slot(io, spaces, mark, |mark, slot| slot.entries.contains_key(&mark))
    }

    pub fn record(&self, io: &Io, spaces: &[Space], mark: Mark, at: Millis) -> Result<()> {
        self.catch_up();
        for space in spaces {
            let mut evicted = false;
            space.update(io, &slot_name(mark.slot()), |slot: &mut Slot| {
                slot.entries.retain(|_, at| at.saturating_add(self.lifetime) >= io.now());
                slot.entries
                    .entry(mark)
                    .and_modify(|earlier| *earlier = at.max(*earlier))
                    .or_insert(at);
                evicted = slot.entries.len() > limits::LOGOUTS_PER_SLOT;
                if evicted
                    && let Some((&oldest, &at)) = slot.entries.iter().min_by_key(|(_, at)| **at)
                {
                    slot.entries.remove(&oldest);
                    slot.floor = slot.floor.max(at);
                }
                true
            })?;
            io.metrics.add(Counter::LogoutsEvicted, evicted.into());
            space.update(io, BELL, |(): &mut ()| true)?;
        }
        Ok(())
    }

    fn any_slot(
        &self,
        io: &Io,
        spaces: &[Space],
        mark: Mark,
        test: impl Fn(Mark, &Slot) -> bool,
    ) -> bool {
        if self.synced.get().is_none_or(|at| io.now().abs_diff(at) >= SYNC) {
            self.sync(io, spaces);
        }
        let copies = self.copies.borrow();
        copies
            .iter()
            .filter_map(|copy| copy.slots.get(&mark.slot()))
            .any(|(_, slot)| test(mark, slot))
    }

    fn sync(&self, io: &Io, spaces: &[Space]) {
        self.synced.set(Some(io.now()));
        let mut copies = self.copies.borrow_mut();
        copies.resize_with(spaces.len(), Mirror::default);
        for (space, copy) in spaces.iter().zip(copies.iter_mut()) {
            if space.read_if_changed::<()>(io, BELL, &mut copy.bell).is_none() {
                continue;
            }
            for number in 0..limits::LOGOUT_SLOTS {
                let (version, slot) = copy.slots.entry(number).or_default();
                if let Some(current) = space.read_if_changed(io, &slot_name(number), version) {
                    *slot = current;
                }
            }
        }
    }
}

fn slot_name(number: u16) -> String {
    format!("logout/{number}")
}
