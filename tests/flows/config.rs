//! A bad configuration is refused with its path and its cause.

use serde_json::{Value, json};

use crate::world::{SECRET, settings};
use oidc_gate::internals::config::Config;

fn load(settings: &Value) -> Result<Config, String> {
    let environment = |name: &str| (name == "SHORT").then(|| format!("{}\n", "x".repeat(31)));
    Config::from_json(settings.to_string().as_bytes(), Some(&environment))
        .map_err(|error| error.to_string())
}

fn provider(changes: Value) -> Value {
    let mut provider = settings(json!({}))["providers"][0].take();
    provider.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    json!({"providers": [provider]})
}

#[track_caller]
fn assert_refused(cases: impl IntoIterator<Item = (Value, &'static str)>) {
    for (changes, expected) in cases {
        let error = load(&settings(changes.clone()))
            .err()
            .unwrap_or_else(|| panic!("{changes} was accepted"));
        assert!(error.starts_with(expected), "{changes}: {error}");
        assert!(!error.contains(SECRET), "{error}");
    }
}

#[test]
fn mistakes_of_form_are_located() {
    assert_refused([
        (json!({"rotues": []}), r#"rotues: unknown key; did you mean "routes"?"#),
        (
            json!({"routes": [{"prefix": "/", "require": {"role": ["a"]}}]}),
            r#"routes[0].require.role: unknown key; did you mean "roles"?"#,
        ),
        (
            json!({"routes": [{"prefix": "/", "access": "Public"}]}),
            "routes[0].access: expected one of public, optional, required, denied; did",
        ),
        (json!({"routes": [{"prefix": "/", "require": null}]}), "routes[0].require: has no value"),
        (json!({"session": {"secrets": SECRET}}), "session.secrets: expected a list"),
        (
            json!({"session": {"secrets": [{"Env": SECRET}]}}),
            r#"session.secrets[0]: expected a string or {"env""#,
        ),
        (json!({"clock_skew_s": 1.5}), "clock_skew_s: expected a whole number"),
        (json!({"trust_proxy": "true"}), "trust_proxy: expected true or false"),
        (json!({"base_url": "https://a.test/app"}), "base_url: expected an origin"),
        (json!({"tokens": [{"header": "a", "cookie": "b"}]}), "tokens[0]: needs exactly one of"),
        (
            json!({"headers": {"x-a": "$usr"}}),
            r#"headers: "x-a" names an unknown variable; did you mean "$user"?"#,
        ),
        (json!({"headers": {"x-a": "a", "X_A": "b"}}), r#"headers: "x-a" occurs twice"#),
        (json!({"headers": {"Host": "a"}}), r#"headers: "Host" cannot be set"#),
        (provider(json!({"preset": "gogle"})), "providers[0].preset: expected one of auth0,"),
        (
            provider(json!({"algorithms": ["HS256"]})),
            "providers[0].algorithms[0]: expected one of RS256,",
        ),
    ]);
    let twice = Config::from_json(br#"{"routes": [], "routes": []}"#, None).err().unwrap();
    assert!(twice.to_string().contains(r#"the key "routes" occurs twice"#));
}

#[test]
fn a_value_of_the_wrong_form_gets_its_cure() {
    for (changes, cure) in [
        (provider(json!({"client_id": 12345})), "put the value in quotes"),
        (provider(json!({"client_secret": 12345})), "put the value in quotes"),
        (provider(json!({"tenants": [true]})), "put the value in quotes"),
        (
            provider(json!({"client_id": {"env": "ID"}})),
            "only a secret can come from the environment",
        ),
        (provider(json!({"client_id": ["app"]})), "without [ ]"),
        (provider(json!({"scopes": "openid email"})), "even for one value"),
        (provider(json!({"jwks_uri": "id.test/keys"})), "add https:// in front"),
        (provider(json!({"jwks_uri": "/keys"})), "put https:// and the host in front"),
        (provider(json!({"jwks_uri": "https://id.test/my keys"})), "it has a space in it"),
        (json!({"base_url": "localhost:10000"}), "add https:// in front"),
        (json!({"allowed_hosts": ["https://app.test"]}), "leave out https:// and any path"),
        (json!({"providers": {"issuer": "https://id.test"}}), r#"start the entry with "- ""#),
        (json!({"clock_skew_s": "5m"}), "without quotes or a unit"),
        (json!({"trust_proxy": "yes"}), "without quotes"),
    ] {
        let error = load(&settings(changes)).err().unwrap();
        assert!(error.ends_with(cure) && !error.contains("12345"), "{error}");
    }
}

#[test]
fn only_a_close_key_is_suggested() {
    for (given, meant) in [
        ("clientId", Some("client_id")),
        ("Client-Secret", Some("client_secret")),
        ("isuer", Some("issuer")),
        ("audience", Some("audiences")),
        ("timeout", Some("timeout_ms")),
        ("timeout_seconds", Some("timeout_ms")),
        ("redirect_uri", None),
        ("client_name", None),
        ("realm", None),
    ] {
        let error = load(&settings(provider(json!({given: "x"})))).err().unwrap();
        let hint = meant.map(|key| format!("; did you mean {key:?}?")).unwrap_or_default();
        assert_eq!(error, format!("providers[0].{given}: unknown key{hint}"));
    }
}

#[test]
fn settings_that_cannot_work_or_would_be_unsafe_are_refused() {
    let session = |more: Value| {
        let mut session = more;
        session["secrets"] = json!([SECRET]);
        json!({"session": session})
    };
    let opaque = |name| json!({"name": name, "issuer": "https://id.test", "client_id": "a", "opaque_tokens": "userinfo"});
    assert_refused([
        (
            json!({"session": {"secrets": [{"env": "SHORT"}]}}),
            "session.secrets[0]: at least 32 bytes",
        ),
        (json!({"providers": []}), "providers: nobody could be identified"),
        (
            json!({"providers": [{"issuer": "https://id.test"}]}),
            "providers[0].audiences: is needed",
        ),
        (
            json!({"providers": [opaque("a"), opaque("a")]}),
            "providers[1].name: each provider needs",
        ),
        (
            json!({"providers": [opaque("a"), opaque("b")]}),
            "providers[1].opaque_prefixes: a token could be meant",
        ),
        (
            provider(json!({"issuer": "osmo"})),
            "providers[0].issuer: is not a URL to discover authorization_endpoint at: add https:// in front",
        ),
        (
            provider(json!({"issuer": "https:/id.test"})),
            "providers[0].issuer: is not a URL to discover authorization_endpoint at: it must start",
        ),
        (provider(json!({"issuer": "https://a.test/{tenantid}"})), "providers[0].tenants:"),
        (provider(json!({"client_id": "app "})), "providers[0].client_id: starts or ends"),
        (
            provider(json!({"jwks": {"keys": [{"kty": "oct", "k": "x"}]}})),
            "providers[0].jwks: holds a private key",
        ),
        (json!({"name": "gate_"}), "name: expected a name"),
        (provider(json!({"scopes": ["email"]})), "providers[0].scopes: must contain openid"),
        (
            provider(json!({"client_auth": "private_key_jwt"})),
            "providers[0].client_auth: this method needs",
        ),
        (
            provider(json!({"client_key": SECRET})),
            "providers[0].client_key: expected an unencrypted",
        ),
        (
            provider(json!({"jwks": {"keys": [{"kty": "RSA", "d": "x"}]}})),
            "providers[0].jwks: holds a private key",
        ),
        (
            provider(json!({"authorization_params": {"state": "x"}})),
            "providers[0].authorization_params.state:",
        ),
        (session(json!({"domain": "other.test"})), "session.domain: browsers would refuse it"),
        (
            session(json!({"domain": "app.test", "cookie_names": {"hmac": "__Host-s"}})),
            "session.cookie_names.hmac:",
        ),
        (
            session(json!({"cookie_names": {"login": "IdToken"}})),
            "session.cookie_names.id_token: clashes",
        ),
        (session(json!({"path": "/oauth"})), "paths.callback: must lie within session.path"),
        (json!({"tokens": [{"cookie": "OAuthHMAC"}]}), "tokens[0].cookie: is a session cookie"),
        (
            json!({"paths": {"userinfo": "/oauth2/login"}}),
            "paths.userinfo: is the same as paths.login",
        ),
        (json!({"paths": {"spa_token": "/t"}}), "spa_redirect_uris:"),
        (
            json!({"basic_auth": {"htpasswd": "a:$apr1$x$y"}}),
            "basic_auth.htpasswd: line 1: not a bcrypt hash",
        ),
        (json!({"require": {}}), "require: is empty"),
        (json!({"require": {"roles": []}}), "require.roles: is empty"),
        (json!({"require": {"email_domains": ["@a.test"]}}), "require.email_domains:"),
        (json!({"require": {"providers": ["x"]}}), "require.providers: no such provider"),
        (json!({"routes": [{"prefix": "/a/*"}]}), "routes[0].prefix: has no wildcards"),
        (json!({"routes": [{"path": "/a/../b"}]}), "routes[0].path: write the plain path"),
        (
            json!({"routes": [{"prefix": "/", "access": "public", "require": {"roles": ["a"]}}]}),
            "routes[0].access:",
        ),
        (json!({"impersonation": [{"roles": ["a"], "users": ["*:b"]}]}), "impersonation[0].users:"),
    ]);
}

#[test]
fn a_route_that_earlier_ones_hide_is_an_error() {
    let on = |hosts: &[&str]| json!({"prefix": "/", "hosts": hosts});
    let by = |methods: &[&str]| json!({"prefix": "/", "methods": methods});
    for (routes, hidden) in [
        (json!([{"prefix": "/a/"}, {"path": "/a"}]), true),
        (json!([{"prefix": "/"}, on(&["a.test"])]), true),
        (json!([on(&["*.test"]), on(&["A.test.", "*.b.test"])]), true),
        (json!([by(&["get"]), by(&["HEAD"])]), true),
        (json!([by(&["GET"]), by(&["PUT"]), by(&["PUT", "GET"])]), true),
        (json!([{"prefix": "/a"}, {"prefix": "/ab"}, {"prefix": "/"}]), false),
        (json!([{"path": "/a"}, {"prefix": "/a"}]), false),
        (json!([on(&["*.a.test"]), on(&["a.test"]), on(&["*.test"]), {"prefix": "/"}]), false),
        (json!([by(&["HEAD"]), by(&["GET"]), {"prefix": "/"}]), false),
    ] {
        let error = load(&settings(json!({"routes": routes}))).err();
        assert_eq!(
            error.map(|error| error.contains("routes[0] hides it")),
            hidden.then_some(true),
            "{routes}"
        );
    }
}

#[test]
fn a_preset_that_anyone_can_log_in_at_needs_a_requirement() {
    let admins = json!({"prefix": "/admin", "require": {"users": ["a"]}});
    for preset in ["google", "github"] {
        for (more, accepted) in [
            (json!({}), false),
            (json!({"require": {"scopes": ["email"]}}), false),
            (json!({"require": {"roles": ["system:authenticated"]}}), false),
            (json!({"routes": [admins]}), false),
            (json!({"routes": [{"prefix": "/", "access": "optional"}]}), false),
            (json!({"routes": [admins, {"prefix": "/", "access": "public"}]}), true),
            (json!({"require": {"users": ["a"]}}), true),
            (
                json!({"providers": [{"preset": preset, "client_id": "a", "client_secret": "s", "everyone_welcome": true}]}),
                true,
            ),
        ] {
            let mut all = settings(
                json!({"providers": [{"preset": preset, "client_id": "a", "client_secret": "s"}]}),
            );
            all.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
            let error = load(&all).err();
            assert_eq!(
                error.map(|e| e.contains("anyone on the internet")),
                (!accepted).then_some(true),
                "{all}"
            );
        }
    }
}

#[test]
fn presets_give_defaults_that_the_user_can_override() {
    let changes = json!({"preset": "google", "everyone_welcome": true, "switch_prompt": null, "authorization_params": {"hd": "a", "prompt": null}});
    let config = load(&settings(provider(changes))).unwrap();
    let google = &config.providers[0];
    assert_eq!(
        (&*google.name, &*google.issuer, &*google.switch_prompt),
        ("google", "https://id.test", "login")
    );
    assert_eq!(json!(google.authorization_params), json!({"access_type": "offline", "hd": "a"}));
}

#[test]
fn whole_numbers_may_arrive_as_floats() {
    assert_eq!(load(&settings(json!({"clock_skew_s": 30.0}))).unwrap().clock_skew_s, 30);
}
