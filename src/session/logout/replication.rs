//! Keeps one provider's logouts in step with the other replicas.
//!
//! Each logout is written twice. `recent/` keeps it for a minute, and is all that a running
//! replica polls. `logout/` keeps it for as long as it matters, for a replica that starts or has
//! been cut off. The local tables stay the only thing that a request asks.

use std::cell::Cell;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::revocations::{Entries, Revocations};
use crate::encoding::base64url;
use crate::error::Result;
use crate::limits::Millis;
use crate::runtime::{Io, alongside};
use crate::session::revocation_key::RevocationKey;
use crate::session::storage::Remote;

const POLL: Millis = 500;
const RECENT: Millis = 60_000;
/// A worker that polls renews its claim, and is taken for dead when the claim runs out.
const CLAIM: Millis = 3_000;
/// Entries in one value, so that a page of values fits in a reply.
const BATCH: usize = 12;
/// etcd refuses much longer leases.
const LONGEST_LIFE: Millis = 10 * 365 * 86_400_000;
const SLOT: &str = "replication";

/// With one keyspace: there is one for each session secret.
pub struct Replication {
    io: Rc<Io>,
    revocations: Rc<Revocations>,
    remotes: Rc<[Remote]>,
    secret: usize,
    loaded: Cell<bool>,
}

/// What the workers of one process share.
#[derive(Default, Serialize, Deserialize)]
struct Progress {
    /// When the next poll may begin.
    due_at: Millis,
    /// When the last poll that succeeded began, and what it saw. 0 before the first.
    synced_at: Millis,
    revision: u64,
    /// Local entries of this time or later may be missing from the store.
    unsent_since: Option<Millis>,
    /// Counts the changes to `unsent_since`, so that a poll does not clear a newer one.
    setbacks: u32,
}

impl Replication {
    pub fn new(
        io: Rc<Io>,
        revocations: Rc<Revocations>,
        remotes: Rc<[Remote]>,
        secret: usize,
    ) -> Self {
        Self { io, revocations, remotes, secret, loaded: Cell::new(false) }
    }

    /// Whether this process has the store's logouts, or knows that it cannot get them.
    pub fn is_ready(&self) -> bool {
        let Some(remote) = self.remote().filter(|_| !self.loaded.get()) else { return true };
        self.loaded.set(remote.progress.read::<Progress>(SLOT).synced_at > 0);
        self.loaded.get() || remote.keyspace.etcd.is_down()
    }

    /// Writes entries that are already in the local tables. If that fails, a later poll does.
    pub async fn send(&self, entries: &Entries) {
        let Some(remote) = self.remote() else { return };
        let now = self.io.now();
        if remote.keyspace.etcd.is_down() || self.write(remote, entries).await.is_err() {
            let times = entries.sessions.iter().chain(&entries.tokens).map(|(_, at)| *at);
            let since = times.fold(now, Millis::min);
            let _ = remote.progress.update(SLOT, |progress: &mut Progress| {
                progress.unsent_since = Some(progress.unsent_since.unwrap_or(since).min(since));
                progress.setbacks = progress.setbacks.wrapping_add(1);
                true
            });
        }
    }

    /// Tells the other replicas that a session has this `sid`.
    pub async fn send_sid(&self, sid: RevocationKey, life: Millis) {
        if let Some(remote) = self.remote().filter(|remote| !remote.keyspace.etcd.is_down()) {
            let _ = remote.keyspace.put(&[(&format!("sid/{sid}"), life)], &()).await;
        }
    }

    pub async fn knows_sid(&self, sid: RevocationKey) -> bool {
        let Some(remote) = self.remote().filter(|remote| !remote.keyspace.etcd.is_down()) else {
            return false;
        };
        matches!(remote.keyspace.get::<()>(&format!("sid/{sid}")).await, Ok(Some(())))
    }

    /// Polls for the whole process, in turns with the other workers.
    pub async fn keep_in_step(&self) {
        let Some(remote) = self.remote() else { return };
        while !self.io.is_closing() {
            if self.claim(remote) {
                let started = self.io.now();
                let result = alongside(self.poll(remote), self.keep_claim(remote)).await;
                remote.keyspace.etcd.report(result.as_ref().err());
                self.postpone(remote, started + POLL);
            }
            self.io.sleep(POLL / 4).await;
        }
    }

    async fn poll(&self, remote: &Remote) -> Result<()> {
        let started = self.io.now();
        let before: Progress = remote.progress.read(SLOT);
        // At first, whatever this process recorded before it had a store.
        let unsent_since = if before.synced_at == 0 { Some(0) } else { before.unsent_since };
        if let Some(since) = unsent_since {
            let sessions = self.revocations.sessions.entries_since(since);
            let tokens = self.revocations.tokens.entries_since(since);
            self.write(remote, &Entries { sessions, tokens }).await?;
        }

        let take = |page: Vec<Entries>| {
            let mut all = Entries::default();
            for entries in page {
                all.sessions.extend(entries.sessions);
                all.tokens.extend(entries.tokens);
            }
            self.revocations.insert(&all)
        };
        let in_step = before.synced_at > 0 && self.io.elapsed(before.synced_at) < RECENT / 2;
        let revision = if in_step {
            remote.keyspace.scan("recent", before.revision, take).await?
        } else {
            remote.keyspace.scan("logout", 0, take).await?
        };

        remote.progress.update(SLOT, |progress: &mut Progress| {
            // An etcd that has gone back in time has lost its data, so all starts again.
            progress.synced_at = if revision < before.revision { 0 } else { started };
            progress.revision = revision;
            if progress.setbacks == before.setbacks {
                progress.unsent_since = None;
            }
            true
        })?;
        Ok(())
    }

    async fn write(&self, remote: &Remote, entries: &Entries) -> Result<()> {
        let mut sessions = entries.sessions.chunks(BATCH);
        let mut tokens = entries.tokens.chunks(BATCH);
        loop {
            let batch = Entries {
                sessions: sessions.next().unwrap_or_default().into(),
                tokens: tokens.next().unwrap_or_default().into(),
            };
            if batch.is_empty() {
                return Ok(());
            }
            let id = base64url(self.io.random::<12>()?);
            let life = self.revocations.life_of(&batch).clamp(RECENT, LONGEST_LIFE);
            remote
                .keyspace
                .put(&[(&format!("recent/{id}"), RECENT), (&format!("logout/{id}"), life)], &batch)
                .await?;
        }
    }

    fn claim(&self, remote: &Remote) -> bool {
        let now = self.io.now();
        let claimed = remote.progress.update(SLOT, |progress: &mut Progress| {
            // A time far ahead means that the clock was set back.
            let due = progress.due_at <= now || progress.due_at > now + 2 * CLAIM;
            progress.due_at = now + CLAIM;
            due
        });
        claimed.unwrap_or(false)
    }

    async fn keep_claim(&self, remote: &Remote) {
        loop {
            self.io.sleep(CLAIM / 3).await;
            self.postpone(remote, self.io.now() + CLAIM);
        }
    }

    fn postpone(&self, remote: &Remote, due_at: Millis) {
        let _ = remote.progress.update(SLOT, |progress: &mut Progress| {
            progress.due_at = due_at;
            true
        });
    }

    fn remote(&self) -> Option<&Remote> {
        self.remotes.get(self.secret)
    }
}
