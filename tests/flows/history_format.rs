//! Cookies whose header ends in the session's history must open in every later release. Never
//! change the fixture: a new format gets a new file.

use serde_json::{Value, json};

use crate::world::{SECRET, START, Seen, World};
use oidc_gate::internals::error::Code;

const MINUTE: u64 = 60_000;

fn fixture(name: &str) -> String {
    let all: Value =
        serde_json::from_str(include_str!("../fixtures/cookies-v1-history.json")).unwrap();
    all[name].as_str().unwrap().into()
}

fn world() -> World {
    let mut world = World::new(1, json!({"session": {"secrets": [SECRET], "idle_s": 1200}}));
    world.now = START + 2 * MINUTE;
    world
}

#[test]
fn the_history_opens_whole() {
    let (cookie, mut world) = (fixture("session"), world());
    let session = world.open(&cookie).session;
    let history = &session.history;
    assert_eq!(history.refreshed_from, Some(START));
    assert_eq!((history.acr.as_deref(), history.access_token_omitted), (Some("gold"), true));
    assert_eq!(session.earlier_id_token, Some(fixture("earlier_id_token")));

    let bearer = format!("Bearer {}", fixture("remembered_token"));
    let remembered = [("authorization", bearer.as_bytes())];
    assert_eq!(world.visit(&cookie).user(), Ok("Alice"));
    assert_eq!(world.ask("/", &remembered).user(), Ok("alice"));
    world.ask("/oauth2/logout", &[("cookie", cookie.as_bytes())]);
    assert_eq!(world.ask("/", &remembered).user(), Err(Code::LoggedOut));
}

#[test]
fn the_record_of_use_counts() {
    let (cookie, mut world) = (fixture("session"), world());
    world.now = START + 25 * MINUTE;
    assert_eq!(world.visit(&cookie).user(), Err(Code::SessionExpired));
    assert_eq!(world.visit(&format!("{cookie}; {}", fixture("used"))).user(), Ok("Alice"));
}
