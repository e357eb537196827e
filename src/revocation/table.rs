//! One log's records in this process.
//!
//! They are in shared data, in shards. A worker keeps only 32 bits of each key, which tell without
//! a host call that a key has no record. A few times a second it reads an index of the shards, to
//! learn which of its copies are stale.

use std::cell::{Cell, Ref, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::key::Key;
use super::record::Record;
use super::shard::{Entry, Mark, Shard};
use crate::error::Result;
use crate::limits::{self, Millis};
use crate::runtime::{Counter, Io, Version};
use crate::store::Namespace;

const INDEX: &str = "index";
const INDEX_READ_EVERY: Millis = 200;
const SHARD_BITS: u32 = limits::RECORD_SHARDS.ilog2();
/// For each shard: answers that a worker remembers, where the 32 bits matched.
const HITS_KEPT: usize = 64;

pub struct Table {
    io: Rc<Io>,
    shared: Namespace,
    index: RefCell<Index>,
    index_version: Cell<Version>,
    index_read: Cell<Option<Millis>>,
    mirrors: RefCell<HashMap<usize, Mirror>>,
}

#[derive(Default, Serialize, Deserialize)]
struct Index {
    /// Counts the changes of all shards.
    revision: u64,
    /// Those that have ever had a record, by number.
    shards: BTreeMap<usize, Summary>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Summary {
    revision: u32,
    records: usize,
    made_here: usize,
    copies: usize,
}

#[derive(Default)]
struct Mirror {
    revision: u32,
    floor: Millis,
    /// In order.
    fingerprints: Vec<u32>,
    hits: HashMap<Key, Option<Entry>>,
}

impl Table {
    pub fn new(io: Rc<Io>, shared: Namespace) -> Self {
        Self {
            io,
            shared,
            index: RefCell::default(),
            index_version: Cell::default(),
            index_read: Cell::default(),
            mirrors: RefCell::default(),
        }
    }

    /// Makes the next question see even a change of an instant ago.
    pub fn catch_up(&self) {
        self.index_read.set(None);
    }

    /// No answer changes while this stays the same, except by expiry.
    pub fn revision(&self) -> u64 {
        self.index().revision
    }

    pub fn find(&self, key: Key) -> Option<Record> {
        self.entry(key).map(|entry| entry.record)
    }

    pub fn entry(&self, key: Key) -> Option<Entry> {
        let found = self.with_mirror(key, |mirror| {
            mirror.fingerprints.binary_search(&fingerprint(key)).ok()?;
            if mirror.hits.len() >= HITS_KEPT {
                mirror.hits.clear();
            }
            *mirror.hits.entry(key).or_insert_with(|| self.read(shard_of(key)).find(key))
        });
        found.filter(|entry| entry.record.life(self.io.now()) > 0)
    }

    /// See [`Shard::floor`].
    pub fn floor(&self, key: Key) -> Millis {
        self.with_mirror(key, |mirror| mirror.floor)
    }

    pub fn len(&self) -> usize {
        self.index().shards.values().map(|shard| shard.records).sum()
    }

    /// How many records have this mark, other than [`Mark::Stored`].
    pub fn count(&self, mark: Mark) -> usize {
        self.index().shards.values().map(|shard| shard.count(mark)).sum()
    }

    /// Up to `most` of them.
    pub fn marked(&self, mark: Mark, most: usize) -> Vec<Record> {
        let shards = self.shards_where(|shard| shard.count(mark) > 0).into_iter();
        shards
            .flat_map(|number| Vec::from_iter(self.read(number).marked(mark)))
            .take(most)
            .collect()
    }

    pub fn merge(&self, records: &[Record], mark: Mark) -> Result<()> {
        if records.is_empty() {
            return Ok(());
        }
        self.catch_up();
        let (learned, now) = (self.revision() + 1, self.io.now());
        let mut by_shard: HashMap<usize, Vec<Record>> = HashMap::default();
        for &record in records {
            by_shard.entry(shard_of(record.key)).or_default().push(record);
        }
        self.change(Vec::from_iter(by_shard.keys().copied()), |number, shard| {
            let live = by_shard.get(&number).into_iter().flatten().filter(|own| own.life(now) > 0);
            live.filter(|&&record| shard.merge(Entry { record, learned, mark })).count() > 0
        })
    }

    /// For when the store has lost its data.
    pub fn forget_what_is_stored(&self) -> Result<()> {
        self.change(self.shards_where(|shard| shard.records > 0), |_, shard| {
            shard.entries.iter_mut().for_each(|entry| entry.mark = entry.mark.max(Mark::Copy));
            true
        })
    }

    /// `change` may run several times for a shard, and says whether it changed it.
    fn change(&self, shards: Vec<usize>, change: impl Fn(usize, &mut Shard) -> bool) -> Result<()> {
        let now = self.io.now();
        let mut changed = Vec::new();
        let result = shards.into_iter().try_for_each(|number| {
            let (mut summary, mut evicted) = (Summary::default(), 0);
            let written = self.shared.update(&slot(number), |shard: &mut Shard| {
                let before = shard.entries.len();
                shard.entries.retain(|entry| entry.record.life(now) > 0);
                let has_shrunk = shard.entries.len() < before;
                let has_changed = change(number, shard) || has_shrunk;
                evicted = shard.evict(now);
                shard.revision += u32::from(has_changed);
                summary = Summary::of(shard);
                has_changed
            })?;
            self.io.metrics.add(Counter::LogoutsEvicted, evicted);
            // The worker that wrote it may not have come to the index yet.
            if written || summary.revision > self.summary(number).revision {
                changed.push((number, summary));
            }
            Ok(())
        });
        self.note(&changed).and(result)
    }

    fn note(&self, changed: &[(usize, Summary)]) -> Result<()> {
        self.catch_up();
        let update = |index: &mut Index| {
            index.revision += 1;
            for &(number, summary) in changed {
                let noted = index.shards.entry(number).or_default();
                if noted.revision < summary.revision {
                    *noted = summary;
                }
            }
            !changed.is_empty()
        };
        self.shared.update(INDEX, update).map(drop)
    }

    fn with_mirror<T: Default>(&self, key: Key, ask: impl FnOnce(&mut Mirror) -> T) -> T {
        let number = shard_of(key);
        let revision = self.summary(number).revision;
        if revision == 0 {
            return T::default();
        }
        let mut mirrors = self.mirrors.borrow_mut();
        let mirror = mirrors.entry(number).or_default();
        if mirror.revision < revision {
            let Shard { revision, floor, entries } = self.read(number);
            let fingerprints = entries.iter().map(|entry| fingerprint(entry.record.key)).collect();
            *mirror = Mirror { revision, floor, fingerprints, hits: HashMap::default() };
        }
        ask(mirror)
    }

    fn shards_where(&self, wanted: impl Fn(&Summary) -> bool) -> Vec<usize> {
        self.catch_up();
        let index = self.index();
        index.shards.iter().filter(|(_, shard)| wanted(shard)).map(|(&number, _)| number).collect()
    }

    fn summary(&self, number: usize) -> Summary {
        self.index().shards.get(&number).copied().unwrap_or_default()
    }

    fn index(&self) -> Ref<'_, Index> {
        if self.index_read.get().is_none_or(|at| self.io.elapsed(at) >= INDEX_READ_EVERY) {
            self.index_read.set(Some(self.io.now()));
            let mut version = self.index_version.get();
            if let Some(index) = self.shared.read_if_changed(INDEX, &mut version) {
                self.index.replace(index);
                self.index_version.set(version);
            }
        }
        self.index.borrow()
    }

    fn read(&self, number: usize) -> Shard {
        self.shared.read(&slot(number))
    }
}

impl Summary {
    fn of(shard: &Shard) -> Self {
        Self {
            revision: shard.revision,
            records: shard.entries.len(),
            made_here: shard.marked(Mark::MadeHere).count(),
            copies: shard.marked(Mark::Copy).count(),
        }
    }

    fn count(&self, mark: Mark) -> usize {
        if mark == Mark::MadeHere { self.made_here } else { self.copies }
    }
}

fn shard_of(key: Key) -> usize {
    (key.prefix() >> (64 - SHARD_BITS)) as usize
}

/// The bits that follow the shard's.
fn fingerprint(key: Key) -> u32 {
    (key.prefix() >> (32 - SHARD_BITS)) as u32
}

fn slot(number: usize) -> String {
    format!("shard/{number}")
}
