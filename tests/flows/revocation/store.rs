//! A store that is large, slow, down or has lost its data.

use serde_json::json;

use super::OUT;
use crate::etcd::FakeEtcd;
use crate::fleet::{Fleet, MINUTE, WORKERS};
use crate::world::{SECRET, Seen};
use oidc_gate::internals::error::Code;
use oidc_gate::internals::revocation::Key;

/// More than one reply holds.
const MANY: usize = 10_000;

fn log_out_others(fleet: &mut Fleet, name: &str, count: usize) {
    let keys = (0..count).map(|n| Key::sid(&format!("{name}{n}")));
    fleet.replicas[0].world.end_all(keys.collect());
    fleet.run_for(2_000);
}

fn logged_out(fleet: &mut Fleet, user: &str) -> String {
    let cookie = fleet.log_in(0, user, None);
    fleet.ask(0, "/oauth2/logout", &cookie);
    cookie
}

#[test]
fn running_replicas_restore_a_store_that_was_wiped() {
    let mut fleet = Fleet::new(2);
    let (live, ended) = (fleet.log_in(0, "a", None), logged_out(&mut fleet, "b"));
    log_out_others(&mut fleet, "other", MANY);
    fleet.etcd = FakeEtcd::default();
    fleet.start(0);
    fleet.run_for(3_000);

    fleet.start(1);
    assert_eq!(fleet.ask(1, "/", &ended).user(), OUT);
    assert_eq!(fleet.ask(1, "/", &live).user(), Ok("a"));
    assert!(fleet.revocations(1).count() > MANY);
}

#[test]
fn a_backup_that_others_have_written_to_is_completed() {
    let mut fleet = Fleet::new(2);
    log_out_others(&mut fleet, "early", 300);
    let backup = fleet.etcd.clone();
    let ended = logged_out(&mut fleet, "a");
    fleet.run_for(1_000);
    fleet.replicas[1].is_cut_off = true;
    fleet.etcd = backup;
    fleet.start(0);
    log_out_others(&mut fleet, "late", 300);

    fleet.replicas[1].is_cut_off = false;
    fleet.run_for(5_000);
    assert_eq!(fleet.ask(0, "/", &ended).user(), OUT);
}

#[test]
fn a_poll_and_the_end_of_an_outage_read_only_what_is_new() {
    let mut fleet = Fleet::new(2);
    log_out_others(&mut fleet, "other", 2_000);
    fleet.etcd.values_read = 0;
    fleet.run_for(5_000);
    assert_eq!(fleet.etcd.values_read, 0);

    fleet.replicas[1].is_cut_off = true;
    let ended = logged_out(&mut fleet, "a");
    fleet.skip(2 * MINUTE);
    fleet.replicas[1].is_cut_off = false;
    fleet.run_for(3_000);
    assert_eq!(fleet.ask(1, "/", &ended).user(), OUT);
    assert_eq!(fleet.etcd.values_read, 1);
}

#[test]
fn new_logouts_pass_a_slow_first_load() {
    let mut fleet = Fleet::new(1);
    let cookie = fleet.log_in(0, "a", None);
    log_out_others(&mut fleet, "other", 6 * MANY);
    fleet.store_delay = 400;
    fleet.start(1);
    fleet.ask(1, "/oauth2/logout", &cookie);
    fleet.run_for(1_500);
    assert_eq!(fleet.ask(0, "/", &cookie).user(), OUT);
}

#[test]
fn a_replica_that_knows_nothing_can_refuse_until_it_does() {
    for (when_unknown, expected) in [("admit", Ok("a")), ("refuse", Err(Code::Overloaded))] {
        let mut fleet = Fleet::with(1, json!({"revocation": {"when_unknown": when_unknown}}));
        let (cookie, token) = (fleet.log_in(0, "a", None), fleet.token("a", json!({})));
        fleet.replicas[0].is_cut_off = true;
        fleet.run_for(5_000);
        assert_eq!(fleet.ask(0, "/", &cookie).user(), Ok("a"));

        fleet.start(0);
        assert_eq!(fleet.ask(0, "/", &cookie).user(), expected);
        assert_eq!(fleet.show_token(0, &token).user(), expected);
        fleet.replicas[0].is_cut_off = false;
        fleet.run_for(5_000);
        assert_eq!(fleet.ask(0, "/", &cookie).user(), Ok("a"));
    }
}

