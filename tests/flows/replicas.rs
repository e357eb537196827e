//! The bounds in time that hold among replicas which share a store.

use serde_json::json;

use crate::etcd::FakeEtcd;
use crate::provider::FakeProvider;
use crate::world::{SECRET, START, Seen, World};
use oidc_gate::internals::error::Code;
use oidc_gate::internals::flow::Decision;
use oidc_gate::internals::runtime::Millis;
use oidc_gate::internals::session::RevocationKey;

const MINUTE: Millis = 60_000;
const STEP: Millis = 25;

struct Fleet {
    replicas: Vec<World>,
    provider: FakeProvider,
    etcd: FakeEtcd,
    /// The replica whose calls to the store get no answer.
    cut_off: Option<usize>,
    now: Millis,
}

fn replica() -> World {
    World::cold(2, json!({"session": {"secrets": [SECRET], "store": {"etcd": "http://etcd"}}}))
}

impl Fleet {
    fn new(size: usize) -> Self {
        let mut fleet = Self {
            replicas: (0..size).map(|_| replica()).collect(),
            provider: FakeProvider::new(),
            etcd: FakeEtcd::default(),
            cut_off: None,
            now: START,
        };
        fleet.run_for(1_000);
        fleet
    }

    fn run_for(&mut self, span: Millis) {
        for _ in 0..span / STEP {
            self.now += STEP;
            for replica in 0..self.replicas.len() {
                while self.step(replica) {}
            }
        }
    }

    /// Returns whether the replica made any call.
    fn step(&mut self, replica: usize) -> bool {
        let world = &mut self.replicas[replica];
        world.now = self.now;
        (0..world.workers.len()).for_each(|worker| world.tick(worker));
        let called = !world.in_flight.is_empty();
        for outgoing in world.in_flight.drain(..) {
            let response = match outgoing.call.url.host() {
                "etcd" if self.cut_off == Some(replica) => continue,
                "etcd" => self.etcd.answer(&outgoing.call, self.now),
                _ => self.provider.answer(&outgoing.call, self.now),
            };
            outgoing.answer(Ok(response));
        }
        called
    }

    /// Time passes in which nothing happens but the polls, of which a few are enough.
    fn skip(&mut self, span: Millis) {
        for _ in 0..span / 10_000 {
            self.run_for(200);
            self.now += 9_800;
        }
    }

    /// Logins need nothing shared, so any Envoy with the secret will do.
    fn log_in(&self, user: &str) -> String {
        let mut world = World::new(1, json!({}));
        world.now = self.now;
        world.log_in(user)
    }

    fn ask(&mut self, replica: usize, target: &str, cookie: &str) -> Decision {
        self.replicas[replica].now = self.now;
        let id = self.replicas[replica].send(0, target, &[("cookie", cookie.as_bytes())]);
        for _ in 0..1_000 {
            if let Some(decision) = self.replicas[replica].decisions.borrow_mut().remove(&id) {
                return decision;
            }
            self.run_for(STEP);
        }
        panic!("{target} was never decided");
    }

    fn expired_session(&mut self) -> String {
        let cookie = self.log_in("a");
        self.skip(5 * MINUTE + 10_000);
        self.provider.lifetime = 36_000;
        cookie
    }
}

#[test]
fn a_logout_holds_everywhere_within_two_seconds() {
    let mut fleet = Fleet::new(3);
    // The logout comes at a different point between two polls each time.
    for round in 0..6 {
        let cookie = fleet.log_in("a");
        fleet.run_for(round * 100);
        (0..3).for_each(|replica| assert_eq!(fleet.ask(replica, "/", &cookie).user(), Ok("a")));

        let start = fleet.now;
        fleet.ask(0, "/oauth2/logout", &cookie);
        fleet.run_for(start + 2_000 - fleet.now);
        for replica in 0..3 {
            assert_eq!(fleet.ask(replica, "/", &cookie).user(), Err(Code::LoggedOut));
        }
    }
}

#[test]
fn a_replica_that_is_cut_off_for_minutes_waits_for_nothing_and_then_catches_up() {
    let mut fleet = Fleet::new(2);
    fleet.provider.lifetime = 36_000;
    let expired = fleet.expired_session();
    let [here, there] = ["b", "c"].map(|user| fleet.log_in(user));
    fleet.cut_off = Some(0);
    fleet.run_for(5_000);

    let start = fleet.now;
    fleet.ask(0, "/oauth2/logout", &here);
    assert_eq!(fleet.ask(0, "/", &expired).user(), Ok("a"));
    assert!(fleet.now - start <= 4 * STEP);

    fleet.ask(1, "/oauth2/logout", &there);
    fleet.skip(3 * MINUTE);
    assert_eq!(fleet.ask(0, "/", &there).user(), Ok("c"));

    fleet.cut_off = None;
    fleet.run_for(5_000);
    assert_eq!(fleet.ask(0, "/", &there).user(), Err(Code::LoggedOut));
    assert_eq!(fleet.ask(1, "/", &here).user(), Err(Code::LoggedOut));
}

#[test]
fn no_copy_of_a_refresh_outlasts_fifteen_minutes() {
    let mut fleet = Fleet::new(3);
    fleet.etcd.extra_life = 60 * MINUTE;
    let old = fleet.expired_session();
    let new = fleet.ask(0, "/", &old).cookie();
    fleet.skip(14 * MINUTE);
    assert_eq!(fleet.ask(1, "/", &old).cookie(), new);

    fleet.skip(MINUTE + 10_000);
    for replica in 0..3 {
        assert_eq!(fleet.ask(replica, "/", &old).user(), Err(Code::RefreshRefused));
    }
}

#[test]
fn a_refresh_leaves_the_store_soon_after_its_cookies_are_shown() {
    let mut fleet = Fleet::new(3);
    let old = fleet.expired_session();
    let new = fleet.ask(0, "/", &old).cookie();
    assert_eq!(fleet.ask(0, "/", &new).user(), Ok("a"));
    fleet.skip(20_000);
    assert_eq!(fleet.ask(1, "/", &old).cookie(), new);

    fleet.skip(20_000);
    assert_eq!(fleet.ask(2, "/", &old).user(), Err(Code::RefreshRefused));
}

#[test]
fn a_new_replica_loads_no_more_than_its_table_holds_and_lets_nobody_back_in() {
    const EACH: u64 = 30_000;
    let mut fleet = Fleet::new(0);
    let logouts: Vec<_> =
        (0..3 * EACH).map(|n| (RevocationKey::session(&n.to_string()), START - n)).collect();
    // Each of these brings a third of them to the store.
    for own in logouts.chunks(EACH as usize).rev() {
        fleet.replicas = vec![replica()];
        fleet.replicas[0].logout_table().insert(own).unwrap();
        fleet.run_for(STEP);
    }

    fleet.now += 2 * MINUTE;
    fleet.replicas = vec![replica()];
    fleet.etcd.values_read = 0;
    fleet.run_for(STEP);
    assert!(fleet.etcd.values_read < logouts.len() / 24, "{}", fleet.etcd.values_read);

    let table = fleet.replicas[0].logout_table();
    assert!(logouts.iter().all(|&(key, at)| table.is_revoked(key, at)));
    assert!(!table.is_revoked(RevocationKey::session("other"), START - EACH));
}
