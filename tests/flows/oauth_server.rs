//! How long what the authorization server hands out lasts.

use serde_json::{Value, json};

use crate::world::{Seen, World};
use oidc_gate::internals::error::Code;
use oidc_gate::internals::flow::{Action, Decision};
use oidc_gate::internals::http::{form, form_value};

// RFC 7636, appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

fn world(session: Value) -> World {
    let uris = ["http://127.0.0.1/back"];
    let mut settings = json!({
        "routes": [{"prefix": "/mcp", "resource": "https://app.test/mcp"}],
        "session": session,
        "oauth_server": {
            "redirect_uris": uris,
            "clients": [{"client_id": "cli", "redirect_uris": uris}],
            "access_token_s": 30,
        },
    });
    settings["session"]["secrets"] = json!([crate::world::SECRET]);
    World::new(1, settings)
}

fn body(decision: &Decision) -> &str {
    let Action::Reply(reply) = &decision.action else { panic!("forwarded") };
    &reply.body
}

fn parameter(decision: &Decision, name: &str) -> String {
    form_value(decision.location().split_once('?').unwrap().1.as_bytes(), name).unwrap()
}

fn consent_page(world: &mut World) -> Decision {
    let query = form(&[
        ("client_id", "cli"),
        ("response_type", "code"),
        ("code_challenge", CHALLENGE),
        ("code_challenge_method", "S256"),
    ]);
    let to_login = world.ask(&format!("/oauth2/authorize?{query}"), &[]);
    let login = world.ask(to_login.location().strip_prefix("https://app.test").unwrap(), &[]);
    let code = format!("alice {}", parameter(&login, "nonce"));
    let back = form(&[("state", parameter(&login, "state")), ("code", code)]);
    world.ask(&format!("/oauth2/callback?{back}"), &[("cookie", login.cookie().as_bytes())])
}

fn allow(world: &mut World, page: &Decision) -> Decision {
    let sealed = body(page).split("value=\"").nth(1).unwrap().split('"').next().unwrap();
    world.post("/oauth2/authorize", &page.cookie(), &[("consent", sealed), ("answer", "allow")])
}

fn code(world: &mut World) -> String {
    let page = consent_page(world);
    parameter(&allow(world, &page), "code")
}

fn token(world: &mut World, fields: &[(&str, &str)]) -> Result<Value, Code> {
    let reply = world.post("/oauth2/token", "", &[fields, &[("client_id", "cli")]].concat());
    match &reply.failure {
        Some(failure) => Err(failure.code),
        None => Ok(serde_json::from_str(body(&reply)).unwrap()),
    }
}

fn redeem(world: &mut World, code: &str) -> Result<Value, Code> {
    token(
        world,
        &[("grant_type", "authorization_code"), ("code", code), ("code_verifier", VERIFIER)],
    )
}

fn refresh(world: &mut World, tokens: &Value) -> Result<Value, Code> {
    let shown = tokens["refresh_token"].as_str().unwrap();
    token(world, &[("grant_type", "refresh_token"), ("refresh_token", shown)])
}

fn tokens(world: &mut World) -> Value {
    let code = code(world);
    redeem(world, &code).unwrap()
}

fn call(world: &mut World, tokens: &Value) -> Result<(), Code> {
    let header = format!("Bearer {}", tokens["access_token"].as_str().unwrap());
    world.ask("/mcp", &[("authorization", header.as_bytes())]).user().map(drop)
}

#[test]
fn a_consent_page_lasts_ten_minutes_and_a_code_one() {
    let world = &mut world(json!({}));
    let page = consent_page(world);
    let [early, late] = [code(world), code(world)];
    world.now += 59_000;
    assert!(redeem(world, &early).is_ok());
    world.now += 1_000;
    assert_eq!(redeem(world, &late), Err(Code::InvalidGrant));
    world.now += 540_000;
    assert_eq!(allow(world, &page).user(), Err(Code::LoginStale));
}

#[test]
fn an_access_token_ends_on_time_although_it_is_cached() {
    let world = &mut world(json!({}));
    let tokens = tokens(world);
    world.now += 29_000;
    assert_eq!(call(world, &tokens), Ok(()));
    world.now += 1_000;
    assert_eq!(call(world, &tokens), Err(Code::TokenExpired));
}

#[test]
fn a_spent_refresh_token_works_for_a_moment_and_then_ends_the_grant() {
    let world = &mut world(json!({}));
    let first = tokens(world);
    let second = refresh(world, &first).unwrap();
    world.now += 19_000;
    let parallel = refresh(world, &first).unwrap();
    let third = refresh(world, &parallel).unwrap();
    assert_eq!((call(world, &second), call(world, &third)), (Ok(()), Ok(())));

    world.now += 1_000;
    assert_eq!(refresh(world, &first), Err(Code::InvalidGrant));
    assert_eq!(call(world, &third), Err(Code::LoggedOut));
    assert_eq!(refresh(world, &third), Err(Code::InvalidGrant));
}

#[test]
fn a_grant_ends_with_the_lifetime_of_a_session_or_when_it_lies_idle() {
    let world = &mut world(json!({"lifetime_s": 900, "idle_s": 400}));
    let [mut used, idle] = [tokens(world), tokens(world)];
    for _ in 0..2 {
        world.now += 400_000;
        used = refresh(world, &used).unwrap();
    }
    assert_eq!(refresh(world, &idle), Err(Code::InvalidGrant));
    world.now += 100_000;
    assert_eq!(refresh(world, &used), Err(Code::InvalidGrant));
}
