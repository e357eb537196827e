//! Whom an operator's order reaches.

use serde_json::{Value, json};
use sha2::{Digest as _, Sha256};

use super::OUT;
use crate::fleet::Fleet;
use crate::provider::ISSUER;
use crate::world::Seen;
use oidc_gate::internals::error::Code;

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
