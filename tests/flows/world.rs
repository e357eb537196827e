//! One Envoy process with several workers, driven step by step.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use serde_json::{Value, json};

use crate::provider::{FakeProvider, ISSUER};
use oidc_gate::internals::config::Config;
use oidc_gate::internals::encoding::digest;
use oidc_gate::internals::error::Code;
use oidc_gate::internals::flow::{Action, Decision};
use oidc_gate::internals::http::{Request, form, form_value};
use oidc_gate::internals::revocation::{Ending, Key};
use oidc_gate::internals::runtime::{Host, LocalHost, Millis, Outgoing, Version};
use oidc_gate::internals::session::cookie::format::{self, Opened};
use oidc_gate::internals::session::cookie::{Jar, Site};
use oidc_gate::internals::worker::{Progress, Worker};

pub const SECRET: &str = "0123456789abcdef0123456789abcdef";
pub const START: Millis = 1_800_000_000_000;

/// Lets a test run another worker between one worker's read and write of shared data.
#[derive(Default)]
pub struct RacingHost {
    pub inner: LocalHost,
    pub before_store: RefCell<Option<Box<dyn FnOnce()>>>,
}

impl Host for RacingHost {
    /// Each test has a thread of its own, so it gets the same bytes in every run.
    fn fill_random(&self, bytes: &mut [u8]) -> bool {
        thread_local!(static DRAWN: Cell<u64> = const { Cell::new(0) });
        for part in bytes.chunks_mut(32) {
            let number = DRAWN.replace(DRAWN.get() + 1);
            part.copy_from_slice(&digest(&[&number.to_le_bytes()])[..part.len()]);
        }
        true
    }

    fn load(&self, key: &str) -> (Vec<u8>, Version) {
        self.inner.load(key)
    }

    fn store(&self, key: &str, value: &[u8], expected: Version) -> bool {
        if let Some(rival) = self.before_store.take() {
            rival();
        }
        self.inner.store(key, value, expected)
    }

    fn attribute(&self, name: &str) -> Option<Vec<u8>> {
        self.inner.attribute(name)
    }
}

pub struct World {
    pub host: Rc<RacingHost>,
    pub workers: Vec<Rc<RefCell<Worker>>>,
    pub provider: FakeProvider,
    pub now: Millis,
    /// Calls that have left and not come back.
    pub in_flight: Vec<Outgoing>,
    pub decisions: Rc<RefCell<HashMap<u32, Decision>>>,
    last_id: u32,
}

pub fn settings(changes: Value) -> Value {
    let mut settings = json!({
        "base_url": "https://app.test",
        "providers": [{"issuer": ISSUER, "client_id": "app"}],
        "session": {"secrets": [SECRET]},
    });
    settings.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    settings
}

pub fn new_worker(host: &Rc<RacingHost>, changes: Value) -> Rc<RefCell<Worker>> {
    let config = Config::new(settings(changes), None).unwrap();
    Rc::new(Worker::new(config, host.clone()).unwrap().into())
}

pub fn request(id: u32, target: &str, headers: &[(&str, &[u8])]) -> Request {
    head(id, b"GET", target, headers)
}

pub fn post_request(id: u32, target: &str, headers: &[(&str, &[u8])]) -> Request {
    Request { has_body: true, ..head(id, b"POST", target, headers) }
}

fn head(id: u32, method: &[u8], target: &str, headers: &[(&str, &[u8])]) -> Request {
    let head = [
        (":method", method),
        (":scheme", b"https"),
        (":authority", b"app.test"),
        (":path", target.as_bytes()),
    ];
    let headers = head.iter().chain(headers).copied().collect();
    Request { id, headers, has_body: false, client: None }
}

impl World {
    /// Nothing has been fetched yet.
    pub fn cold(workers: usize, changes: Value) -> Self {
        crate::log_lines::start();
        let host = Rc::new(RacingHost::default());
        let workers = (0..workers).map(|_| new_worker(&host, changes.clone())).collect();
        let provider = FakeProvider::new();
        Self {
            host,
            workers,
            provider,
            now: START,
            in_flight: Vec::new(),
            decisions: Rc::default(),
            last_id: 0,
        }
    }

    pub fn new(workers: usize, changes: Value) -> Self {
        let mut world = Self::cold(workers, changes);
        world.run_for(500);
        world
    }

    /// Prepares a request's arrival, for the caller to time.
    pub fn arrival(
        &mut self,
        worker: usize,
        target: &str,
        headers: &[(&str, &[u8])],
    ) -> (u32, Box<dyn FnOnce()>) {
        self.last_id += 1;
        let (id, now, request) = (self.last_id, self.now, request(self.last_id, target, headers));
        let (worker, decisions) = (self.workers[worker].clone(), self.decisions.clone());
        let arrive = move || {
            if let Progress::Decided(decision) = worker.borrow_mut().request(request, now) {
                decisions.borrow_mut().insert(id, decision);
            }
        };
        (id, Box::new(arrive))
    }

