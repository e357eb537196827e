//! When this process talks to the store. Its workers take turns, one round at a time, and anyone
//! can ask for a round and wait for it.

use std::cell::Cell;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::error::{Code, Result};
use crate::limits::Millis;
use crate::runtime::Io;
use crate::store::{Etcd, Lease, Namespace};

const POLL: Millis = 500;
/// The pauses after a round that failed, and after one that etcd refused. A wrong password costs
/// it a hash each time.
const AFTER_FAILURE: Millis = 1_000;
const AFTER_REFUSAL: Millis = 5_000;
const TERM: Millis = 3_000;
/// How often a request that waits for a round looks whether another worker has done it.
const LOOK: Millis = 5;
const SLOT: &str = "progress";

pub struct Rounds {
    io: Rc<Io>,
    etcd: Rc<Etcd>,
    /// Belongs to one keyspace at one address.
    pub shared: Namespace,
    is_asked: Cell<bool>,
}

/// Where a round has left this process.
#[derive(Clone, Copy, PartialEq)]
pub enum Standing {
    /// It has more to read.
    Loading,
    /// It has more to write.
    Sending,
    InStep,
}

#[derive(Default, Serialize, Deserialize)]
struct Progress {
    due_at: Millis,
    has_failed: bool,
    /// When the last round began that left nothing unread.
    synced_at: Option<Millis>,
    /// When the first round began.
    started_at: Option<Millis>,
    /// The last ticket that was drawn, and the last that was drawn before a finished round began.
    wanted: u64,
    served: u64,
}

impl Rounds {
    pub fn new(io: Rc<Io>, etcd: Rc<Etcd>, shared: Namespace) -> Self {
        Self { io, etcd, shared, is_asked: Cell::new(false) }
    }

    /// Whether this process has ever had all that the store holds.
    pub fn is_loaded(&self) -> bool {
        self.synced_at().is_some()
    }

    pub fn is_down(&self) -> bool {
        self.etcd.is_down()
    }

    pub fn synced_at(&self) -> Option<Millis> {
        self.progress().synced_at
    }

    /// For how long this process may have missed what the others wrote.
    pub fn lag(&self) -> Millis {
        let progress = self.progress();
        progress.synced_at.or(progress.started_at).map_or(0, |at| self.io.elapsed(at))
    }

    /// Has a round begin as soon as it can, and gives a ticket for [`Self::wait_for`].
    pub fn ask(&self) -> u64 {
        self.is_asked.set(true);
        self.io.wake_by(self.io.now());
        self.update(|progress| progress.wanted += 1).wanted
    }

    /// Nothing waits for a store that is down.
    pub async fn wait_for(&self, ticket: u64, deadline: Millis) {
        let span = deadline.saturating_sub(self.io.now());
        let is_over = || {
            let is_over = self.progress().served >= ticket || self.is_down();
            if !is_over {
                self.io.wake_by(self.io.now() + LOOK);
            }
            is_over.then_some(())
        };
        self.io.wait(span, is_over).await;
    }

    pub async fn keep_running(&self, round: impl AsyncFn() -> Result<Standing>) {
        while !self.io.is_closing() {
            if self.is_due()
                && let Ok(Some(lease)) =
                    Lease::acquire(&self.io, self.shared.lease(b""), TERM).await
            {
                lease.run(self.run(&round)).await;
                if self.is_due() {
                    self.io.sleep(1).await;
                    continue;
                }
            }
            self.io.wait(POLL / 4, || self.is_asked.take().then_some(())).await;
        }
    }

    async fn run(&self, round: impl AsyncFn() -> Result<Standing>) {
        let started = self.io.now();
        let ticket = self.update(|progress| _ = progress.started_at.get_or_insert(started)).wanted;
        let result = round().await;
        if let Err(failure) = &result {
            self.etcd.report(Some(failure));
        }
        let due_at = match &result {
            Ok(Standing::InStep) => started + POLL,
            Ok(_) => started,
            Err(own) if own.code == Code::ProviderMisconfigured => self.io.now() + AFTER_REFUSAL,
            Err(_) => self.io.now() + AFTER_FAILURE,
        };
        self.update(|progress| {
            (progress.due_at, progress.has_failed) = (due_at, result.is_err());
            progress.served = ticket;
            if matches!(result, Ok(Standing::Sending | Standing::InStep)) {
                progress.synced_at = Some(started);
            }
        });
    }

    fn is_due(&self) -> bool {
        let (progress, now) = (self.progress(), self.io.now());
        let clock_was_set_back = progress.due_at > now + 2 * AFTER_REFUSAL;
        let is_wanted = progress.wanted > progress.served && !progress.has_failed;
        progress.due_at <= now || clock_was_set_back || is_wanted
    }

    fn progress(&self) -> Progress {
        self.shared.read(SLOT)
    }

    fn update(&self, change: impl Fn(&mut Progress)) -> Progress {
        let _ = self.shared.update(SLOT, |progress| {
            change(progress);
            true
        });
        self.progress()
    }
}
