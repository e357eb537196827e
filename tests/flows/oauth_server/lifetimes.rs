//! How long what the server hands out lasts.

use serde_json::json;

use super::client::{CLIENT, fleet};
use oidc_gate::internals::error::Code;

#[test]
fn a_consent_page_lasts_ten_minutes_and_a_code_one() {
    let fleet = &mut fleet(json!({}));
    let consent = CLIENT.consent_form(fleet);
    let [early, late] = [CLIENT.code(fleet), CLIENT.code(fleet)];
    fleet.run_for(59_000);
    assert!(CLIENT.redeem(fleet, &early).is_ok());
    fleet.run_for(1_000);
    assert_eq!(CLIENT.redeem(fleet, &late), Err(Code::InvalidGrant));
    fleet.skip(540_000);
    assert_eq!(CLIENT.allow(fleet, &consent).err(), Some(Code::LoginStale));
}

#[test]
fn an_access_token_ends_on_time_although_it_is_cached() {
    let fleet = &mut fleet(json!({}));
    let tokens = CLIENT.tokens(fleet);
    fleet.run_for(29_000);
    assert_eq!([(); 2].map(|()| CLIENT.call(fleet, &tokens)), [Ok(()); 2]);
    fleet.run_for(1_000);
    assert_eq!(CLIENT.call(fleet, &tokens), Err(Code::TokenExpired));
}

#[test]
fn a_spent_refresh_token_works_for_a_moment_and_then_ends_the_grant() {
    let fleet = &mut fleet(json!({}));
    let first = CLIENT.tokens(fleet);
    let second = CLIENT.refresh(fleet, &first).unwrap();
    fleet.run_for(19_000);
    let parallel = CLIENT.at(1).refresh(fleet, &first).unwrap();
    let third = CLIENT.refresh(fleet, &parallel).unwrap();
    assert_eq!([&second, &third].map(|tokens| CLIENT.call(fleet, tokens)), [Ok(()); 2]);
    assert!(fleet.provider.redeemed.values().all(|&times| times == 1));

    fleet.run_for(1_000);
    assert_eq!(CLIENT.at(1).refresh(fleet, &first), Err(Code::InvalidGrant));
    fleet.run_for(1_000);
    assert_eq!(CLIENT.call(fleet, &third), Err(Code::LoggedOut));
    assert_eq!(CLIENT.refresh(fleet, &third), Err(Code::InvalidGrant));
}

#[test]
fn a_grant_ends_with_the_lifetime_of_a_session_or_when_it_lies_idle() {
    let fleet = &mut fleet(json!({"lifetime_s": 900, "idle_s": 400}));
    let [mut used, idle] = [CLIENT.tokens(fleet), CLIENT.tokens(fleet)];
    for _ in 0..2 {
        fleet.skip(400_000);
        used = CLIENT.refresh(fleet, &used).unwrap();
    }
    assert_eq!(CLIENT.refresh(fleet, &idle), Err(Code::InvalidGrant));
    fleet.skip(100_000);
    assert_eq!(CLIENT.refresh(fleet, &used), Err(Code::InvalidGrant));
}
