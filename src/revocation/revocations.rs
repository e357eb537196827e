//! The logs of all providers, and the questions that requests ask of them.

use std::cell::Cell;
use std::rc::Rc;

use super::key::Key;
use super::lineage::{Birth, Lineage};
use super::log::Log;
use super::logouts::REPEAT_BURST;
use super::release_0_2::Release02;
use super::rounds::Rounds;
use crate::config::{Config, WhenUnknown};
use crate::encoding::Digest;
use crate::error::{Code, Result};
use crate::limits::{self, Millis};
use crate::runtime::{FairRateLimiter, Gauge, Io, RateLimiter, Semaphore, Task};
use crate::store::Store;

/// How long a request waits for the first load from the store, and for a round with it.
const LOAD_WAIT: Millis = 10_000;
const ROUND_WAIT: Millis = 3_000;
/// For how long after a logout the news of a login that followed it may still be on its way.
const NEWS: Millis = 5_000;
const UPKEEP: Millis = 1_000;

pub struct Revocations {
    pub(super) io: Rc<Io>,
    pub(super) config: Rc<Config>,
    /// By provider. After those comes one for local users, where an operator can put them out.
    pub(super) logs: Vec<Rc<Log>>,
    /// For front-channel logouts of `sid`s that this process does not know.
    pub(super) unknown_sids: FairRateLimiter,
    pub(super) repeated_sids: RateLimiter,
    waiting: Semaphore,
    is_loaded: Cell<bool>,
}

impl Revocations {
    pub fn new(
        io: &Rc<Io>,
        config: &Rc<Config>,
        secrets: &[Digest],
        store: Option<&Store>,
    ) -> Self {
        let log = |index| {
            let provider = config.providers.get(index).map(Rc::as_ref);
            Rc::new(Log::new(io, config, provider, secrets, store))
        };
        let ends_local_users =
            config.operators().is_some() && config.local_providers().next().is_some();
        Self {
            io: io.clone(),
            config: config.clone(),
            logs: (0..config.providers.len() + usize::from(ends_local_users)).map(log).collect(),
            unknown_sids: FairRateLimiter::new(
                limits::UNAUTHENTICATED_BURST,
                limits::UNAUTHENTICATED_RATE,
                1,
            ),
            repeated_sids: RateLimiter::new(REPEAT_BURST, 1),
            waiting: Semaphore::new(limits::WAITING_SESSIONS, "requests waiting for the store"),
            is_loaded: Cell::new(false),
        }
    }

    /// What the worker must keep running.
    pub fn upkeep(self: &Rc<Self>) -> Vec<Task<()>> {
        let own = self.clone();
        let mut tasks: Vec<Task<()>> = vec![Box::pin(async move { own.keep_gauges().await })];
        for log in self.logs.iter().cloned() {
            tasks.extend(Release02::upkeep(&log));
            tasks.push(Box::pin(async move {
                if let Some(replication) = &log.replication {
                    replication.keep_in_step(&log).await;
                }
            }));
        }
        tasks
    }

    /// This may miss a logout of the last fraction of a second; see [`Self::catch_up`].
    pub fn has_ended(&self, lineage: &Lineage) -> bool {
        let revision = self.revision();
        if lineage.cleared.get() == Some(revision) {
            return false;
        }
        let has_ended = match lineage.birth {
            Birth::Login(_) => self
                .log(lineage.provider)
                .ok()
                .is_none_or(|log| log.ends_own(lineage) || log.ends_origin(lineage)),
            // Another entry in `providers` than the session's may be the one that checks its token.
            Birth::Token(_) => {
                self.logs.iter().any(|log| log.ends_own(lineage))
                    || self.related(lineage.provider).any(|log| log.ends_origin(lineage))
            }
        };
        lineage.cleared.set((!has_ended).then_some(revision));
        has_ended
    }

    /// For a token that is shown for the first time. If its `sid` has just been logged out, it may
    /// be from a new login at another replica, so the store is asked before it is refused.
    pub async fn has_token_ended(&self, token: &Lineage) -> bool {
        if let (Birth::Token(Some(issued)), Ok(log)) = (token.birth, self.log(token.provider)) {
            // Should this fail, a later token tells the same.
            let _ = log.note_issued(issued);
        }
        if !self.has_ended(token) {
            return false;
        }
        let may_be_resumed = |log: &Log| {
            let logout = token.origin.sid().and_then(|sid| log.logout_of_sid(sid));
            let is_new = matches!(token.birth, Birth::Token(Some(issued))
                if self.io.elapsed(Millis::from(issued) * 1000) < NEWS + log.margin);
            is_new && logout.is_some() && !log.ends_own(token)
        };
        if self.related(token.provider).any(may_be_resumed) {
            self.sync().await;
        }
        self.has_ended(token)
    }

