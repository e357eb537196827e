//! Logins and logouts that meet in awkward orders.

use serde_json::json;

use super::OUT;
use crate::fleet::{Fleet, MINUTE, WORKERS};
use crate::world::{SECRET, Seen};
use oidc_gate::internals::error::Code;
use oidc_gate::internals::limits;
use oidc_gate::internals::revocation::{Ending, Key};

#[test]
fn a_logout_between_the_providers_answer_and_our_cookies_fails_the_login() {
    for (replica, after) in [(0, 700), (1, 700), (1, 950)] {
        let mut fleet = Fleet::new(2);
        fleet.run_for(200);
        fleet.provider_delay = 1_000;
        let callback = fleet.send_callback(0, "a", Some("s"));
        fleet.run_for(after);
        fleet.log_out_by_backchannel(replica, json!({"sub": "a", "sid": "s"}));

        let done = fleet.outcome(callback);
        assert_eq!(done.failure.as_ref().map(|failure| failure.code), OUT.err());
        assert!(!done.cookie().contains("OAuthHMAC"));
    }
}

#[test]
fn a_sid_can_be_used_again_at_once_on_another_replica_and_be_ended_again() {
    let mut fleet = Fleet::new(2);
    let first = fleet.log_in(1, "a", Some("s"));
    fleet.ask(1, "/oauth2/logout", &first);
    let second = fleet.log_in(0, "a", Some("s"));
    let token = fleet.token("a", json!({"sid": "s"}));
    for replica in [1, 0] {
        assert_eq!(fleet.show_token(replica, &token).user(), Ok("a"));
        assert_eq!(fleet.ask(replica, "/", &second).user(), Ok("a"));
    }

    fleet.ask(1, "/front?sid=s", "");
    fleet.run_for(2_000);
    assert_eq!(fleet.ask(0, "/", &second).user(), OUT);
    assert_eq!(fleet.show_token(0, &token).user(), OUT);
}

#[test]
fn a_front_channel_logout_during_an_outage_takes_effect_everywhere_afterwards() {
    let mut fleet = Fleet::new(2);
    let cookie = fleet.log_in(0, "a", Some("s"));
    fleet.run_for(1_000);
    fleet.replicas[1].is_cut_off = true;
    fleet.start(1);
    assert!(fleet.ask(1, "/front?sid=s", "").failure.is_none());

    fleet.skip(3 * MINUTE);
    fleet.replicas[1].is_cut_off = false;
    fleet.run_for(3_000);
    assert_eq!(fleet.ask(0, "/", &cookie).user(), OUT);
}

#[test]
fn cookies_that_had_ended_end_no_later_login_with_their_sid() {
    let session = json!({"secrets": [SECRET], "idle_s": 60, "store": {"etcd": "http://etcd"}});
    let mut fleet = Fleet::with(2, json!({"session": session}));
    let idle = fleet.log_in(0, "a", Some("s"));
    fleet.skip(2 * MINUTE);
    let logged_out = fleet.log_in(0, "a", Some("s"));
    fleet.log_out_by_backchannel(0, json!({"sid": "s"}));
    let later = fleet.log_in(0, "a", Some("s"));

    fleet.ask(1, "/oauth2/logout", &idle);
    fleet.ask(1, "/oauth2/logout", &logged_out);
    fleet.run_for(2_000);
    assert_eq!(fleet.ask(0, "/", &later).user(), Ok("a"));
}

#[test]
fn a_new_cookie_secret_revives_no_token() {
    let mut fleet = Fleet::new(1);
    let token = fleet.token("a", json!({}));
    fleet.log_out_by_backchannel(0, json!({"sub": "a"}));

    fleet.settings["session"]["secrets"] = json!([SECRET.to_uppercase()]);
    fleet.start(0);
    assert_eq!(fleet.show_token(0, &token).user(), OUT);
}

#[test]
fn an_account_that_logs_out_in_a_loop_takes_bounded_room_and_ends_only_its_own() {
    let mut fleet = Fleet::with(1, json!({"session": {"secrets": [SECRET]}}));
    let other = fleet.log_in(0, "b", Some("b"));
    let revocations = fleet.revocations(0);
    let account = Some(Key::subject("a"));
    for round in 0..limits::QUOTA_RECORDS / 100 * 2 {
        let keys = (0..100).map(|n| Key::sid(&format!("{round} {n}"))).collect();
        revocations.end(0, &Ending { keys, account, ..Ending::default() }).unwrap();
    }
    assert!(revocations.count() <= limits::QUOTA_RECORDS as usize + 5);

    let rest =
        |n: u64| Ending { keys: vec![Key::sid(&n.to_string())], account, ..Ending::default() };
    (0..100).for_each(|n| _ = revocations.end(0, &rest(n)).unwrap());
    let last = fleet.log_in(0, "a", Some("last"));
    fleet.ask(0, "/oauth2/logout", &last);
    fleet.run_for(300);
    assert_eq!(fleet.ask(0, "/", &last).user(), OUT);
    assert_eq!(fleet.ask(0, "/", &other).user(), Ok("b"));

    // Cookies that are over end nothing more, even then.
    let newest = fleet.log_in(0, "a", Some("newest"));
    fleet.ask(0, "/", &last);
    fleet.run_for(300);
    assert_eq!(fleet.ask(0, "/", &newest).user(), Ok("a"));
}

#[test]
fn one_logout_serves_two_named_instances_that_share_a_domain() {
    let store = json!({"etcd": "http://etcd"});
    let session = json!({"secrets": [SECRET], "domain": "app.test", "store": store});
    let mut fleet = Fleet::with(1, json!({"session": session}));
    fleet.settings["name"] = "other".into();
    fleet.start(1);
    let cookie = fleet.log_in(0, "a", None);
    assert_eq!(fleet.ask(1, "/", &cookie).user(), Ok("a"));

    fleet.ask(0, "/oauth2/logout", &cookie);
    fleet.run_for(1_000);
    assert_eq!(fleet.ask(1, "/", &cookie).user(), OUT);
}

#[test]
fn a_longer_lifetime_revives_no_session_whose_logout_is_forgotten() {
    let mut fleet = Fleet::new(1);
    let first = fleet.log_in(0, "a", Some("s"));
    fleet.skip(6 * MINUTE);
    let refreshed = fleet.ask(0, "/", &first).cookie();
    fleet.log_out_by_backchannel(0, json!({"sid": "s"}));

    fleet.now += 8 * 24 * 60 * MINUTE;
    fleet.settings["session"]["lifetime_s"] = (30 * 86_400).into();
    fleet.start(0);
    assert_eq!(fleet.ask(0, "/", &refreshed).user(), Err(Code::SessionExpired));
}

#[test]
fn no_worker_refreshes_a_session_that_has_just_been_logged_out() {
    let mut fleet = Fleet::new(1);
    let (cookie, other) = (fleet.log_in(0, "a", None), fleet.token("b", json!({"exp": u32::MAX})));
    fleet.skip(6 * MINUTE);
    (0..WORKERS).for_each(|_| assert_eq!(fleet.show_token(0, &other).user(), Ok("b")));
    fleet.ask(0, "/oauth2/logout", &cookie);
    (0..WORKERS).for_each(|_| assert_eq!(fleet.ask(0, "/", &cookie).user(), OUT));
    assert!(fleet.provider.redeemed.is_empty());
}
