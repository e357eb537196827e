//! Requests that reach another replica, or other settings, than the one before.

use serde_json::json;

use super::client::{CLIENT, Client, fleet, parameter};
use crate::world::SECRET;
use oidc_gate::internals::error::Code;

#[test]
fn each_step_may_reach_another_replica_whatever_the_length_of_the_state() {
    let fleet = &mut fleet(json!({}));
    for length in [1, 300, 400, 500, 1_000, 1_500] {
        let state: String = "{a b}".chars().cycle().take(length).collect();
        let client = Client { state: &state, ..CLIENT };
        let callback = client.authorize(fleet);
        let consent = client.at(1).come_back(fleet, &callback).unwrap();
        let back = client.allow(fleet, &consent).unwrap();
        assert_eq!(parameter(&back, "state"), state);
        assert!(client.at(1).redeem(fleet, &parameter(&back, "code")).is_ok());
    }
}

#[test]
fn the_longest_state_works_at_one_replica() {
    let (fleet, state) = (&mut fleet(json!({})), "{".repeat(2_048));
    let consent = Client { state: &state, ..CLIENT }.consent_form(fleet);
    assert_eq!(parameter(&CLIENT.allow(fleet, &consent).unwrap(), "state"), state);
}

#[test]
fn a_new_secret_keeps_grants_and_what_is_spent_of_them() {
    let fleet = &mut fleet(json!({}));
    let id = CLIENT.register(fleet);
    let client = Client { id: &id, ..CLIENT };
    let first = client.tokens(fleet);
    fleet.settings["session"]["secrets"] = json!([SECRET.to_uppercase(), SECRET]);
    (0..2).for_each(|replica| fleet.start(replica));

    assert_eq!(client.call(fleet, &first), Ok(()));
    let second = client.refresh(fleet, &first).unwrap();
    let third = client.at(1).refresh(fleet, &second).unwrap();
    fleet.run_for(20_000);
    assert_eq!(client.at(1).refresh(fleet, &first), Err(Code::InvalidGrant));
    assert_eq!(client.at(1).refresh(fleet, &third), Err(Code::InvalidGrant));
}

#[test]
fn a_lost_answer_of_the_store_is_no_reuse_of_a_code() {
    let fleet = &mut fleet(json!({}));
    let consent = CLIENT.consent_form(fleet);
    let code = parameter(&CLIENT.allow(fleet, &consent).unwrap(), "code");
    fleet.loses_an_answer = true;
    let tokens = CLIENT.redeem(fleet, &code).unwrap();
    assert!(!fleet.loses_an_answer);
    assert_eq!(CLIENT.call(fleet, &tokens), Ok(()));
}
