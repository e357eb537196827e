//! Each way of ending access, against each stage that a grant can be in.

use serde_json::{Value, json};

use super::client::{CLIENT, Client, fleet, parameter};
use crate::fleet::{Fleet, WORKERS};
use crate::world::Seen;
use oidc_gate::internals::error::Code;

/// It comes to the second replica, and is given the cookies of alice's browser.
type Ending = fn(&mut Fleet, &str);

const ENDINGS: [(&str, Ending); 7] = [
    ("logout", |fleet, cookie| drop(fleet.ask(1, "/oauth2/logout", cookie))),
    ("front channel", |fleet, _| drop(fleet.ask(1, "/front?sid=s", ""))),
    ("back channel, sid", |fleet, _| fleet.log_out_by_backchannel(1, json!({"sid": "s"}))),
    ("back channel, sub", |fleet, _| fleet.log_out_by_backchannel(1, json!({"sub": "alice"}))),
    ("order, user", |fleet, _| order(fleet, json!({"user": "alice"}))),
    ("order, sub", |fleet, _| order(fleet, json!({"sub": "alice"}))),
    ("order, sid", |fleet, _| order(fleet, json!({"sid": "s"}))),
];

fn order(fleet: &mut Fleet, order: Value) {
    let header = format!("Bearer {}", fleet.token("olivia", json!({})));
    let headers = [("authorization", header.as_bytes())];
    let sent = fleet.send(1, "/oauth2/end-sessions", &headers, Some(&order.to_string()));
    assert_eq!(fleet.outcome(sent).failure.map(|failure| failure.cause), None);
}

#[test]
fn nothing_from_before_an_ending_gives_a_token_or_passes() {
    for (name, end) in ENDINGS {
        let fleet = &mut fleet(json!({}));
        let bob = Client { user: "bob", ..CLIENT };
        let bystander = bob.tokens(fleet);
        let cookie = fleet.log_in(0, "alice", Some("s"));
        fleet.provider.sid = Some("s".into());
        let consent = CLIENT.consent_form(fleet);
        let code = CLIENT.code(fleet);
        let first = CLIENT.tokens(fleet);
        // The provider need not repeat the `sid` in a refresh.
        fleet.provider.sid = None;
        let refreshed = CLIENT.refresh(fleet, &first).unwrap();
        (0..WORKERS).for_each(|_| assert_eq!(CLIENT.call(fleet, &refreshed), Ok(())));

        fleet.run_for(1_000);
        end(fleet, &cookie);
        fleet.run_for(1_000);
        // A later login must revive none of them, though it has their `sid`.
        fleet.provider.sid = Some("s".into());
        let later = CLIENT.tokens(fleet);
        fleet.start(2);

        for client in [CLIENT.at(2), CLIENT.at(1), CLIENT] {
            assert_eq!(client.call(fleet, &refreshed), Err(Code::LoggedOut), "{name}");
            assert_eq!(client.allow(fleet, &consent).err(), Some(Code::LoggedOut), "{name}");
            assert_eq!(client.redeem(fleet, &code), Err(Code::InvalidGrant), "{name}");
            for tokens in [&first, &refreshed] {
                assert_eq!(client.refresh(fleet, tokens), Err(Code::InvalidGrant), "{name}");
            }
            assert_eq!(client.call(fleet, &later), Ok(()), "{name}");
            assert_eq!(bob.at(client.replica).call(fleet, &bystander), Ok(()), "{name}");
        }
    }
}

#[test]
fn a_client_that_revokes_its_grant_ends_nothing_else_of_the_user() {
    for kind in ["access_token", "refresh_token"] {
        let fleet = &mut fleet(json!({}));
        let cookie = fleet.log_in(0, "alice", Some("s"));
        fleet.provider.sid = Some("s".into());
        let [first, other] = [CLIENT.tokens(fleet), CLIENT.tokens(fleet)];
        let latest = CLIENT.refresh(fleet, &first).unwrap();
        CLIENT.at(1).revoke(fleet, &first[kind]);
        fleet.run_for(1_000);

        assert_eq!(CLIENT.call(fleet, &latest), Err(Code::LoggedOut));
        assert_eq!(CLIENT.refresh(fleet, &latest), Err(Code::InvalidGrant));
        assert_eq!(CLIENT.call(fleet, &other), Ok(()));
        assert_eq!(fleet.ask(0, "/", &cookie).user(), Ok("alice"));
    }
}

#[test]
fn a_consent_form_that_is_sent_twice_gives_tokens_once() {
    let fleet = &mut fleet(json!({}));
    let consent = CLIENT.consent_form(fleet);
    let [one, two] = [(); 2].map(|()| parameter(&CLIENT.allow(fleet, &consent).unwrap(), "code"));
    assert!(CLIENT.redeem(fleet, &one).is_ok());
    assert_eq!(CLIENT.at(1).redeem(fleet, &two), Err(Code::InvalidGrant));
}

#[test]
fn a_client_whose_redirect_uri_is_taken_off_the_list_gets_no_more_tokens() {
    let fleet = &mut fleet(json!({}));
    let id = CLIENT.register(fleet);
    let client = Client { id: &id, ..CLIENT };
    let (tokens, code) = (client.tokens(fleet), client.code(fleet));
    fleet.settings["oauth_server"] = json!({"redirect_uris": ["https://chat.test/back"]});
    fleet.start(0);

    assert_eq!(client.redeem(fleet, &code), Err(Code::InvalidGrant));
    assert_eq!(client.refresh(fleet, &tokens), Err(Code::InvalidGrant));
}
