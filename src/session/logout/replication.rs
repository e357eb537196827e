//! Keeps one provider's logouts in step with the other replicas.
//!
//! The workers of a process take turns to poll. The local tables stay the only thing that a
//! request asks.

use std::cell::Cell;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::entries::Entries;
use super::journal::{self, Journal};
use super::load::Load;
use super::revocations::Revocations;
use crate::error::{Code, Result};
use crate::limits::Millis;
use crate::runtime::{Io, alongside};
use crate::session::revocation_key::RevocationKey;
use crate::session::storage::Remote;

const POLL: Millis = 500;
/// The pauses after a poll that failed, and after one that etcd refused. A wrong password costs
/// it a hash each time.
const AFTER_FAILURE: Millis = 1_000;
const AFTER_REFUSAL: Millis = 5_000;
/// A worker that polls renews its claim, and is taken for dead when the claim runs out.
const CLAIM: Millis = 3_000;
const SLOT: &str = "replication";

/// With one keyspace: there is one for each session secret.
pub struct Replication {
    io: Rc<Io>,
    revocations: Rc<Revocations>,
    remote: Rc<Remote>,
    journal: Journal,
    loaded: Cell<bool>,
}

/// What the workers of one process share.
#[derive(Default, Serialize, Deserialize)]
struct Progress {
    /// When the next poll may begin.
    due_at: Millis,
    /// When the last read that succeeded began, and what it saw. 0 before the first.
    synced_at: Millis,
    revision: u64,
    /// When the oldest write failed that has not been made up for.
    unsent_since: Option<Millis>,
    /// Counts the failed writes, so that a poll does not clear a newer one.
    setbacks: u32,
}

impl Replication {
    pub fn new(io: Rc<Io>, revocations: Rc<Revocations>, remote: Rc<Remote>) -> Self {
        let journal = Journal::new(io.clone(), remote.clone());
        Self { io, revocations, remote, journal, loaded: Cell::new(false) }
    }

    /// Whether this process has the store's logouts, or knows that it cannot get them.
    pub fn is_ready(&self) -> bool {
        if !self.loaded.get() {
            self.loaded.set(self.progress().synced_at > 0);
        }
        self.loaded.get() || self.is_down()
    }

    /// Writes entries that are already in the local tables. If that fails, a later poll does.
    pub async fn send(&self, entries: &Entries) {
        let start = self.io.now();
        if self.is_down() || self.write(entries).await.is_err() {
            self.note_unsent(start);
        }
    }

    pub async fn knows_sid(&self, sid: RevocationKey) -> bool {
        !self.is_down() && self.journal.has_sid(sid).await.unwrap_or(false)
    }

    /// Polls for the whole process, in turns with the other workers.
    pub async fn keep_in_step(&self) {
        while !self.io.is_closing() {
            if self.claim() {
                let started = self.io.now();
                let failure = alongside(self.poll(), self.keep_claim()).await.err();
                self.remote.keyspace.etcd.report(failure.as_ref());
                self.postpone(match failure.map(|failure| failure.code) {
                    None => started + POLL,
                    Some(Code::ProviderMisconfigured) => self.io.now() + AFTER_REFUSAL,
                    Some(_) => self.io.now() + AFTER_FAILURE,
                });
            }
            self.io.sleep(POLL / 4).await;
        }
    }

    async fn poll(&self) -> Result<()> {
        let before = self.progress();
        if before.synced_at == 0 || self.io.elapsed(before.synced_at) >= journal::RECENT / 2 {
            return self.reconcile(&before).await;
        }

        let started = self.io.now();
        let insert = |entries: Entries| self.revocations.insert(&entries);
        let revision = self.journal.read_recent(before.revision, insert).await?;
        if revision < before.revision {
            // An etcd that has gone back in time has lost its data.
            return self.reconcile(&before).await;
        }
        self.note_synced(started, revision);

        let was_down = self.is_down();
        if was_down {
            // An etcd that is full can still be read, and is not back.
            self.journal.try_writing().await?;
        }
        // One that was restored from a backup may have reached our revision again.
        if was_down || before.unsent_since.is_some() {
            return self.reconcile(&before).await;
        }
        Ok(())
    }

    /// Takes in all of the store's logouts, and then writes those that only this process has.
    async fn reconcile(&self, before: &Progress) -> Result<()> {
        let started = self.io.now();
        let mut load = Load::new(&self.revocations, before.unsent_since);
        let revision = load.read(&self.journal).await?;
        self.note_synced(started, revision);

        if let Err(failure) = self.write(&load.into_missing()).await {
            self.note_unsent(started);
            return Err(failure);
        }
        self.update(|progress| {
            if progress.setbacks == before.setbacks {
                progress.unsent_since = None;
            }
        });
        Ok(())
    }

    async fn write(&self, entries: &Entries) -> Result<()> {
        for batch in entries.batches(journal::BATCH) {
            self.journal.write(&batch, self.revocations.lives_of(&batch)).await?;
        }
        Ok(())
    }

    fn note_synced(&self, started: Millis, revision: u64) {
        self.update(|progress| {
            progress.synced_at = started;
            progress.revision = revision;
        });
    }

    fn note_unsent(&self, since: Millis) {
        self.update(|progress| {
            progress.unsent_since = Some(progress.unsent_since.unwrap_or(since).min(since));
            progress.setbacks = progress.setbacks.wrapping_add(1);
        });
    }

    fn claim(&self) -> bool {
        let now = self.io.now();
        let claimed = self.remote.progress.update(SLOT, |progress: &mut Progress| {
            // A time far ahead means that the clock was set back.
            let due = progress.due_at <= now || progress.due_at > now + 2 * AFTER_REFUSAL;
            progress.due_at = now + CLAIM;
            due
        });
        claimed.unwrap_or(false)
    }

    async fn keep_claim(&self) {
        loop {
            self.io.sleep(CLAIM / 3).await;
            self.postpone(self.io.now() + CLAIM);
        }
    }

    fn postpone(&self, due_at: Millis) {
        self.update(|progress| progress.due_at = due_at);
    }

    fn is_down(&self) -> bool {
        self.remote.keyspace.etcd.is_down()
    }

    fn progress(&self) -> Progress {
        self.remote.progress.read(SLOT)
    }

    fn update(&self, change: impl Fn(&mut Progress)) {
        let _ = self.remote.progress.update(SLOT, |progress| {
            change(progress);
            true
        });
    }
}
