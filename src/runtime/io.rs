//! Where flows leave their wishes, and the worker's driver picks them up.

use std::cell::{Cell, RefCell};
use std::cmp::Reverse;
use std::collections::HashMap;
use std::fmt::Display;
use std::future::poll_fn;
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::task::Poll;

use super::call::{Call, CallError, Outgoing, Response};
use super::host::Host;
use super::metrics::{Counter, Metrics};
use super::rate::{ClientAddress, RateLimiter};
use super::task::{Task, poll};
use crate::error::{Code, Result};
use crate::limits::{self, Millis};

/// Logs a line that no stranger can cause at will. For others, see [`Io::warn_rate_limited`].
pub fn warn(line: impl Display) {
    log::warn!("oidc-gate: {line}");
}

pub struct Io {
    pub host: Rc<dyn Host>,
    pub metrics: Metrics,
    now: Cell<Millis>,
    wake_at: Cell<Millis>,
    outbox: RefCell<Vec<Outgoing>>,
    bodies: RefCell<HashMap<u32, Reader>>,
    spawned: RefCell<Vec<Task<()>>>,
    closing: Cell<bool>,
    log_lines: RateLimiter,
}

/// A flow that waits for its request's body.
struct Reader {
    client: ClientAddress,
    since: Millis,
    body: Option<Vec<u8>>,
}

/// The side that flows use.
impl Io {
    pub fn now(&self) -> Millis {
        self.now.get()
    }

    /// The time since `start`. A clock that was set back counts as time that has passed, so that
    /// it cannot prolong a wait.
    pub fn elapsed(&self, start: Millis) -> Millis {
        self.now().abs_diff(start)
    }

    pub fn random<const N: usize>(&self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        if !self.host.fill_random(&mut bytes) {
            return Err(Code::Internal.because("the host gave no randomness"));
        }
        Ok(bytes)
    }

    /// Known only before the request's first wait.
    pub fn client_address(&self) -> ClientAddress {
        ClientAddress::new(self.client_ip())
    }

    /// The same in full. It is what Envoy trusts: the peer's, or one from `X-Forwarded-For` if the
    /// listener is set up to believe that.
    pub fn client_ip(&self) -> Option<IpAddr> {
        let address = self.host.attribute("source.address")?;
        Some(str::from_utf8(&address).ok()?.parse::<SocketAddr>().ok()?.ip().to_canonical())
    }

    pub fn warn_rate_limited(&self, line: impl Display) {
        if self.log_lines.spend(1, self.now()) {
            warn(line);
        } else {
            self.metrics.count(Counter::LogLinesDropped);
        }
    }

    pub async fn call(
        &self,
        call: Call,
        cluster: String,
        timeout: Millis,
    ) -> Result<Response, CallError> {
        let answer = Rc::new(Cell::new(None));
        self.outbox.borrow_mut().push(Outgoing { call, cluster, timeout, answer: answer.clone() });
        // The host enforces the timeout. This deadline covers a host that loses the call.
        let answer = self.wait(timeout + 1_000, || answer.take()).await;
        answer.unwrap_or(Err(CallError::NoAnswer))
    }

    /// The body of `request`, if it comes in time. A flow must ask before any other wait.
    pub async fn body(&self, request: u32) -> Result<Option<Vec<u8>>> {
        self.make_room_for_a_reader();
        let reader = Reader { client: self.client_address(), since: self.now(), body: None };
        self.bodies.borrow_mut().insert(request, reader);
        let arrived = || match self.bodies.borrow_mut().get_mut(&request) {
            Some(reader) => reader.body.take().map(Ok),
            None => Some(Err(Code::Overloaded.because("too many bodies are slow to arrive"))),
        };
        let body = self.wait(limits::BODY_WAIT, arrived).await;
        self.bodies.borrow_mut().remove(&request);
        body.transpose()
    }

    /// Drops the oldest reader of the address that has the most, so that bodies which stall cannot
    /// keep out one that comes at once.
    fn make_room_for_a_reader(&self) {
        let mut readers = self.bodies.borrow_mut();
        if readers.len() < limits::WAITING {
            return;
        }
        let mut counts = foldhash::HashMap::<ClientAddress, usize>::default();
        readers.values().for_each(|reader| *counts.entry(reader.client).or_default() += 1);
        let worst = readers.iter().max_by_key(|&(&request, reader)| {
            (reader.body.is_none(), counts.get(&reader.client), Reverse((reader.since, request)))
        });
        if let Some(request) = worst.map(|(&request, _)| request) {
            readers.remove(&request);
            self.wake_by(0);
        }
    }

    /// Runs `task` to its end, whatever becomes of the flow that began it.
    pub fn spawn(&self, task: impl Future<Output = ()> + 'static) {
        let mut task: Task<()> = Box::pin(task);
        if poll(&mut task).is_none() {
            self.spawned.borrow_mut().push(task);
        }
    }

    /// Whether this configuration has been replaced, so that no new upkeep should begin.
    pub fn is_closing(&self) -> bool {
        self.closing.get()
    }

    pub async fn sleep(&self, span: Millis) {
        self.wait(span, || None::<()>).await;
    }

    /// Waits until `ready` gives a value, for at most `span`.
    pub async fn wait<T>(&self, span: Millis, mut ready: impl FnMut() -> Option<T>) -> Option<T> {
        let start = self.now();
        poll_fn(|_| match ready() {
            None if self.elapsed(start) < span => {
                self.wake_by(start + span);
                Poll::Pending
            }
            result => Poll::Ready(result),
        })
        .await
    }

    pub fn wake_by(&self, time: Millis) {
        self.wake_at.set(self.wake_at.get().min(time));
    }
}

/// The side that the worker and its driver use.
impl Io {
    pub fn new(host: Rc<dyn Host>) -> Self {
        Self {
            host,
            metrics: Metrics::default(),
            now: Cell::new(0),
            wake_at: Cell::new(0),
            outbox: RefCell::default(),
            bodies: RefCell::default(),
            spawned: RefCell::default(),
            closing: Cell::new(false),
            log_lines: RateLimiter::new(limits::LOG_BURST, limits::LOG_RATE),
        }
    }

    pub fn set_time(&self, now: Millis) {
        self.now.set(now);
    }

    /// Called before every waiting flow is polled, each of which then names its time again.
    pub fn forget_wake_time(&self) {
        self.wake_at.set(Millis::MAX);
    }

    pub fn wake_time(&self) -> Millis {
        if self.outbox.borrow().is_empty() { self.wake_at.get() } else { 0 }
    }

    pub fn close(&self) {
        self.closing.set(true);
    }

    pub fn take_spawned(&self) -> Vec<Task<()>> {
        self.spawned.take()
    }

    pub fn has_calls(&self) -> bool {
        !self.outbox.borrow().is_empty()
    }

    pub fn take_calls(&self) -> Vec<Outgoing> {
        self.outbox.take()
    }

    pub fn wants_body(&self, request: u32) -> bool {
        self.bodies.borrow().contains_key(&request)
    }

    pub fn deliver_body(&self, request: u32, body: Vec<u8>) {
        if let Some(reader) = self.bodies.borrow_mut().get_mut(&request) {
            reader.body = Some(body);
            self.wake_by(0);
        }
    }
}
