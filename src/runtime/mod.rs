//! What flows may ask of the outside world.
//!
//! A flow is an `async fn`, which the compiler turns into a state machine. It does no I/O: it
//! leaves a wish in [`Io`] (a call, a body, a time) and is polled again after every event. There
//! are no wakers, because few flows ever wait and a poll that finds nothing new costs one branch.

mod flights;
mod metrics;
mod quota;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::future::poll_fn;
use std::rc::Rc;
use std::task::Poll;

pub use flights::Flights;
pub use metrics::{Counter, Histogram, Metrics};
pub use quota::{Budget, FairBudget, Seat, Seats, Source};

use crate::error::{Code, Result};
use crate::http::Url;
use crate::limits;

/// Milliseconds: since the Unix epoch, or as a span.
pub type Millis = u64;

/// Changes with every write to a shared slot. `None` until the first.
pub type Version = Option<u32>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Warn,
    Error,
}

/// The questions that a host answers at once.
pub trait Host {
    /// Returns false if there is no randomness to be had.
    fn fill_random(&self, bytes: &mut [u8]) -> bool;
    /// Reads a slot that all workers of the process share.
    fn load(&self, key: &str) -> (Vec<u8>, Version);
    /// Writes a slot if it is still at version `expected`.
    fn store(&self, key: &str, value: &[u8], expected: Version) -> bool;
    /// One of Envoy's attributes of the current request, such as `connection.mtls`.
    fn attribute(&self, name: &str) -> Option<Vec<u8>>;
    fn log(&self, level: Level, line: &str);
}

/// An HTTP request to a provider.
pub struct Call {
    pub url: Url,
    pub headers: Vec<(&'static str, String)>,
    pub body: Option<String>,
}

impl Call {
    pub fn method(&self) -> &'static str {
        if self.body.is_some() { "POST" } else { "GET" }
    }
}

pub struct Response {
    pub status: u16,
    pub body: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
pub enum CallError {
    UnknownCluster,
    NoAnswer,
    TooLarge,
}

/// A call that the host has yet to make or to answer.
pub struct Outgoing {
    pub call: Call,
    pub cluster: String,
    pub timeout: Millis,
    answer: Rc<Cell<Option<Result<Response, CallError>>>>,
}

impl Outgoing {
    pub fn answer(self, result: Result<Response, CallError>) {
        self.answer.set(Some(result));
    }
}

pub struct Io {
    pub host: Rc<dyn Host>,
    pub metrics: Metrics,
    now: Cell<Millis>,
    wake_at: Cell<Millis>,
    outbox: RefCell<Vec<Outgoing>>,
    bodies: RefCell<HashMap<u32, Option<Vec<u8>>>>,
}

/// The side that flows use.
impl Io {
    pub fn now(&self) -> Millis {
        self.now.get()
    }

    pub fn random<const N: usize>(&self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        let filled = self.host.fill_random(&mut bytes);
        filled.then_some(bytes).ok_or_else(|| Code::Internal.because("the host gave no randomness"))
    }

    pub fn source(&self) -> Source {
        Source::new(&self.host.attribute("source.address").unwrap_or_default())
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

    /// The body of `request`. A flow must ask before it waits for anything else.
    pub async fn body(&self, request: u32) -> Option<Vec<u8>> {
        self.bodies.borrow_mut().insert(request, None);
        let arrived = || self.bodies.borrow_mut().get_mut(&request)?.take();
        let body = self.wait(limits::BODY_WAIT, arrived).await;
        self.bodies.borrow_mut().remove(&request);
        body
    }

    pub async fn sleep(&self, span: Millis) {
        self.wait(span, || None::<()>).await;
    }

    /// Waits until `ready` gives a value, for at most `span`.
    async fn wait<T>(&self, span: Millis, mut ready: impl FnMut() -> Option<T>) -> Option<T> {
        let start = self.now();
        poll_fn(|_| match ready() {
            // A clock that was set back must not prolong the wait.
            None if self.now().abs_diff(start) < span => {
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

/// The side that the worker uses.
impl Io {
    pub fn new(host: Rc<dyn Host>) -> Self {
        Self {
            host,
            metrics: Metrics::default(),
            now: Cell::new(0),
            wake_at: Cell::new(0),
            outbox: RefCell::default(),
            bodies: RefCell::default(),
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

    pub fn take_calls(&self) -> Vec<Outgoing> {
        self.outbox.take()
    }

    pub fn wants_body(&self, request: u32) -> bool {
        self.bodies.borrow().contains_key(&request)
    }

    pub fn deliver_body(&self, request: u32, body: Vec<u8>) {
        if let Some(slot) = self.bodies.borrow_mut().get_mut(&request) {
            *slot = Some(body);
            self.wake_by(0);
        }
    }
}
