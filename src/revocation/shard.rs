//! One slot of a [`Table`](super::table::Table).

use serde::{Deserialize, Serialize};

use super::key::Key;
use super::record::{Kind, Record};
use crate::limits::{self, Millis};

#[derive(Default, Serialize, Deserialize)]
pub struct Shard {
    /// Counts its changes.
    pub revision: u32,
    /// The time of the latest logout that was evicted. Since nobody knows any more whom it named,
    /// it counts for every key of this shard.
    pub floor: Millis,
    /// In the order of their keys.
    pub entries: Vec<Entry>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub record: Record,
    /// The table's revision when this process learned of its `not_before`.
    pub learned: u64,
    pub mark: Mark,
}

/// Whether the store needs it from this process, and how urgently.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Mark {
    Stored,
    /// Other replicas have it too, and one of them may store it first.
    Copy,
    MadeHere,
}

impl Shard {
    pub fn find(&self, key: Key) -> Option<Entry> {
        self.entries.get(self.position(key).ok()?).copied()
    }

    /// Returns whether that changed anything.
    pub fn merge(&mut self, new: Entry) -> bool {
        let position = match self.position(new.record.key) {
            Ok(position) => position,
            Err(position) => {
                self.entries.insert(position, new);
                return true;
            }
        };
        let Some(old) = self.entries.get_mut(position) else { return false };
        let record = old.record.merge(new.record);
        let mark = match new.mark {
            Mark::Stored if record == new.record => Mark::Stored,
            _ if record == old.record => old.mark,
            _ => old.mark.max(new.mark),
        };
        let is_news = record.not_before > old.record.not_before;
        let merged =
            Entry { record, mark, learned: if is_news { new.learned } else { old.learned } };
        std::mem::replace(old, merged) != merged
    }

    /// Drops what does not fit, and says how many of those ended access.
    pub fn evict(&mut self, now: Millis) -> usize {
        let unconfirmed = self.entries.iter().filter(|own| own.record.kind == Kind::Unconfirmed);
        let surplus = (unconfirmed.count().saturating_sub(limits::UNCONFIRMED_PER_SHARD))
            .max(self.entries.len().saturating_sub(limits::RECORDS_PER_SHARD));
        if surplus == 0 {
            return 0;
        }
        // So an operator's order outlasts the logouts that follow it.
        self.entries.sort_unstable_by_key(|Entry { record, .. }| {
            (record.kind, record.expires, record.not_before)
        });
        let evicted = self.entries.drain(..surplus).map(|entry| entry.record);
        let lost: Vec<Record> = evicted.filter(|record| record.kind.ends_access()).collect();
        self.entries.sort_unstable_by_key(|entry| entry.record.key);
        self.floor = lost.iter().map(|own| own.not_before.min(now)).fold(self.floor, Millis::max);
        lost.len()
    }

    pub fn marked(&self, mark: Mark) -> impl Iterator<Item = Record> {
        let marked = self.entries.iter().filter(move |entry| entry.mark == mark);
        marked.map(|entry| entry.record).filter(|record| record.kind.is_shared())
    }

    fn position(&self, key: Key) -> Result<usize, usize> {
        self.entries.binary_search_by_key(&key, |entry| entry.record.key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(name: impl ToString, kind: Kind, at: Millis, mark: Mark) -> Entry {
        Entry {
            record: Record::new(Key::sid(&name.to_string()), kind, at, 9_000),
            learned: at,
            mark,
        }
    }

    #[test]
    fn a_record_stays_unsent_until_the_store_has_all_of_it() {
        let mut shard = Shard::default();
        let mut merge = |at, mark| {
            shard.merge(entry("a", Kind::Logout, at, mark));
            shard.marked(Mark::MadeHere).count()
        };
        assert_eq!([merge(2, Mark::MadeHere), merge(1, Mark::Stored)], [1, 1]);
        assert_eq!([merge(2, Mark::Stored), merge(2, Mark::MadeHere)], [0, 0]);
        assert_eq!(merge(3, Mark::MadeHere), 1);
    }

    #[test]
    fn what_is_kept_for_long_is_evicted_last() {
        let mut shard = Shard::default();
        let mut order = entry("order", Kind::Logout, 1, Mark::Stored);
        order.record.expires += 1;
        shard.merge(order);
        for n in 0..limits::RECORDS_PER_SHARD as u64 {
            shard.merge(entry(n, Kind::Logout, 100 + n, Mark::Stored));
        }
        assert_eq!((shard.evict(8_000), shard.floor), (1, 100));
        assert!(shard.find(Key::sid("order")).is_some());
    }

    #[test]
    fn only_the_loss_of_a_logout_raises_the_floor() {
        let mut shard = Shard::default();
        for n in 0..limits::RECORDS_PER_SHARD as u64 {
            shard.merge(entry(n, Kind::Logout, 100 + n, Mark::Stored));
        }
        shard.merge(entry("made up", Kind::Unconfirmed, 5_000, Mark::Stored));
        assert_eq!((shard.evict(8_000), shard.floor), (0, 0));
        shard.merge(entry("real", Kind::Logout, 5_000, Mark::Stored));
        assert_eq!((shard.evict(8_000), shard.floor), (1, 100));
        assert!(shard.find(Key::sid("real")).is_some() && shard.find(Key::sid("0")).is_none());
    }
}
