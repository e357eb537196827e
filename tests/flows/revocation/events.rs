//! Security events. `integration/` has their shapes.

use serde_json::{Value, json};

use super::OUT;
use crate::fleet::{Fleet, MINUTE};
use crate::provider::ISSUER;
use crate::world::Seen;
use oidc_gate::internals::limits;
use oidc_gate::internals::revocation::{Ending, Key};

fn fleet() -> Fleet {
    let provider = json!({"issuer": ISSUER, "client_id": "app", "security_events": {}});
    Fleet::with(1, json!({"providers": [provider], "paths": {"security_events": "/events"}}))
}

fn revoke_session(fleet: &mut Fleet, subject: Value) {
    let events = json!({"https://schemas.openid.net/secevent/caep/event-type/session-revoked": {}});
    let token = fleet.token("", json!({"events": events, "sub_id": subject, "jti": "1"}));
    let sent = fleet.send(0, "/events", &[], Some(&token));
    assert_eq!(fleet.outcome(sent).failure.map(|failure| failure.cause), None);
    fleet.run_for(1_000);
}

#[test]
fn a_revoked_session_may_be_any_of_the_users_that_has_no_sid() {
    for user in [
        json!({"format": "email", "email": "a@b"}),
        json!({"format": "iss_sub", "iss": ISSUER, "sub": "a@b"}),
    ] {
        let fleet = &mut fleet();
        let cookies = [None, Some("s"), Some("other")].map(|sid| fleet.log_in(0, "a@b", sid));
        revoke_session(fleet, json!({"user": user, "session": {"format": "opaque", "id": "s"}}));
        let later = fleet.log_in(0, "a@b", None);

        let [without_sid, named, other] = cookies.map(|cookie| fleet.ask(0, "/", &cookie));
        assert_eq!([without_sid.user(), named.user(), other.user()], [OUT, OUT, Ok("a@b")]);
        assert_eq!(fleet.ask(0, "/", &later).user(), Ok("a@b"));
    }
}

#[test]
fn only_what_ends_a_whole_user_is_kept_longer_than_a_logout() {
    let fleet = &mut fleet();
    let lasting = json!({"exp": fleet.now / 1000 + 100 * 86_400});
    let token = fleet.token("a", lasting);
    revoke_session(fleet, json!({"format": "iss_sub", "iss": ISSUER, "sub": "a"}));
    revoke_session(fleet, json!({"session": {"format": "opaque", "id": "s"}}));

    fleet.now += 8 * 24 * 60 * MINUTE;
    fleet.start(0);
    assert_eq!(fleet.show_token(0, &token).user(), OUT);
    assert_eq!(fleet.revocations(0).count(), 1);
}

#[test]
fn events_about_one_account_take_bounded_room() {
    let fleet = &mut fleet();
    let account = Some(Key::subject("a"));
    let keys = (0..limits::QUOTA_RECORDS - 2).map(|n| Key::sid(&n.to_string())).collect();
    fleet.revocations(0).end(0, &Ending { keys, account, ..Ending::default() }).unwrap();
    let lasting = fleet.token("a", json!({"exp": fleet.now / 1000 + 100 * 86_400}));

    let user = json!({"format": "iss_sub", "iss": ISSUER, "sub": "a"});
    for n in 0..10 {
        let session = json!({"format": "opaque", "id": format!("s{n}")});
        revoke_session(fleet, json!({"user": user, "session": session}));
        revoke_session(fleet, user.clone());
    }
    assert!(fleet.revocations(0).count() <= limits::QUOTA_RECORDS as usize + 10);

    fleet.now += 8 * 24 * 60 * MINUTE;
    fleet.start(0);
    assert_eq!(fleet.show_token(0, &lasting).user(), OUT);
}

#[test]
fn events_do_not_date_a_later_order_ahead() {
    let fleet = &mut fleet();
    for session in ["s", "t"] {
        let user = json!({"format": "email", "email": "a@b"});
        revoke_session(
            fleet,
            json!({"user": user, "session": {"format": "opaque", "id": session}}),
        );
    }
    fleet.order(0, &fleet.token("operator", json!({})), json!({"user": "a@b"}));
    fleet.run_for(2_000);
    assert_eq!(fleet.show_token(0, &fleet.token("a@b", json!({}))).user(), Ok("a@b"));
}
