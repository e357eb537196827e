//! Logins, tokens and logouts that are timed by different clocks.

use serde_json::json;

use super::OUT;
use crate::fleet::{Fleet, MINUTE};
use crate::world::Seen;

#[test]
fn a_logout_by_sub_divides_tokens_by_the_providers_clock() {
    for ahead in [-30_000, 0, 30_000] {
        let mut fleet = Fleet::new(2);
        fleet.provider_ahead = ahead;
        let before = fleet.token("a", json!({}));
        fleet.run_for(1_000);
        fleet.log_out_by_backchannel(0, json!({"sub": "a"}));
        fleet.run_for(1_000);
        let after = fleet.token("a", json!({}));

        assert_eq!(fleet.show_token(1, &before).user(), OUT, "{ahead}");
        assert_eq!(fleet.show_token(1, &after).user(), Ok("a"), "{ahead}");
    }
}

#[test]
fn a_login_that_a_fast_clock_stamped_ends_by_each_kind_of_logout() {
    let mut fleet = Fleet::new(2);
    fleet.replicas[0].ahead = 10_000;
    let cookies = ["a", "b", "c"].map(|user| fleet.log_in(0, user, Some(user)));
    fleet.ask(1, "/oauth2/logout", &cookies[0]);
    fleet.ask(1, "/front?sid=b", "");
    fleet.log_out_by_backchannel(1, json!({"sub": "c"}));
    fleet.run_for(2_000);

    for cookie in cookies {
        (0..2).for_each(|replica| assert_eq!(fleet.ask(replica, "/", &cookie).user(), OUT));
    }
}

#[test]
fn a_new_login_in_a_sid_revives_none_of_its_earlier_tokens() {
    for ahead in [-30_000, 0, 30_000] {
        let mut fleet = Fleet::new(1);
        fleet.provider_ahead = ahead;
        let before = fleet.token("a", json!({"sid": "s"}));
        fleet.log_out_by_backchannel(0, json!({"sid": "s"}));
        fleet.run_for(1_000);
        fleet.log_in(0, "a", Some("s"));
        let after = fleet.token("a", json!({"sid": "s"}));

        assert_eq!(fleet.show_token(0, &before).user(), OUT, "{ahead}");
        assert_eq!(fleet.show_token(0, &after).user(), Ok("a"), "{ahead}");
    }
}

#[test]
fn an_order_allows_for_what_any_replica_has_seen_of_the_providers_clock() {
    let mut fleet = Fleet::new(2);
    fleet.provider_ahead = 30_000;
    let operator = fleet.token("operator", json!({}));
    fleet.skip(MINUTE);
    let token = fleet.token("a", json!({}));
    assert_eq!(fleet.show_token(1, &token).user(), Ok("a"));
    fleet.order(0, &operator, json!({"user": "a"}));

    fleet.skip(MINUTE);
    fleet.start(1);
    (0..2).for_each(|replica| assert_eq!(fleet.show_token(replica, &token).user(), OUT));
    assert_eq!(fleet.show_token(1, &fleet.token("a", json!({}))).user(), Ok("a"));
}

#[test]
fn an_old_order_does_not_blur_the_providers_time_for_a_later_logout() {
    let mut fleet = Fleet::new(1);
    fleet.provider_ahead = -30_000;
    fleet.order(0, &fleet.token("operator", json!({})), json!({"sub": "a"}));
    fleet.skip(2 * MINUTE);
    let before = fleet.token("a", json!({}));
    fleet.log_out_by_backchannel(0, json!({"sub": "a"}));
    fleet.run_for(1_000);

    assert_eq!(fleet.show_token(0, &before).user(), OUT);
    assert_eq!(fleet.show_token(0, &fleet.token("a", json!({}))).user(), Ok("a"));
}

#[test]
fn the_providers_late_echo_of_a_logout_spares_the_login_that_followed() {
    let mut fleet = Fleet::new(1);
    let first = fleet.log_in(0, "a", Some("s"));
    fleet.ask(0, "/oauth2/logout", &first);
    let echo = json!({"sid": "s", "iat": fleet.now / 1000});
    fleet.run_for(2_000);
    let second = fleet.log_in(0, "a", Some("s"));
    fleet.log_out_by_backchannel(0, echo);
    fleet.run_for(1_000);
    assert_eq!(fleet.ask(0, "/", &second).user(), Ok("a"));
}

#[test]
fn a_logout_during_an_outage_is_not_hidden_by_an_earlier_one_from_a_faster_clock() {
    let mut fleet = Fleet::new(2);
    fleet.replicas[0].ahead = 10_000;
    fleet.replicas[1].is_cut_off = true;
    fleet.log_out_by_backchannel(0, json!({"sub": "a"}));
    let cookie = fleet.log_in(0, "a", None);
    fleet.log_out_by_backchannel(1, json!({"sub": "a"}));

    fleet.replicas[1].is_cut_off = false;
    fleet.run_for(5_000);
    assert_eq!(fleet.ask(0, "/", &cookie).user(), OUT);
}
