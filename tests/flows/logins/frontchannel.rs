//! The logout that a provider's page loads in a frame.

use serde_json::json;

use crate::fleet::Fleet;
use crate::provider::ISSUER;
use crate::world::Seen;
use oidc_gate::internals::error::Code;

#[test]
fn the_sid_alone_ends_its_session_and_tokens_on_every_replica() {
    let mut fleet = Fleet::new(2);
    let [ended, kept] = ["s1", "s2"].map(|sid| fleet.log_in(0, "a", Some(sid)));
    let token = fleet.token("a", json!({"sid": "s1"}));
    assert_eq!(fleet.show_token(0, &token).user(), Ok("a"));

    let frame = fleet.ask(1, &format!("/front?sid=s1&iss={ISSUER}"), "");
    assert!(frame.failure.is_none() && frame.cookies.is_empty());
    fleet.run_for(5_000);
    for replica in 0..2 {
        assert_eq!(fleet.ask(replica, "/", &ended).user(), Err(Code::LoggedOut));
        assert_eq!(fleet.show_token(replica, &token).user(), Err(Code::LoggedOut));
        assert_eq!(fleet.ask(replica, "/", &kept).user(), Ok("a"));
    }

    let again = fleet.log_in(0, "a", Some("s1"));
    assert_eq!(fleet.ask(1, "/", &again).user(), Ok("a"));
}

#[test]
fn another_issuer_or_another_sid_ends_nothing() {
    let mut fleet = Fleet::new(1);
    let cookie = fleet.log_in(0, "a", Some("s1"));
    let foreign = fleet.ask(0, "/front?sid=s1&iss=https://other.test", &cookie);
    assert_eq!(foreign.user(), Err(Code::BadRequest));
    assert!(fleet.ask(0, "/front?sid=s2", &cookie).cookies.is_empty());
    fleet.run_for(5_000);
    assert_eq!(fleet.ask(0, "/", &cookie).user(), Ok("a"));
}

#[test]
fn without_a_sid_the_cookies_say_which_session() {
    let mut fleet = Fleet::new(1);
    let [ended, kept] = [(); 2].map(|()| fleet.log_in(0, "a", None));
    let frame = fleet.ask(0, "/front", &ended);
    assert!(!frame.cookies.is_empty() && frame.cookie().is_empty());
    fleet.run_for(5_000);
    assert_eq!(fleet.ask(0, "/", &ended).user(), Err(Code::LoggedOut));
    assert_eq!(fleet.ask(0, "/", &kept).user(), Ok("a"));
}
