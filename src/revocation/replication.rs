//! Keeps one log's table in step with the store. Requests only ever ask the table.
//!
//! Each round sends what is new here and takes what is new there. Only then does it spend a while
//! on older pages, or on restoring a store that has lost its data.

use std::ops::Range;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::log::Log;
use super::pages::{Found, Head, MOST_APPENDED, Pages};
use super::record::Record;
use super::rounds::{Rounds, Standing};
use super::shard::Mark;
use crate::error::Result;
use crate::limits::Millis;
use crate::runtime::Io;

const SLOT: &str = "seen";
/// Each lost race for the head means that another replica has won one.
const TRIES: usize = 16;
/// A merge rewrites most of the table, so a round gathers old pages first: for this long, or up
/// to this many records. Requests get their turn between the parts of the merge.
const GATHER: Millis = 500;
const MOST_GATHERED: usize = 131_072;
const MERGE_PARTS: usize = 16;

pub struct Replication {
    pub io: Rc<Io>,
    pub pages: Pages,
    pub rounds: Rounds,
}

/// How far this process has followed the store. Only the worker whose round it is writes this.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Seen {
    head: Option<Head>,
    /// Pages, the newest last.
    unread: Vec<Range<u64>>,
}

impl Replication {
    pub async fn keep_in_step(&self, log: &Log) {
        self.rounds.keep_running(async || self.round(log).await).await;
    }

    async fn round(&self, log: &Log) -> Result<Standing> {
        let mut seen = match self.rounds.shared.read(SLOT) {
            Some(seen) => seen,
            // What the table has may be from a store at another address.
            None => self.start_over(log)?,
        };
        let was_down = self.rounds.is_down();
        self.exchange_news(log, &mut seen).await?;
        self.read_old_pages(log, &mut seen).await?;
        if was_down {
            self.pages.try_writing().await?;
        }
        Ok(match (seen.unread.is_empty(), log.unsent()) {
            (false, _) => Standing::Loading,
            (true, 1..) => Standing::Sending,
            (true, 0) => Standing::InStep,
        })
    }

    async fn exchange_news(&self, log: &Log, seen: &mut Seen) -> Result<()> {
        // A store that can only be read is still worth following.
        let mut only_looks = self.rounds.is_down();
        for _ in 0..TRIES {
            let made_here =
                log.table.marked(Mark::MadeHere, if only_looks { 0 } else { MOST_APPENDED });
            // A copy may be on a page that we have not read yet.
            let may_restore = seen.unread.is_empty() && !only_looks;
            let room = if may_restore { MOST_APPENDED - made_here.len() } else { 0 };
            let batch = [made_here.as_slice(), &log.table.marked(Mark::Copy, room)].concat();

            match self.pages.append(seen.head.as_ref(), &batch).await? {
                Found::Other(head) => self.follow(log, seen, head).await?,
                Found::Ours(head) if !batch.is_empty() => {
                    seen.head = head;
                    self.save(seen)?;
                    log.release_0_2.export(&made_here).await?;
                    return log.table.merge(&batch, Mark::Stored);
                }
                Found::Ours(_) => {}
            }
            if batch.is_empty() && !std::mem::take(&mut only_looks) {
                break;
            }
        }
        Ok(())
    }

    /// Takes in what was written between the head that we saw and `head`.
    async fn follow(&self, log: &Log, seen: &mut Seen, head: Option<Head>) -> Result<()> {
        let is_same_log = |old: &Head| {
            head.as_ref().is_some_and(|new| new.log == old.log && new.pages >= old.pages)
        };
        if !seen.head.as_ref().is_none_or(is_same_log) {
            *seen = self.start_over(log)?;
        }
        let Some(head) = head else { return Ok(()) };

        let first = seen.head.as_ref().map_or(0, |old| old.pages);
        let mut unread = first..head.pages;
        let mut news = self.pages.read(head.log, &mut unread).await?;
        news.extend(&head.records);
        let lacks = |old: &Head| unread.is_empty() && !old.is_within(&news, self.io.now());
        if seen.head.as_ref().is_some_and(lacks) {
            // The store was restored from a backup, and has been written to since.
            *seen = self.start_over(log)?;
            unread = 0..first;
        }
        log.merge(&news, Mark::Stored)?;
        seen.unread.extend(Some(unread).filter(|pages| !pages.is_empty()));
        seen.head = Some(head);
        self.save(seen)
    }

    async fn read_old_pages(&self, log: &Log, seen: &mut Seen) -> Result<()> {
        let (Some(head), Some(pages)) = (&seen.head, seen.unread.last_mut()) else { return Ok(()) };
        let (start, mut records) = (self.io.now(), Vec::<Record>::new());
        while !pages.is_empty() && records.len() < MOST_GATHERED && self.io.elapsed(start) < GATHER
        {
            records.extend(self.pages.read(head.log, pages).await?);
        }
        records.sort_unstable_by_key(|record| record.key);
        for part in records.chunks(records.len() / MERGE_PARTS + 1) {
            log.merge(part, Mark::Stored)?;
            self.io.sleep(1).await;
        }
        seen.unread.retain(|pages| !pages.is_empty());
        self.save(seen)
    }

    fn start_over(&self, log: &Log) -> Result<Seen> {
        log.table.forget_what_is_stored()?;
        self.save(&Seen::default()).map(|()| Seen::default())
    }

    fn save(&self, seen: &Seen) -> Result<()> {
        let replace = |stored: &mut Option<Seen>| {
            *stored = Some(seen.clone());
            true
        };
        self.rounds.shared.update(SLOT, replace).map(drop)
    }
}