#[test]
fn a_new_replica_waits_for_a_restore_that_is_under_way() {
    let mut fleet = Fleet::new(1);
    log_out_others(&mut fleet, "other", 2 * MANY);
    fleet.store_delay = 100;
    fleet.etcd = FakeEtcd::default();
    while !fleet.etcd.has_key_with("/page/") {
        fleet.run_for(10);
    }

    fleet.start(1);
    assert_eq!(fleet.show_token(1, &fleet.token("a", json!({}))).user(), Ok("a"));
    assert_eq!(fleet.revocations(1).count(), 2 * MANY);
}

#[test]
fn a_store_that_comes_back_empty_is_not_taken_at_its_word() {
    let mut fleet = Fleet::with(2, json!({"revocation": {"when_unknown": "refuse"}}));
    let ended = logged_out(&mut fleet, "a");
    fleet.replicas.iter_mut().for_each(|replica| replica.is_cut_off = true);
    fleet.etcd = FakeEtcd::default();
    fleet.start(1);
    fleet.run_for(5_000);

    fleet.replicas[1].is_cut_off = false;
    fleet.run_for(1_500);
    assert_eq!(fleet.ask(1, "/", &ended).user(), Err(Code::Overloaded));
    fleet.replicas[0].is_cut_off = false;
    fleet.run_for(5_000);
    assert_eq!(fleet.ask(1, "/", &ended).user(), OUT);
}

#[test]
fn a_busy_replica_leaves_the_others_a_turn_at_a_slow_store() {
    for batch in [1, 1_000] {
        let session = json!({"etcd": "http://etcd", "shares_with_0_2": false});
        let mut fleet = Fleet::with(2, json!({"session": {"secrets": [SECRET], "store": session}}));
        let cookie = fleet.log_in(0, "a", None);
        fleet.store_delay = 400;
        for step in 0..40 {
            let keys = (0..batch).map(|n| Key::sid(&format!("{step} {n}")));
            fleet.replicas[0].world.end_all(keys.collect());
            if step == 10 {
                fleet.send(1, "/oauth2/logout", &[("cookie", cookie.as_bytes())], None);
            }
            fleet.run_for(200);
        }
        assert_eq!(fleet.ask(0, "/", &cookie).user(), OUT, "{batch}");
    }
}

#[test]
fn an_order_counts_on_its_replica_before_a_slow_store_has_answered() {
    let mut fleet = Fleet::new(1);
    let cookie = fleet.log_in(0, "a", None);
    fleet.store_delay = 1_000;
    fleet.send_order(0, &fleet.token("operator", json!({})), json!({"user": "a"}));
    fleet.run_for(250);
    assert_eq!(fleet.ask(0, "/", &cookie).user(), OUT);
}

#[test]
fn no_worker_admits_an_ended_session_at_any_moment_of_the_first_load() {
    let mut fleet = Fleet::new(1);
    let ended = logged_out(&mut fleet, "a");
    fleet.run_for(1_000);
    for after in (0..200).step_by(20) {
        fleet.start(0);
        fleet.run_for(after);
        for _ in 0..WORKERS {
            assert_eq!(fleet.ask(0, "/", &ended).user(), OUT, "after {after} ms");
        }
    }
}

#[test]
fn a_reload_takes_the_whole_log_to_another_store_and_back() {
    let mut fleet = Fleet::new(1);
    log_out_others(&mut fleet, "other", MANY);
    for (moves, url) in (1..).zip(["http://etcd:2", "http://etcd"]) {
        fleet.settings["session"]["store"]["etcd"] = url.into();
        fleet.reload(0);
        fleet.run_for(5_000);
        log_out_others(&mut fleet, url, 1);

        fleet.start(1);
        fleet.run_for(5_000);
        assert_eq!(fleet.revocations(1).count(), MANY + moves, "{url}");
    }
}

#[test]
fn a_write_whose_answer_is_lost_still_reaches_release_0_2() {
    let mut fleet = Fleet::new(1);
    fleet.loses_an_answer = true;
    log_out_others(&mut fleet, "other", 1);
    assert!(!fleet.loses_an_answer && fleet.etcd.has_key_with("/logout/"));
}
