//! Cookies that users hold must open in every later release. Never change these fixtures: a new
//! format gets a new file.

use serde_json::{Value, json};

use super::world::{START, World, request};
use crate::session::{Jar, Session};

fn fixture() -> Value {
    serde_json::from_str(include_str!("fixtures/cookies-v1.json")).unwrap()
}

#[test]
fn sessions_of_format_1_open_whole() {
    let (fixture, mut world) = (fixture(), World::new(1, json!({})));
    let gate = world.workers[0].borrow().gate.clone();
    let site = gate.site(&request(0, "/", &[])).unwrap();
    let text = |name: &str| fixture[name].as_str().map(String::from);
    let expected = Session {
        facts: serde_json::from_value(fixture["facts"].clone()).unwrap(),
        id_token: text("id_token"),
        access_token: Some("a; b".repeat(800)),
        refresh_token: text("refresh_token"),
        profile: serde_json::from_value(fixture["profile"].clone()).unwrap(),
        cookies: None,
    };
    assert_eq!(serde_json::to_value(&expected.facts).unwrap(), fixture["facts"]);
    for form in ["sealed", "readable"] {
        let cookie = text(form).unwrap();
        assert_eq!(
            site.read(&Jar::parse([cookie.as_bytes()].into_iter(), None)).unwrap().0,
            expected
        );
        assert_eq!(world.visit(&cookie).user(), Ok("alice"));
    }
}

#[test]
fn a_login_of_format_1_can_be_finished() {
    let (fixture, mut world) = (fixture(), World::new(1, json!({})));
    world.now = START + 60_000;
    let [callback, cookie] = ["callback", "login"].map(|name| fixture[name].as_str().unwrap());
    assert_eq!(world.ask(callback, &[("cookie", cookie.as_bytes())]).location(), "/page");
}
