//! How a log is laid out in etcd: format 2.
//!
//! `head` holds the newest records, and every write replaces it by compare-and-swap. So one
//! comparison tells a replica that nothing is new. When the head is full, records move to numbered
//! pages, which never change and expire with their last record.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::key::Key;
use super::record::{Record, Seconds};
use crate::error::Result;
use crate::limits::Millis;
use crate::runtime::Io;
use crate::store::Keyspace;

const HEAD: &str = "head";
const PAGE_RECORDS: usize = 128;
/// So many pages fit in one of etcd's transactions, and twice as many in a reply.
const PAGES_WRITTEN: usize = 32;
pub const MOST_APPENDED: usize = PAGES_WRITTEN * PAGE_RECORDS;
/// How long a key outlives its records, for replicas whose clocks are behind.
pub const SLACK: Millis = 120_000;

/// The order of the fields is stored.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Head {
    /// Chosen anew for each write.
    stamp: [u8; 12],
    /// Chosen when the log is begun, so that it tells a log from the one that was lost before it.
    pub log: u64,
    /// How many pages have been written.
    pub pages: u64,
    /// When the last record of the whole log expires.
    expires: Seconds,
    /// Until when a replica expects to go on restoring the log.
    pub incomplete_until: Millis,
    pub records: Vec<Record>,
}

/// The head that the store has after a call.
pub enum Found {
    Ours(Option<Head>),
    /// It was not the one that we expected, and nothing was written.
    Other(Option<Head>),
}

pub struct Pages {
    pub io: Rc<Io>,
    pub keyspace: Keyspace,
}

impl Pages {
    /// Appends up to [`MOST_APPENDED`] records if the head is still `seen`. With none, it only looks.
    pub async fn append(
        &self,
        seen: Option<&Head>,
        records: &[Record],
        incomplete_until: Millis,
    ) -> Result<Found> {
        let (mut head, mut writes) = (seen.cloned(), Vec::new());
        if !records.is_empty() {
            let log = u64::from_be_bytes(self.io.random()?);
            let head = head.get_or_insert_with(|| Head { log, ..Head::default() });
            (head.stamp, head.incomplete_until) = (self.io.random()?, incomplete_until);
            for (number, page) in head.add(records, self.io.now()) {
                let life = self.life(page.iter().map(|own| own.expires).max().unwrap_or(0));
                writes.push(self.keyspace.write(&page_name(head.log, number), life, &page).await?);
            }
            writes.push(self.keyspace.write(HEAD, self.life(head.expires), head).await?);
        }
        let stamp = seen.map(|seen| &seen.stamp);
        Ok(match self.keyspace.put_if_begins_with(HEAD, stamp, writes).await? {
            Ok(()) => Found::Ours(head),
            Err(other) => Found::Other(other),
        })
    }

    /// The records on the newest of these pages. `pages` is left with those that are still unread.
    pub async fn read(&self, log: u64, pages: &mut Range<u64>) -> Result<Vec<Record>> {
        if pages.is_empty() {
            return Ok(Vec::new());
        }
        let start = page_name(log, pages.end - 1);
        let end = format!("{}\0", page_name(log, pages.start));
        let found = self.keyspace.list::<Vec<Record>>(&start..&end, 0, 2 * PAGES_WRITTEN).await?;
        let last = found.goes_on_after.as_deref().and_then(page_number);
        pages.end = last.filter(|last| pages.contains(last)).unwrap_or(pages.start);
        Ok(found.values.concat())
    }

    /// Fails if the store can be read but not written, as when it is full.
    pub async fn try_writing(&self) -> Result<()> {
        self.keyspace.put(vec![self.keyspace.write("probe", SLACK, &()).await?]).await
    }

    fn life(&self, expires: Seconds) -> Millis {
        (Millis::from(expires) * 1000).saturating_sub(self.io.now()) + SLACK
    }
}

impl Head {
    /// Returns the pages that this fills. Records that expire together share a page.
    fn add(&mut self, records: &[Record], now: Millis) -> Vec<(u64, Vec<Record>)> {
        let merged = merged(self.records.iter().chain(records));
        self.records = merged.into_values().filter(|record| record.life(now) > 0).collect();
        self.records.sort_unstable_by_key(|record| record.expires);
        self.expires = self.expires.max(self.records.last().map_or(0, |last| last.expires));

        let mut pages = Vec::new();
        while self.records.len() > 2 * PAGE_RECORDS {
            pages.push((self.pages, self.records.drain(..PAGE_RECORDS).collect()));
            self.pages += 1;
        }
        pages
    }

    /// Drops the records that this head has too.
    pub fn remove_own_from(&self, records: &mut Vec<Record>) {
        let own = merged(self.records.iter());
        records.retain(|record| own.get(&record.key) != Some(record));
    }

    /// Whether `later` has all that this head said and that still matters.
    pub fn is_within(&self, later: &[Record], now: Millis) -> bool {
        let later = merged(later.iter());
        let mut live = self.records.iter().filter(|record| record.life(now) > SLACK);
        live.all(|&record| later.get(&record.key).is_some_and(|own| own.merge(record) == *own))
    }
}

pub fn merged<'a>(records: impl Iterator<Item = &'a Record>) -> BTreeMap<Key, Record> {
    let mut by_key = BTreeMap::new();
    for &record in records {
        let known = by_key.entry(record.key).or_insert(record);
        *known = known.merge(record);
    }
    by_key
}

/// The newest page sorts first.
fn page_name(log: u64, number: u64) -> String {
    format!("page/{log:016x}/{:016x}", !number)
}

fn page_number(name: &str) -> Option<u64> {
    u64::from_str_radix(name.rsplit_once('/')?.1, 16).ok().map(|inverted| !inverted)
}