    /// Whether an operator has put this local user out after `since`.
    pub fn has_local_user_ended(&self, user: Key, since: Millis) -> bool {
        let record = self.logs.get(self.local_log()).and_then(|log| log.table.find(user));
        record.is_some_and(|record| record.not_before > since)
    }

    /// The index of the log of users who have a password, an API key or a certificate.
    pub fn local_log(&self) -> usize {
        self.config.providers.len()
    }

    /// No answer changes while this stays the same.
    pub fn revision(&self) -> u64 {
        self.logs.iter().map(|log| log.table.revision()).sum()
    }

    /// Makes the next question see even what another worker recorded an instant ago.
    pub fn catch_up(&self) {
        self.logs.iter().for_each(|log| log.table.catch_up());
    }

    /// Sends this process's records and takes in those of other replicas. Returns false if the
    /// store is down or slow, in which case that happens later.
    pub async fn sync(&self) -> bool {
        self.wait_for_next(self.rounds()).await && !self.rounds().any(Rounds::is_down)
    }

    /// Gives the store a moment to take what has been recorded, so that it outlives the process.
    pub async fn wait_until_sent(&self) {
        let senders = self.logs.iter().filter(|log| log.unsent() > 0);
        self.wait_for_next(senders.flat_map(|log| &log.replication).map(|own| &own.rounds)).await;
    }

    /// Returns false if those rounds were too slow.
    async fn wait_for_next(&self, all: impl Iterator<Item = &Rounds>) -> bool {
        let permit = self.waiting.acquire();
        let deadline = self.io.now() + if permit.is_ok() { ROUND_WAIT } else { 0 };
        let tickets: Vec<_> = all.map(|rounds| (rounds, rounds.ask())).collect();
        for (rounds, ticket) in tickets {
            rounds.wait_for(ticket, deadline).await;
        }
        self.catch_up();
        self.io.now() < deadline
    }

    /// How many records this process holds.
    pub fn count(&self) -> usize {
        self.logs.iter().map(|log| log.table.len()).sum()
    }

    pub fn unsent(&self) -> usize {
        self.logs.iter().map(|log| log.unsent()).sum()
    }

    /// Whether this worker has ever seen all that the store holds.
    pub fn is_loaded(&self) -> bool {
        if !self.is_loaded.get() && self.rounds().all(Rounds::is_loaded) {
            // Another worker may have done the loading, an instant ago.
            self.catch_up();
            self.is_loaded.set(true);
        }
        self.is_loaded.get()
    }

    /// A replica that has just started must not admit what the others have ended.
    pub async fn wait_until_loaded(&self) -> Result<()> {
        self.logs.iter().try_for_each(|log| log.release_0_2.import_tables_once(log))?;
        if self.is_loaded() {
            return Ok(());
        }
        let _permit = self.waiting.acquire()?;
        let start = self.io.now();
        while !self.is_loaded() {
            if self.rounds().any(Rounds::is_down) {
                return match self.config.revocation.as_ref().map(|own| own.when_unknown) {
                    None | Some(WhenUnknown::Admit) => Ok(()),
                    Some(WhenUnknown::Refuse) => Err(Code::Overloaded
                        .because("the store is down, and this replica has not loaded its logouts")),
                };
            }
            if self.io.elapsed(start) > LOAD_WAIT {
                return Err(Code::Overloaded.because("the store's logouts are still being loaded"));
            }
            self.io.sleep(20).await;
        }
        Ok(())
    }

    pub(super) fn log(&self, provider: usize) -> Result<&Log> {
        let log = self.logs.get(provider).map(Rc::as_ref);
        log.ok_or_else(|| Code::Internal.because("no such provider"))
    }

    /// The logs of the providers that have this one's issuer.
    fn related(&self, provider: usize) -> impl Iterator<Item = &Log> {
        let own = self.config.providers.get(provider);
        let all = self.logs.iter().zip(&self.config.providers);
        all.filter(move |(_, other)| own.is_some_and(|own| other.shares_issuer_with(own)))
            .map(|(log, _)| log.as_ref())
    }

    fn rounds(&self) -> impl Iterator<Item = &Rounds> {
        self.logs.iter().flat_map(|log| log.rounds())
    }

    async fn keep_gauges(&self) {
        while !self.io.is_closing() {
            self.io.metrics.set(Gauge::RevocationRecords, self.count() as u64);
            self.io.metrics.set(Gauge::RevocationUnsent, self.unsent() as u64);
            self.io.metrics.set(Gauge::StoreLag, self.rounds().map(Rounds::lag).max().unwrap_or(0));
            self.io.sleep(UPKEEP).await;
        }
    }
}
