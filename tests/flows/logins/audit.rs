//! The audit lines of logins and impersonation.

use serde_json::{Value, json};

use crate::log_lines;
use crate::world::World;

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
    world.ask("/", &[("authorization", bearer.as_bytes()), ("impersonate-user", b"b")]);
    let expected = json!({"event": "impersonation", "host": "app.test", "provider": "default", "user": "a", "as": "b"});
    assert_eq!(audited().last(), Some(&expected));
}
