//! Several Envoy processes, each with its workers and its own clock, around one provider and one
//! store. A worker runs only for a request, for an answer, or at the time that it asked for.

use std::cell::RefCell;
use std::rc::{Rc, Weak};

use serde_json::{Value, json};

use crate::etcd::FakeEtcd;
use crate::provider::FakeProvider;
use crate::world::{SECRET, START, Seen, World, new_worker, post_request, request};
use oidc_gate::internals::flow::Decision;
use oidc_gate::internals::http::{form, form_value};
use oidc_gate::internals::revocation::Revocations;
use oidc_gate::internals::runtime::{Millis, Outgoing, Response};
use oidc_gate::internals::worker::{Progress, Worker};

pub const MINUTE: Millis = 60_000;
pub const WORKERS: usize = 2;

pub struct Fleet {
    pub replicas: Vec<Replica>,
    pub provider: FakeProvider,
    pub provider_ahead: i64,
    pub etcd: FakeEtcd,
    /// The one at `http://etcd:2`.
    pub second_etcd: FakeEtcd,
    /// The store carries out the next write, but its answer does not arrive.
    pub loses_an_answer: bool,
    /// How long a call to the store, and one to the provider, takes there and back.
    pub store_delay: Millis,
    pub provider_delay: Millis,
    /// The true time.
    pub now: Millis,
    pub settings: Value,
    calls: Vec<Travelling>,
    requests: u32,
}

pub struct Replica {
    pub world: World,
    /// How far its clock is ahead.
    pub ahead: i64,
    /// Its calls to the store fail.
    pub is_cut_off: bool,
}

/// A call on its way there, or with its response on its way back.
struct Travelling {
    replica: usize,
    worker: Weak<RefCell<Worker>>,
    outgoing: Outgoing,
    response: Option<Response>,
    arrives: Millis,
}

/// A request that has been sent.
#[derive(Clone, Copy)]
pub struct Sent {
    replica: usize,
    id: u32,
}

impl Fleet {
    pub fn new(size: usize) -> Self {
        Self::with(size, json!({}))
    }

    pub fn with(size: usize, changes: Value) -> Self {
        let mut settings = json!({
            "session": {"secrets": [SECRET], "store": {"etcd": "http://etcd"}},
            "paths": {"frontchannel_logout": "/front"},
            "revocation": {"operators": {"users": ["operator"]}},
        });
        settings.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        let mut fleet = Self {
            replicas: Vec::new(),
            provider: FakeProvider::new(),
            provider_ahead: 0,
            etcd: FakeEtcd::default(),
            second_etcd: FakeEtcd::default(),
            loses_an_answer: false,
            store_delay: 2,
            provider_delay: 2,
            now: START,
            settings,
            calls: Vec::new(),
            requests: 0,
        };
        (0..size).for_each(|replica| fleet.start(replica));
        fleet.run_for(1_000);
        fleet
    }

    /// Adds a replica, or replaces one with a new process on the same machine.
    pub fn start(&mut self, replica: usize) {
        let world = World::cold(WORKERS, self.settings.clone());
        match self.replicas.get_mut(replica) {
            Some(old) => old.world = world,
            None => self.replicas.push(Replica { world, ahead: 0, is_cut_off: false }),
        }
        for worker in self.replicas[replica].world.workers.clone() {
            self.advance(replica, &worker);
        }
    }

    /// New workers take the requests. The old ones run on, as they do while Envoy drains them.
    pub fn reload(&mut self, replica: usize) {
        for _ in 0..WORKERS {
            let world = &mut self.replicas[replica].world;
            let worker = new_worker(&world.host, self.settings.clone());
            world.workers.insert(0, worker.clone());
            self.advance(replica, &worker);
        }
    }

    pub fn run_for(&mut self, span: Millis) {
        let end = self.now + span;
        while self.step(end) {}
    }

