//! Cookies that users hold must open in every later release. Never change these fixtures: a new
//! format gets a new file.

use serde_json::{Value, json};

use crate::world::{START, Seen, World};
use oidc_gate::internals::session::{Session, SessionInfo};

fn fixture() -> Value {
    serde_json::from_str(include_str!("../fixtures/cookies-v1.json")).unwrap()
}

/// The session that the fixture's cookies were made from. Its access token needs two chunks.
fn stored(fixture: &Value) -> Session {
    Session {
        info: SessionInfo {
            provider: "default".into(),
            id: "fixture".into(),
            login: START,
            issued: START + 1,
            expires: START + 300_000,
            auth_time: Some(START / 1000),
            sid: Some("s-1".into()),
            scope: "openid email".into(),
        },
        history: Default::default(),
        earlier_id_token: None,
        id_token: fixture["id_token"].as_str().map(Into::into),
        access_token: Some("a; b".repeat(800)),
        refresh_token: Some("alice.0".into()),
        profile: serde_json::from_value(json!({"sub": "alice", "team": "blue"})).unwrap(),
        cookies: None,
    }
}

#[test]
fn sessions_of_format_1_open_whole() {
    let (fixture, mut world) = (fixture(), World::new(1, json!({})));
    for form in ["sealed", "readable"] {
        let cookie = fixture[form].as_str().unwrap();
        assert_eq!(world.open(cookie).session, stored(&fixture));
        assert_eq!(world.visit(cookie).user(), Ok("alice"));
    }
}

#[test]
fn a_login_of_format_1_can_be_finished() {
    let (fixture, mut world) = (fixture(), World::new(1, json!({})));
    world.now = START + 60_000;
    let [callback, cookie] = ["callback", "login"].map(|name| fixture[name].as_str().unwrap());
    assert_eq!(world.ask(callback, &[("cookie", cookie.as_bytes())]).location(), "/page");
}
