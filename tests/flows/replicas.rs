//! The bounds in time that hold among replicas which share a store.

use crate::fleet::{Fleet, MINUTE};
use crate::world::Seen;
use oidc_gate::internals::error::Code;

fn expired_session(fleet: &mut Fleet) -> String {
    let cookie = fleet.log_in(0, "a", None);
    fleet.skip(5 * MINUTE + 10_000);
    fleet.provider.lifetime = 36_000;
    cookie
}

#[test]
fn a_logout_holds_everywhere_within_two_seconds() {
    let mut fleet = Fleet::new(3);
    // The logout comes at a different point between two polls each time.
    for round in 0..6 {
        let cookie = fleet.log_in(0, "a", None);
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
    let expired = expired_session(&mut fleet);
    let [here, there] = ["b", "c"].map(|user| fleet.log_in(0, user, None));
    fleet.replicas[0].is_cut_off = true;
    fleet.run_for(5_000);

    let start = fleet.now;
    fleet.ask(0, "/oauth2/logout", &here);
    assert_eq!(fleet.ask(0, "/", &expired).user(), Ok("a"));
    assert!(fleet.now - start <= 100);

    fleet.ask(1, "/oauth2/logout", &there);
    fleet.skip(3 * MINUTE);
    assert_eq!(fleet.ask(0, "/", &there).user(), Ok("c"));

    fleet.replicas[0].is_cut_off = false;
    fleet.run_for(5_000);
    assert_eq!(fleet.ask(0, "/", &there).user(), Err(Code::LoggedOut));
    assert_eq!(fleet.ask(1, "/", &here).user(), Err(Code::LoggedOut));
}

#[test]
fn no_copy_of_a_refresh_outlasts_fifteen_minutes() {
    let mut fleet = Fleet::new(3);
    fleet.etcd.extra_life = 60 * MINUTE;
    let old = expired_session(&mut fleet);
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
    let old = expired_session(&mut fleet);
    let new = fleet.ask(0, "/", &old).cookie();
    assert_eq!(fleet.ask(0, "/", &new).user(), Ok("a"));
    fleet.skip(20_000);
    assert_eq!(fleet.ask(1, "/", &old).cookie(), new);

    fleet.skip(20_000);
    assert_eq!(fleet.ask(2, "/", &old).user(), Err(Code::RefreshRefused));
}

#[test]
fn the_loser_of_a_race_to_refresh_does_not_overwrite_the_winner() {
    let mut fleet = Fleet::new(3);
    let old = expired_session(&mut fleet);
    let headers = [("cookie", old.as_bytes())];
    // The first replica loses its lease while its call is on the way, and comes second.
    fleet.provider_delay = 20_000;
    fleet.send(0, "/", &headers, None);
    fleet.run_for(100);
    (fleet.replicas[0].is_cut_off, fleet.provider_delay) = (true, 2);
    fleet.run_for(6_000);
    let new = fleet.ask(1, "/", &old).cookie();
    assert!(new.contains("OAuthHMAC"));

    fleet.replicas[0].is_cut_off = false;
    fleet.run_for(6_000);
    assert_eq!(fleet.provider.redeemed.values().sum::<usize>(), 2);
    (0..3).for_each(|replica| assert_eq!(fleet.ask(replica, "/", &old).cookie(), new));
}
