//! What clients, browsers and etcd hold must open in every later release. Never change the
//! fixture: a new format gets a new file.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Value, json};

use super::client::{CLIENT, Client, Next, fleet, parameter};
use crate::etcd::FakeEtcd;
use crate::fleet::Fleet;
use oidc_gate::internals::error::Code;
use oidc_gate::internals::runtime::Millis;

/// All are of one registered client.
#[derive(Deserialize)]
struct Fixture {
    time_ms: Millis,
    client_id: String,
    /// A login in progress, with a short `state` and with one that needs a cookie.
    callbacks: BTreeMap<String, Next>,
    consent: Next,
    code: String,
    /// Of `long_user`. The code itself is in etcd.
    code_name: String,
    long_user: String,
    /// Its refresh token was spent 20 s ago, and gave `tokens`.
    spent: Value,
    tokens: Value,
    etcd: BTreeMap<String, String>,
}

fn restored() -> (Fleet, Fixture) {
    let fixture: Fixture =
        serde_json::from_str(include_str!("../../fixtures/oauth-server-v1.json")).unwrap();
    let mut fleet = fleet(json!({}));
    (fleet.now, fleet.etcd) = (fixture.time_ms, FakeEtcd::holding(&fixture.etcd));
    (fleet, fixture)
}

#[test]
fn each_stage_of_format_1_goes_on() {
    let (fleet, fixture) = &mut restored();
    let client = Client { id: &fixture.client_id, ..CLIENT };
    assert_eq!(fixture.callbacks.len(), 2);
    for (state, callback) in &fixture.callbacks {
        let consent = client.come_back(fleet, callback).unwrap();
        assert_eq!(parameter(&client.allow(fleet, &consent).unwrap(), "state"), *state);
    }

    let allowed = parameter(&client.allow(fleet, &fixture.consent).unwrap(), "code");
    let long = Client { user: &fixture.long_user, ..client };
    for (client, code) in [(client, &allowed), (client, &fixture.code), (long, &fixture.code_name)]
    {
        let tokens = client.redeem(fleet, code).unwrap();
        assert_eq!(client.call(fleet, &tokens), Ok(()));
    }

    assert_eq!(client.call(fleet, &fixture.tokens), Ok(()));
    let refreshed = client.refresh(fleet, &fixture.tokens).unwrap();
    assert_eq!(client.call(fleet, &refreshed), Ok(()));
    let anew = client.tokens(fleet);
    assert_eq!(client.call(fleet, &anew), Ok(()));
}

#[test]
fn what_format_1_in_etcd_calls_spent_stays_spent() {
    let (fleet, fixture) = &mut restored();
    let client = Client { id: &fixture.client_id, ..CLIENT };
    assert_eq!(client.refresh(fleet, &fixture.spent), Err(Code::InvalidGrant));
    fleet.run_for(1_000);
    assert_eq!(client.call(fleet, &fixture.tokens), Err(Code::LoggedOut));
}
