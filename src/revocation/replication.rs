//! Keeps one log's table in step with the store. Requests only ever ask the table.
//!
//! Each round sends what is new here and takes what is new there. Only then does it spend a while
//! on older pages, or on restoring a store that has lost its data.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::choice::StoreChoice;
use super::key::Key;
use super::log::Log;
use super::pages::{Found, Head, MOST_APPENDED, Pages, merged};
use super::record::{Kind, Record};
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
/// A write that takes less than this keeps nobody from the head. After another, a replica pauses
/// for as long as the others need to read it and write, up to the second bound.
const QUICK_WRITE: Millis = 50;
const LONGEST_PAUSE: Millis = 1_500;
/// How long a new replica waits for the others to begin restoring the log, and to go on with it.
const RESTORE_BEGINS: Millis = 3_000;
const RESTORE_GOES_ON: Millis = 15_000;

pub struct Replication {
    pub io: Rc<Io>,
    pub pages: Pages,
    pub rounds: Rounds,
    pub choice: StoreChoice,
}

/// How far this process has followed the store. Only the worker whose round it is writes this.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Seen {
    head: Option<Head>,
    /// Pages, the newest last.
    unread: Vec<Range<u64>>,
    /// This process writes nothing before then.
    paused_until: Millis,
}

impl Replication {
    pub async fn keep_in_step(&self, log: &Log) {
        let configured = self.io.now();
        self.rounds.keep_running(async || self.round_if_chosen(log, configured).await).await;
    }

    async fn round_if_chosen(&self, log: &Log, configured: Millis) -> Result<Standing> {
        if self.choice.is_superseded(configured) && self.rounds.is_loaded() {
            return Ok(Standing::InStep);
        }
        let seen = match self.rounds.shared.read(SLOT) {
            Some(seen) if self.choice.is_ours() => seen,
            _ => self.start_over(log)?,
        };
        self.choice.make_ours(configured)?;
        let standing = self.round(log, seen).await;
        if !self.choice.is_ours() {
            // What this round has marked as stored is not in the store that was chosen meanwhile.
            log.table.forget_what_is_stored()?;
        }
        standing
    }

    async fn round(&self, log: &Log, mut seen: Seen) -> Result<Standing> {
        let was_down = self.rounds.is_down();
        self.exchange_news(log, &mut seen).await?;
        if was_down && seen.head.is_none() && !self.rounds.is_loaded() {
            // It may have lost its data in the outage.
            self.io.sleep(RESTORE_BEGINS).await;
            self.exchange_news(log, &mut seen).await?;
        }
        self.read_old_pages(log, &mut seen).await?;
        if was_down {
            self.pages.try_writing().await?;
            self.pages.keyspace.etcd.report(None);
        }

        if !seen.unread.is_empty() {
            return Ok(Standing::Loading);
        }
        if !self.rounds.is_loaded() && self.is_being_restored(log, &seen) {
            self.io.sleep(QUICK_WRITE).await;
            return Ok(Standing::Loading);
        }
        Ok(if log.unsent() > 0 { Standing::Sending } else { Standing::InStep })
    }

    async fn exchange_news(&self, log: &Log, seen: &mut Seen) -> Result<()> {
        // A store that can only be read is still worth following.
        if self.rounds.is_down() {
            self.append(log, seen, &[], &[]).await?;
        }
        if log.unsent() > 0 {
            self.io.sleep(seen.paused_until.saturating_sub(self.io.now()).min(LONGEST_PAUSE)).await;
        }
        for _ in 0..TRIES {
            let made_here = log.table.marked(Mark::MadeHere, MOST_APPENDED);
            // A copy may be on a page that we have not read yet.
            let room = if seen.unread.is_empty() { MOST_APPENDED - made_here.len() } else { 0 };
            let copies = log.table.marked(Mark::Copy, room);
            let has_won = self.append(log, seen, &made_here, &copies).await?;
            if has_won || log.unsent() == 0 {
                break;
            }
        }
        Ok(())
    }

    /// Returns false if another replica has written first. Its records are then taken in instead.
    async fn append(
        &self,
        log: &Log,
        seen: &mut Seen,
        made_here: &[Record],
        copies: &[Record],
    ) -> Result<bool> {
        let batch = [made_here, copies].concat();
        let incomplete_until = match copies.len() {
            0 => seen.head.as_ref().map_or(0, |head| head.incomplete_until),
            some if some < log.table.count(Mark::Copy) => self.io.now() + RESTORE_GOES_ON,
            _ => 0,
        };
        let head = match self.pages.append(seen.head.as_ref(), &batch, incomplete_until).await? {
            Found::Other(head) => return self.follow(log, seen, head).await.map(|()| false),
            Found::Ours(_) if batch.is_empty() => return Ok(true),
            Found::Ours(head) => head,
        };

        let took = self.pages.keyspace.etcd.latency();
        if took >= QUICK_WRITE || !copies.is_empty() {
            seen.paused_until = self.io.now() + took * 5 / 2;
        }
        seen.head = head;
        self.save(seen)?;
        log.release_0_2.export(made_here).await?;
        log.table.merge(&batch, Mark::Stored).map(|()| true)
    }

    /// By another replica, that is.
    fn is_being_restored(&self, log: &Log, seen: &Seen) -> bool {
        let (until, now) =
            (seen.head.as_ref().map_or(0, |head| head.incomplete_until), self.io.now());
        (now..now + 2 * RESTORE_GOES_ON).contains(&until) && log.table.count(Mark::Copy) == 0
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
        if let Some(old) = &seen.head {
            old.remove_own_from(&mut news);
        }
        let (unsent, by_key) =
            (log.table.marked(Mark::MadeHere, MOST_APPENDED), merged(news.iter()));
        // One that is the same as ours is our own, whose write we took for failed.
        let (sent, unsent): (Vec<_>, _) =
            unsent.into_iter().partition(|ours| by_key.get(&ours.key) == Some(ours));
        log.release_0_2.export(&sent).await?;
        place_unsent_after(log, &unsent, &by_key)?;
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

/// A logout that was made here in ignorance of one in `news` may have followed it, whatever two
/// clocks say. It must then end the logins that knew only of that one.
fn place_unsent_after(log: &Log, unsent: &[Record], news: &BTreeMap<Key, Record>) -> Result<()> {
    let mut moved = Vec::new();
    for &ours in unsent {
        let Some(theirs) = news.get(&ours.key) else { continue };
        let is_in_doubt =
            (ours.not_before..ours.not_before + log.margin).contains(&theirs.not_before);
        if ours.kind == Kind::Logout && is_in_doubt {
            let not_before = theirs.not_before + 1;
            let own_time = if ours.own_time > 0 { not_before } else { 0 };
            moved.push(Record { not_before, own_time, ..ours });
        }
    }
    log.table.merge(&moved, Mark::MadeHere)
}
