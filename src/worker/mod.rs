//! Runs the flows of one worker. Events and the time go in; decisions and calls come out.

mod flows;
mod open_streams;
mod parts;

use std::rc::Rc;

pub use open_streams::OpenStreams;
pub use parts::Parts;

use crate::config::Config;
use crate::error::Result;
use crate::flow::{Decision, Dispatcher};
use crate::http::Request;
use crate::runtime::{Histogram, Host, Io, Millis, Task, poll};

pub struct Worker {
    pub parts: Parts,
    flows: Rc<Dispatcher>,
    /// What goes on without a request.
    upkeep: Vec<Task<()>>,
    /// What flows have begun, and may outlast them.
    spawned: Vec<Task<()>>,
    /// Oldest first. A flow runs to its end even if its client leaves: others may depend on its
    /// refresh, and every wait has a timeout and holds a permit.
    waiting: Vec<Waiting>,
}

struct Waiting {
    request: u32,
    since: Millis,
    flow: Task<Decision>,
}

#[allow(clippy::large_enum_variant, reason = "the large one is the usual one")]
pub enum Progress {
    Decided(Decision),
    /// The decision will come from [`Worker::advance`].
    Waiting,
    /// The same, once the host has delivered the body.
    NeedsBody,
}

impl Worker {
    /// Touches nothing outside: Envoy also configures VMs that it throws away at once.
    pub fn new(config: Config, host: Rc<dyn Host>) -> Result<Self> {
        let parts = Parts::new(Rc::new(Io::new(host)), Rc::new(config))?;
        let mut upkeep: Vec<Task<()>> = Vec::new();
        let transmitters = parts.providers.all().filter_map(|own| own.transmitter.as_ref());
        for provider in parts.providers.all().chain(transmitters).cloned() {
            upkeep.push(Box::pin(async move { provider.key_cache.keep_fresh().await }));
        }
        upkeep.extend(parts.revocations.upkeep());
        Ok(Self {
            spawned: Vec::new(),
            flows: Rc::new(flows::dispatcher(&parts)),
            parts,
            upkeep,
            waiting: Vec::new(),
        })
    }

    pub fn io(&self) -> &Io {
        &self.parts.io
    }

    /// For the command: takes the requests from now on to be this caller's.
    #[cfg(not(target_arch = "wasm32"))]
    pub fn assume(&self, caller: Option<crate::flow::guard::Assumed>) {
        self.flows.guard.authenticator.assumed.replace(caller);
    }

    pub fn request(&mut self, request: Request, now: Millis) -> Progress {
        self.io().set_time(now);
        let id = request.id;
        let mut flow: Task<Decision> = Box::pin(self.flows.clone().decide(request));
        if let Some(decision) = poll(&mut flow) {
            return Progress::Decided(decision);
        }
        self.waiting.push(Waiting { request: id, since: now, flow });
        if self.io().wants_body(id) { Progress::NeedsBody } else { Progress::Waiting }
    }

    /// For a decision with a `body_check`. It never waits.
    pub fn decide_body(&self, head: Decision, body: Result<Vec<u8>>, now: Millis) -> Decision {
        self.io().set_time(now);
        self.flows.decide_body(head, body)
    }

    /// Whether dropping it now would lose work, given that the host has no call of its out.
    pub fn is_busy(&mut self) -> bool {
        self.spawned.extend(self.parts.io.take_spawned());
        !self.waiting.is_empty() || !self.spawned.is_empty() || self.io().has_calls()
    }

    /// Lets every flow go as far as it can. To be called after each answered call, and at
    /// [`Io::wake_time`].
    pub fn advance(&mut self, now: Millis) -> Vec<(u32, Decision)> {
        let io = &self.parts.io;
        io.set_time(now);
        io.forget_wake_time();
        self.upkeep.retain_mut(|task| poll(task).is_none());
        self.spawned.extend(io.take_spawned());
        self.spawned.retain_mut(|task| poll(task).is_none());

        let mut decided = Vec::new();
        self.waiting.retain_mut(|waiting| {
            let Some(decision) = poll(&mut waiting.flow) else { return true };
            io.metrics.record(Histogram::Wait, now.saturating_sub(waiting.since));
            decided.push((waiting.request, decision));
            false
        });
        decided
    }
}

impl Drop for Worker {
    /// A task holds the [`Io`] that holds it.
    fn drop(&mut self) {
        drop(self.io().take_spawned());
    }
}
