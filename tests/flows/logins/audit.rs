//! The audit lines of logins, of all that ends them, and of impersonation.

use serde_json::{Value, json};

use crate::fleet::Fleet;
use crate::log_lines;
use crate::provider::ISSUER;
use crate::world::World;
use oidc_gate::internals::http::form;

fn audited() -> Vec<Value> {
    let parse = |line: &String| serde_json::from_str(line.strip_prefix("oidc-gate: audit ")?).ok();
    log_lines::all().iter().filter_map(parse).collect()
}

#[test]
fn a_login_and_a_failed_one_each_write_one_line() {
    let mut world = World::new(1, json!({}));
    let user = "a\"{}";
    let (callback, cookie) = world.begin_login(user);
    let headers = [("cookie", cookie.as_bytes()), ("x-request-id", b"r1")];
    world.ask(&callback, &headers);
    world.ask(&format!("{callback}&error=access_denied"), &headers);
    world.ask(&callback, &[]);

    let expected = json!([
        {"event": "login", "request_id": "r1", "host": "app.test", "provider": "default", "user": user, "sub": user},
        {"event": "login_failed", "request_id": "r1", "host": "app.test", "provider": "default", "error": "login_denied"},
        {"event": "login_failed", "host": "app.test", "error": "login_stale"},
    ]);
    assert_eq!(Value::from(audited()), expected);
}

#[test]
fn a_flood_of_failures_does_not_hide_an_impersonation() {
    let rule = json!({"roles": ["sudo"], "users": ["b"]});
    let mut world = World::new(1, json!({"impersonation": [rule]}));
    for _ in 0..2000 {
        world.ask("/oauth2/callback", &[]);
    }
    assert!(audited().len() <= 1000);

    let token = world.provider.token("a", world.now, json!({"roles": ["sudo"]}));
    let bearer = format!("Bearer {token}");
    world.ask(
        "/",
        &[
            ("authorization", bearer.as_bytes()),
            ("impersonate-user", b"b"),
            ("x-request-id", b"r1"),
        ],
    );
    let expected = json!({"event": "impersonation", "request_id": "r1", "host": "app.test", "provider": "default", "user": "a", "as": "b"});
    assert_eq!(audited().last(), Some(&expected));
}

/// The lines that one request writes, without the fields that all must have.
fn lines_of(fleet: &mut Fleet, target: &str, header: (&str, &str), body: Option<&str>) -> Value {
    log_lines::start();
    let headers = [(header.0, header.1.as_bytes()), ("x-request-id", b"r1")];
    let sent = fleet.send(0, target, &headers, body);
    assert_eq!(fleet.outcome(sent).failure.map(|failure| failure.cause), None);

    let mut lines = audited();
    for line in lines.iter_mut().map(|line| line.as_object_mut().unwrap()) {
        let common = ["request_id", "host", "provider"].map(|name| line.remove(name).unwrap());
        assert_eq!(common, ["r1", "app.test", "default"]);
    }
    lines.into()
}

#[test]
fn each_way_to_log_out_writes_one_line_once() {
    let fleet = &mut Fleet::new(1);
    let [first, second, third, _] =
        ["s1", "s2", "s3", "s4"].map(|sid| fleet.log_in(0, "a", Some(sid)));
    fleet.log_in(0, "a", Some("s5"));
    let events = json!({"http://schemas.openid.net/event/backchannel-logout": {}});
    let token = fleet.token("a", json!({"sid": "s5", "jti": "1", "events": events}));
    let body = form(&[("logout_token", token)]);

    let known = |by, sid| json!({"event": "logout", "by": by, "user": "a", "sub": "a", "sid": sid});
    for (target, cookie, body, expected) in [
        ("/oauth2/logout", first.as_str(), None, known("user", "s1")),
        ("/front", &second, None, known("frontchannel", "s2")),
        ("/front?sid=s3", &third, None, known("frontchannel", "s3")),
        ("/front?sid=s4", "", None, json!({"event": "logout", "by": "frontchannel", "sid": "s4"})),
        (
            "/oauth2/backchannel-logout",
            "",
            Some(body.as_str()),
            json!({"event": "logout", "by": "backchannel", "sub": "a", "sid": "s5"}),
        ),
    ] {
        assert_eq!(
            lines_of(fleet, target, ("cookie", cookie), body),
            json!([expected]),
            "{target}"
        );
        assert_eq!(lines_of(fleet, target, ("cookie", cookie), body), json!([]), "{target} again");
    }
}

#[test]
fn an_operators_order_and_a_security_event_each_write_one_line() {
    let fleet = &mut Fleet::with(
        1,
        json!({
            "providers": [{"issuer": ISSUER, "client_id": "app", "security_events": {"audiences": ["events"]}}],
            "paths": {"security_events": "/events"},
            "revocation": {"operators": {"users": ["olivia"]}},
        }),
    );
    let operator = format!("Bearer {}", fleet.token("olivia", json!({})));
    assert_eq!(
        lines_of(
            fleet,
            "/oauth2/end-sessions",
            ("authorization", &operator),
            Some(r#"{"user": "a"}"#)
        ),
        json!([{"event": "end_sessions", "user": "olivia", "target_user": "a"}])
    );

    let events =
        json!({"https://schemas.openid.net/secevent/risc/event-type/account-disabled": {}});
    let token = fleet.token("b", json!({"aud": "events", "jti": "1", "events": events}));
    assert_eq!(
        lines_of(fleet, "/events", ("content-type", "application/secevent+jwt"), Some(&token)),
        json!([{"event": "security_event", "type": "account-disabled", "sub": "b"}])
    );
}
