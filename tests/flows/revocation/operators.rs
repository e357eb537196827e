//! Whom an operator's order reaches.

use serde_json::{Value, json};
use sha2::{Digest as _, Sha256};

use super::OUT;
use crate::fleet::Fleet;
use crate::provider::ISSUER;
use crate::world::Seen;
use oidc_gate::internals::error::Code;
use oidc_gate::internals::worker::OpenStreams;

const KEY: &str = "the key of Ada";

fn order(fleet: &mut Fleet, user: &str) {
    fleet.order(0, &fleet.token("operator", json!({})), json!({"user": user}));
    fleet.run_for(1_000);
}

fn show_key(fleet: &mut Fleet) -> Result<(), Code> {
    let sent = fleet.send(0, "/", &[("x-api-key", KEY.as_bytes())], None);
    fleet.outcome(sent).user().map(drop)
}

#[test]
fn a_user_whose_address_is_unverified_goes_by_the_name_that_the_app_gets() {
    let provider = json!({"issuer": ISSUER, "client_id": "app", "user_claim": ["email", "sub"]});
    let fleet = &mut Fleet::with(1, json!({"providers": [provider]}));
    fleet.provider.id_claims = json!({"email": "a@b.test", "email_verified": false});
    let cookie = fleet.log_in(0, "a", None);
    assert_eq!(fleet.ask(0, "/", &cookie).user(), Ok("a"));

    order(fleet, "a");
    assert_eq!(fleet.ask(0, "/", &cookie).user(), OUT);
}

#[test]
fn a_key_stays_revoked_in_any_case_and_whatever_becomes_of_the_providers() {
    let hash = base16ct::lower::encode_string(&Sha256::digest(KEY));
    let keys = json!({"keys": [{"sha256": hash, "user": "Ada@Example.com"}]});
    let fleet = &mut Fleet::with(1, json!({"api_keys": keys}));
    assert_eq!(show_key(fleet), Ok(()));
    order(fleet, "ada@example.com");
    assert_eq!(show_key(fleet), Err(Code::ApiKeyRefused));

    fleet.settings["providers"] = Value::from([json!({"issuer": ISSUER, "client_id": "other"})]);
    fleet.start(0);
    assert_eq!(show_key(fleet), Err(Code::ApiKeyRefused));
}

#[test]
fn a_keys_stream_closes_though_it_opened_after_the_order() {
    let hash = base16ct::lower::encode_string(&Sha256::digest(KEY));
    let revocation = json!({"operators": {"users": ["operator"]}, "close_streams": true});
    let keys = json!({"keys": [{"sha256": hash, "user": "ada"}]});
    let fleet = &mut Fleet::with(2, json!({"api_keys": keys, "revocation": revocation}));
    fleet.replicas[1].is_cut_off = true;
    order(fleet, "ada");
    let sent = fleet.send(1, "/", &[("x-api-key", KEY.as_bytes())], None);
    let mut streams = OpenStreams::default();
    streams.add(7, fleet.outcome(sent).closed_with.unwrap(), fleet.now);

    fleet.replicas[1].is_cut_off = false;
    fleet.run_for(5_000);
    assert_eq!(streams.take_ended(&fleet.revocations(1), fleet.now), [7]);
}

#[test]
fn the_same_sub_at_another_issuer_is_another_user() {
    const OTHER: &str = "https://other.test";
    let providers = json!([
        {"name": "one", "issuer": ISSUER, "client_id": "app"},
        {"name": "other", "issuer": OTHER, "audiences": ["app"], "jwks_uri": format!("{OTHER}/keys")},
    ]);
    let fleet = &mut Fleet::with(1, json!({"providers": providers}));
    let issuers = [("a", ISSUER), ("b", ISSUER), ("a", OTHER), ("b", OTHER)];
    let tokens = issuers.map(|(user, issuer)| fleet.token(user, json!({"iss": issuer})));
    fleet.log_out_by_backchannel(0, json!({"sub": "a"}));
    fleet.order(0, &fleet.token("operator", json!({})), json!({"sub": "b", "provider": "one"}));
    fleet.run_for(1_000);

    let shown = tokens.map(|token| fleet.show_token(0, &token));
    assert_eq!(shown.each_ref().map(Seen::user), [OUT, OUT, Ok("a"), Ok("b")]);
}