    /// Time passes in which nothing happens but the polls, of which a few are enough.
    pub fn skip(&mut self, span: Millis) {
        for _ in 0..span / 10_000 {
            self.run_for(200);
            while !self.calls.is_empty() {
                self.run_for(1);
            }
            self.now += 9_800;
        }
    }

    /// Lets the next thing happen, if it is due by `end`.
    fn step(&mut self, end: Millis) -> bool {
        let mut timers = Vec::new();
        for (index, Replica { world, ahead, .. }) in self.replicas.iter().enumerate() {
            let due = |worker: &RefCell<Worker>| {
                worker.borrow().io().wake_time().saturating_add_signed(-ahead)
            };
            timers.extend(world.workers.iter().map(|worker| (due(worker), index, worker.clone())));
        }
        let timer = timers.into_iter().min_by_key(|(due, ..)| *due);
        let call = self.calls.iter().map(|call| call.arrives).zip(0..).min();
        match (call, timer) {
            (Some((at, call)), timer)
                if at <= end && timer.as_ref().is_none_or(|own| at <= own.0) =>
            {
                self.now = self.now.max(at);
                self.deliver(call);
            }
            (_, Some((at, replica, worker))) if at <= end => {
                self.now = self.now.max(at);
                self.advance(replica, &worker);
            }
            _ => {
                self.now = self.now.max(end);
                return false;
            }
        }
        true
    }

    fn deliver(&mut self, call: usize) {
        let mut call = self.calls.remove(call);
        let is_for_store = call.outgoing.call.url.host() == "etcd";
        let is_lost = is_for_store && self.replicas[call.replica].is_cut_off;
        if call.response.is_none() && !is_lost {
            let is_second = call.outgoing.call.url.authority() == "etcd:2";
            let etcd = if is_second { &mut self.second_etcd } else { &mut self.etcd };
            let revision = etcd.revision;
            let (response, delay) = match is_for_store {
                true => (etcd.answer(&call.outgoing.call, self.now), self.store_delay),
                false => (
                    self.provider.answer(
                        &call.outgoing.call,
                        self.now.strict_add_signed(self.provider_ahead),
                    ),
                    self.provider_delay,
                ),
            };
            if etcd.revision == revision || !std::mem::take(&mut self.loses_an_answer) {
                (call.response, call.arrives) = (Some(response), self.now + delay / 2);
                return self.calls.push(call);
            }
        }
        match call.response.filter(|_| !is_lost) {
            Some(response) => call.outgoing.answer(Ok(response)),
            None => drop(call.outgoing),
        }
        if let Some(worker) = call.worker.upgrade() {
            self.advance(call.replica, &worker);
        }
    }

    fn advance(&mut self, replica: usize, worker: &Rc<RefCell<Worker>>) {
        let Replica { world, ahead, .. } = &mut self.replicas[replica];
        world.now = self.now.strict_add_signed(*ahead);
        world.decisions.borrow_mut().extend(worker.borrow_mut().advance(world.now));
        for outgoing in worker.borrow().io().take_calls() {
            let delay = if outgoing.call.url.host() == "etcd" {
                self.store_delay
            } else {
                self.provider_delay
            };
            let (worker, arrives) = (Rc::downgrade(worker), self.now + delay / 2);
            self.calls.push(Travelling { replica, worker, outgoing, response: None, arrives });
        }
    }

    /// The workers take requests in turn. With a body, it is a POST.
    pub fn send(
        &mut self,
        replica: usize,
        target: &str,
        headers: &[(&str, &[u8])],
        body: Option<&str>,
    ) -> Sent {
        self.requests += 1;
        let (id, Replica { world, ahead, .. }) = (self.requests, &self.replicas[replica]);
        let request = match body {
            Some(_) => post_request(id, target, headers),
            None => request(id, target, headers),
        };
        let worker = world.workers[id as usize % WORKERS].clone();
        let progress = worker.borrow_mut().request(request, self.now.strict_add_signed(*ahead));
        match progress {
            Progress::Decided(decision) => drop(world.decisions.borrow_mut().insert(id, decision)),
            Progress::NeedsBody => worker.borrow().io().deliver_body(id, body.unwrap().into()),
            Progress::Waiting => {}
        }
        self.advance(replica, &worker);
        Sent { replica, id }
    }

