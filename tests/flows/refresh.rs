//! Refreshes on several workers, and what depends on the clock.

use proptest::prelude::*;
use serde_json::json;

use crate::seeded;
use crate::world::{Seen, World};
use oidc_gate::internals::error::Code;
use oidc_gate::internals::limits::REFRESH_CALL;

const WORKERS: usize = 3;

#[derive(Clone, Debug)]
enum Event {
    /// A worker gets a request with one of the cookie sets handed out so far.
    Arrive(usize, usize),
    /// The same on two workers, the second one between the first one's read and write.
    Race(usize, usize),
    Tick(usize),
    Deliver(usize),
    Wait(u64),
}

fn event() -> impl Strategy<Value = Event> {
    prop_oneof![
        (0..WORKERS, 0..8_usize).prop_map(|(worker, cookies)| Event::Arrive(worker, cookies)),
        (0..WORKERS, 0..8_usize).prop_map(|(worker, cookies)| Event::Race(worker, cookies)),
        (0..WORKERS).prop_map(Event::Tick),
        (0..WORKERS).prop_map(Event::Tick),
        (0..4_usize).prop_map(Event::Deliver),
        (1..200_u64).prop_map(Event::Wait),
    ]
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn no_interleaving_redeems_a_token_twice(events in prop::collection::vec(event(), 20..100)) {
        let mut world = World::new(WORKERS, json!({}));
        world.provider.lifetime = 1;
        let mut jars: Vec<(&str, String)> = ["a", "b"].map(|user| (user, world.log_in(user))).into();
        world.now += 1_000;
        let mut sent = Vec::new();
        for event in events {
            match event {
                Event::Arrive(worker, jar) | Event::Race(worker, jar) => {
                    let (user, cookie) = jars[jar % jars.len()].clone();
                    let headers = [("cookie", cookie.as_bytes())];
                    if matches!(event, Event::Race(..)) {
                        let (id, rival) = world.arrival((worker + 1) % WORKERS, "/", &headers);
                        world.host.before_store.replace(Some(rival));
                        sent.push((id, user));
                    }
                    sent.push((world.send(worker, "/", &headers), user));
                    world.host.before_store.take().into_iter().for_each(|rival| rival());
                }
                Event::Tick(worker) => world.tick(worker),
                Event::Deliver(call) if !world.in_flight.is_empty() => world.deliver(call % world.in_flight.len()),
                Event::Deliver(_) => {}
                Event::Wait(span) => world.now += span,
            }
            for (id, user) in &sent {
                let cookie = world.decisions.borrow().get(id).map(|decision| (*user, decision.cookie()));
                jars.extend(cookie.filter(|jar| !jar.1.is_empty() && !jars.contains(jar)));
            }
        }
        for (id, user) in sent {
            let decision = world.outcome(id);
            prop_assert_eq!(decision.user(), Ok(user));
        }
        prop_assert!(world.provider.redeemed.values().all(|&times| times == 1), "{:?}", world.provider.redeemed);
    }
}

#[test]
fn a_worker_that_dies_holding_a_refresh_is_replaced() {
    let mut world = World::new(2, json!({}));
    let old = world.log_in("a");
    world.now += 300_000;
    world.send(1, "/", &[("cookie", old.as_bytes())]);
    world.workers.pop();

    // Its call could still be answered, so the token must not be redeemed again yet.
    assert_eq!(world.visit(&old).user(), Err(Code::ProviderUnavailable));
    assert!(world.provider.redeemed.is_empty());
    world.now += REFRESH_CALL;
    assert_eq!(world.visit(&old).user(), Ok("a"));
}

#[test]
fn a_logout_during_a_refresh_wins() {
    let mut world = World::new(2, json!({}));
    let old = world.log_in("a");
    world.now += 300_000;
    let refreshing = world.send(1, "/", &[("cookie", old.as_bytes())]);
    world.send(0, "/oauth2/logout", &[("cookie", old.as_bytes())]);
    let decision = world.outcome(refreshing);
    assert_eq!((decision.user(), decision.cookies.len()), (Err(Code::LoggedOut), 0));
}

#[test]
fn refreshing_does_not_prolong_the_lifetime() {
    let mut world = World::new(1, json!({}));
    let mut cookie = world.log_in("a");
    for _ in 0..6 {
        world.now += 86_400_000;
        cookie = world.visit(&cookie).cookie();
    }
    assert_eq!(world.visit(&cookie).user(), Ok("a"));
    world.now += 86_400_000;
    assert_eq!(world.visit(&cookie).user(), Err(Code::SessionExpired));
}
