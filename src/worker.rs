//! Runs the flows of one worker. Events and the time go in; decisions and calls come out.

use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use crate::config::Config;
use crate::error::Result;
use crate::flow::{self, Decision};
use crate::gate::Gate;
use crate::http::Request;
use crate::runtime::{Histogram, Host, Millis};

type Task<T> = Pin<Box<dyn Future<Output = T>>>;

pub struct Worker {
    pub gate: Rc<Gate>,
    upkeep: Vec<Task<()>>,
    /// Oldest first. A flow runs to its end even if its client leaves: others may depend on its
    /// refresh, and every wait has a timeout and holds a seat.
    waiting: Vec<Waiting>,
}

struct Waiting {
    request: u32,
    since: Millis,
    flow: Task<Decision>,
}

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
        let gate = Rc::new(Gate::new(config, host)?);
        let fetching =
            gate.idps().filter(|idp| idp.config.discovers() || idp.config.fetches_keys());
        let upkeep =
            fetching.map(|idp| Box::pin(keep_fresh(gate.clone(), idp.index)) as Task<()>).collect();
        Ok(Self { gate, upkeep, waiting: Vec::new() })
    }

    pub fn request(&mut self, request: Request, now: Millis) -> Progress {
        self.gate.io.set_time(now);
        let id = request.id;
        let mut flow: Task<Decision> = Box::pin(flow::decide(self.gate.clone(), request));
        if let Some(decision) = poll(&mut flow) {
            return Progress::Decided(decision);
        }
        self.waiting.push(Waiting { request: id, since: now, flow });
        if self.gate.io.wants_body(id) { Progress::NeedsBody } else { Progress::Waiting }
    }

    /// Lets every flow go as far as it can. To be called after each answered call, and at
    /// [`Io::wake_time`](crate::runtime::Io::wake_time).
    pub fn advance(&mut self, now: Millis) -> Vec<(u32, Decision)> {
        let io = &self.gate.io;
        io.set_time(now);
        io.forget_wake_time();
        self.upkeep.retain_mut(|task| poll(task).is_none());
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

async fn keep_fresh(gate: Rc<Gate>, index: usize) {
    if let Some(idp) = gate.idp(index) {
        idp.keep_directory_fresh().await;
    }
}

pub fn poll<F: Future + ?Sized>(task: &mut Pin<Box<F>>) -> Option<F::Output> {
    match task.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(value) => Some(value),
        Poll::Pending => None,
    }
}