    pub fn outcome(&mut self, Sent { replica, id }: Sent) -> Decision {
        let deadline = self.now + MINUTE;
        loop {
            if let Some(decision) = self.replicas[replica].world.decisions.borrow_mut().remove(&id)
            {
                return decision;
            }
            assert!(self.step(deadline), "request {id} was never decided");
        }
    }

    pub fn ask(&mut self, replica: usize, target: &str, cookie: &str) -> Decision {
        let sent = self.send(replica, target, &[("cookie", cookie.as_bytes())], None);
        self.outcome(sent)
    }

    pub fn show_token(&mut self, replica: usize, token: &str) -> Decision {
        let header = format!("Bearer {token}");
        let sent = self.send(replica, "/", &[("authorization", header.as_bytes())], None);
        self.outcome(sent)
    }

    /// A token that the provider issues now, by its own clock.
    pub fn token(&self, user: &str, more: Value) -> String {
        self.provider.token(user, self.now.strict_add_signed(self.provider_ahead), more)
    }

    /// Sends the callback of a login that the provider has approved.
    pub fn send_callback(&mut self, replica: usize, user: &str, sid: Option<&str>) -> Sent {
        let start = self.send(replica, "/page", &[("accept", b"text/html")], None);
        let redirect = self.outcome(start);
        let query = redirect.location().split_once('?').unwrap().1.as_bytes();
        let [state, nonce] = ["state", "nonce"].map(|name| form_value(query, name).unwrap());
        let query = form(&[("state", state), ("code", format!("{user} {nonce}"))]);
        self.provider.sid = sid.map(Into::into);
        self.send(
            replica,
            &format!("/oauth2/callback?{query}"),
            &[("cookie", redirect.cookie().as_bytes())],
            None,
        )
    }

    /// The session's `Cookie` header.
    pub fn log_in(&mut self, replica: usize, user: &str, sid: Option<&str>) -> String {
        let callback = self.send_callback(replica, user, sid);
        let mut done = self.outcome(callback);
        self.provider.sid = None;
        assert_eq!(done.location(), "/page");
        done.cookies.retain(|line| !line.starts_with("OAuthLogin"));
        done.cookie()
    }

    pub fn revocations(&self, replica: usize) -> Rc<Revocations> {
        let revocations =
            self.replicas[replica].world.workers[0].borrow().parts.revocations.clone();
        revocations.catch_up();
        revocations
    }

    pub fn send_order(&mut self, replica: usize, token: &str, order: Value) -> Sent {
        let header = format!("Bearer {token}");
        let headers = [("authorization", header.as_bytes())];
        self.send(replica, "/oauth2/end-sessions", &headers, Some(&order.to_string()))
    }

    /// `token` is an operator's.
    pub fn order(&mut self, replica: usize, token: &str, order: Value) {
        let sent = self.send_order(replica, token, order);
        assert_eq!(self.outcome(sent).failure.map(|failure| failure.cause), None);
    }

    /// `names` has a `sub`, a `sid` or both.
    pub fn log_out_by_backchannel(&mut self, replica: usize, mut names: Value) {
        names["events"] = json!({"http://schemas.openid.net/event/backchannel-logout": {}});
        names["jti"] = self.requests.into();
        names.as_object_mut().unwrap().entry("sub").or_insert(Value::Null);
        let body = form(&[("logout_token", self.token("", names))]);
        let sent = self.send(replica, "/oauth2/backchannel-logout", &[], Some(&body));
        assert_eq!(self.outcome(sent).failure.map(|failure| failure.cause), None);
    }
}