    pub fn send(&mut self, worker: usize, target: &str, headers: &[(&str, &[u8])]) -> u32 {
        let (id, arrive) = self.arrival(worker, target, headers);
        arrive();
        id
    }

    pub fn tick(&mut self, worker: usize) {
        let mut worker = self.workers[worker].borrow_mut();
        self.decisions.borrow_mut().extend(worker.advance(self.now));
        self.in_flight.extend(worker.io().take_calls());
    }

    pub fn deliver(&mut self, call: usize) {
        let outgoing = self.in_flight.remove(call);
        let response = self.provider.answer(&outgoing.call, self.now);
        outgoing.answer(Ok(response));
    }

    pub fn run_for(&mut self, span: Millis) {
        for _ in 0..span / 5 {
            self.now += 5;
            (0..self.workers.len()).for_each(|worker| self.tick(worker));
            while !self.in_flight.is_empty() {
                self.deliver(0);
            }
        }
    }

    pub fn outcome(&mut self, id: u32) -> Decision {
        for _ in 0..20_000 {
            if let Some(decision) = self.decisions.borrow_mut().remove(&id) {
                return decision;
            }
            self.run_for(5);
        }
        panic!("request {id} was never decided");
    }

    pub fn ask(&mut self, target: &str, headers: &[(&str, &[u8])]) -> Decision {
        let id = self.send(0, target, headers);
        self.outcome(id)
    }

    /// The callback's target and the login cookie, for a login that the provider has approved.
    pub fn begin_login(&mut self, user: &str) -> (String, String) {
        let redirect = self.ask("/page", &[("accept", b"text/html")]);
        let query = redirect.location().split_once('?').unwrap().1.as_bytes();
        let [state, nonce] = ["state", "nonce"].map(|name| form_value(query, name).unwrap());
        (
            format!(
                "/oauth2/callback?{}",
                form(&[("state", state), ("code", format!("{user} {nonce}"))])
            ),
            redirect.cookie(),
        )
    }

    /// The session's `Cookie` header.
    pub fn log_in(&mut self, user: &str) -> String {
        let (callback, cookie) = self.begin_login(user);
        let mut done = self.ask(&callback, &[("cookie", cookie.as_bytes())]);
        assert_eq!(done.location(), "/page");
        done.cookies.retain(|line| !line.starts_with("OAuthLogin"));
        done.cookie()
    }

    pub fn site(&self) -> Site {
        self.workers[0].borrow().parts.routing.site(&request(0, "/", &[])).unwrap()
    }

    /// Records logouts at the first provider, without waiting for a store.
    pub fn end_all(&self, keys: Vec<Key>) {
        let worker = self.workers[0].borrow();
        worker.io().set_time(self.now);
        worker.parts.revocations.end(0, &Ending { keys, ..Ending::default() }).unwrap();
    }

    /// The session in a `Cookie` header.
    pub fn open(&self, cookie: &str) -> Opened {
        let jar = Jar::parse([cookie.as_bytes()].into_iter(), None);
        format::read(&self.site(), &self.workers[0].borrow().parts.providers, &jar).unwrap()
    }

    pub fn visit(&mut self, cookie: &str) -> Decision {
        self.ask("/", &[("cookie", cookie.as_bytes())])
    }
}

/// A decision as the app and the browser see it.
pub trait Seen {
    /// Whom the app would see, or why nobody.
    fn user(&self) -> Result<&str, Code>;
    /// Of the filter's own reply.
    fn header(&self, name: &str) -> &str;
    fn location(&self) -> &str {
        self.header("location")
    }
    /// What a browser would send back.
    fn cookie(&self) -> String;
}

impl Seen for Decision {
    fn user(&self) -> Result<&str, Code> {
        match (&self.action, &self.identity) {
            (Action::Forward(_), Some(who)) => Ok(&who.user),
            _ => Err(self.failure.as_ref().unwrap().code),
        }
    }

    fn header(&self, name: &str) -> &str {
        let Action::Reply(reply) = &self.action else { panic!("forwarded") };
        let header = reply.headers.iter().find(|(own, _)| *own == name);
        &header.unwrap_or_else(|| panic!("no {name}: {:?}", self.failure)).1
    }

    fn cookie(&self) -> String {
        let pairs = self.cookies.iter().filter_map(|line| line.split(';').next());
        pairs.filter(|pair| !pair.ends_with('=')).collect::<Vec<_>>().join("; ")
    }
}
