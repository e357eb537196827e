//! What is refused, and what is accepted, when the settings are read.

use serde_json::{Value, json};

use crate::world::settings;
use oidc_gate::internals::config::{Config, TokenSource};

#[test]
fn a_rule_that_cannot_work_is_refused_with_its_place() {
    let route = |route: Value| json!({"routes": [route]});
    let keys = |keys: Value| json!({"api_keys": {"keys": keys}});
    let key = json!({"sha256": "ab".repeat(32), "user": "ci"});
    let deep = (0..20).fold(json!({"roles": ["a"]}), |inner, _| json!({"not": inner}));
    for (changes, expected) in [
        (json!({"require": deep}), "nest at most"),
        (json!({"require": {"any_of": vec![json!({"roles": ["a"]}); 2000]}}), "conditions"),
        (json!({"require": {"any_of": []}}), "require.any_of: is empty"),
        (json!({"require": {"not": {}}}), "require.not: is empty"),
        (json!({"require": {"networks": ["10.0.0.1/8"]}}), "write 10.0.0.0/8"),
        (json!({"require": {"captures": {"name": "$user"}}}), "needs a route whose pattern"),
        (route(json!({"pattern": "/a/**/b"})), "only at the end"),
        (route(json!({"pattern": "/a/*.png"})), "a whole segment"),
        (route(json!({"path": "/a", "access": "denied", "require": {"roles": ["a"]}})), "denied"),
        (route(json!({"path": "/a", "access": "public", "audiences": ["a"]})), "no token"),
        (route(json!({"path": "/a", "audiences": []})), "routes[0].audiences: is empty"),
        (keys(json!([key, key])), "api_keys.keys[1].sha256: occurs twice"),
        (keys(json!([{"sha256": "ogk_hunter2", "user": "ci"}])), "not the key itself"),
        (keys(json!([{"sha256": key["sha256"], "user": "ci", "expires": "2030"}])), "a zone"),
        (json!({"api_keys": {"header": "Cookie", "keys": []}}), "no other use"),
        (json!({"api_keys": {"header": "x-forwarded-user", "keys": []}}), "no other use"),
    ] {
        let error = Config::new(settings(changes), None).err().unwrap().to_string();
        assert!(error.contains(expected) && !error.contains("hunter2"), "{expected}: {error}");
    }
}

#[test]
fn an_extension_may_call_a_resource_and_a_basic_password_may_name_its_header() {
    let route = json!({
        "prefix": "/mcp",
        "resource": "https://app.test/mcp",
        "allowed_origins": ["chrome-extension://abc"],
    });
    let config = Config::new(settings(json!({"routes": [route]})), None).unwrap();
    assert_eq!(config.routes[0].allowed_origins[0].text, "chrome-extension://abc");

    let source = |mut entry: Value| {
        entry["basic_password"] = true.into();
        let config = Config::new(settings(json!({"tokens": [entry]})), None).ok()?;
        Some(matches!(config.tokens[0], TokenSource::BasicPassword))
    };
    assert_eq!(source(json!({"header": "Authorization"})), Some(true));
    assert_eq!(source(json!({"header": "authorization", "prefix": "Basic "})), Some(true));
    assert_eq!(source(json!({"header": "authorization", "prefix": "Bearer "})), None);
    assert_eq!(source(json!({"header": "x-token"})), None);
}
