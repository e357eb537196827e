//! Routes that ask for a recent or a stronger login.

use serde_json::{Value, json};

use crate::world::{Seen, World};
use oidc_gate::internals::error::Code;
use oidc_gate::internals::flow::Decision;
use oidc_gate::internals::http::{form, form_value};

fn world(step_up: Value) -> World {
    World::new(1, json!({"routes": [{"prefix": "/pay", "step_up": step_up}]}))
}

fn pay(world: &mut World, cookie: &str) -> Decision {
    world.ask("/pay", &[("cookie", cookie.as_bytes())])
}

fn navigate(world: &mut World, cookie: &str) -> Decision {
    world.ask("/pay", &[("cookie", cookie.as_bytes()), ("accept", b"text/html")])
}

fn asked(redirect: &Decision, name: &str) -> String {
    form_value(redirect.location().split_once('?').unwrap().1.as_bytes(), name).unwrap()
}

fn come_back(world: &mut World, redirect: &Decision, session: &str) -> Decision {
    let code = format!("a {}", asked(redirect, "nonce"));
    let query = form(&[("state", asked(redirect, "state")), ("code", code)]);
    let cookie = format!("{session}; {}", redirect.cookie());
    world.ask(&format!("/oauth2/callback?{query}"), &[("cookie", cookie.as_bytes())])
}

#[test]
fn a_login_grows_old_and_a_refresh_does_not_make_it_young() {
    let world = &mut world(json!({"max_age_s": 100}));
    world.provider.id_claims = json!({"auth_time": world.now / 1000});
    let cookie = world.log_in("a");
    world.provider.id_claims = json!({});
    world.now += 99_000;
    assert_eq!(pay(world, &cookie).user(), Ok("a"));

    world.now += 2_000;
    let challenge = pay(world, &cookie).header("www-authenticate").to_owned();
    assert!(challenge.contains(r#"error="insufficient_user_authentication", max_age="100""#));
    assert_eq!(world.visit(&cookie).user(), Ok("a"));

    world.now += 200_000;
    let refreshed = world.visit(&cookie).cookie();
    assert_eq!(pay(world, &refreshed).user(), Err(Code::StepUpRequired));

    let redirect = navigate(world, &refreshed);
    assert_eq!([asked(&redirect, "max_age"), asked(&redirect, "prompt")], ["100", "login"]);
    world.provider.id_claims = json!({"auth_time": world.now / 1000});
    let young = come_back(world, &redirect, &refreshed).cookie();
    assert_eq!(pay(world, &young).user(), Ok("a"));
}

#[test]
fn a_provider_that_ignores_the_request_causes_no_loop_and_no_logout() {
    let world = &mut world(json!({"acr": ["gold"]}));
    world.provider.id_claims = json!({"acr": "bronze"});
    let cookie = world.log_in("a");
    let redirect = navigate(world, &cookie);
    assert_eq!(asked(&redirect, "acr_values"), "gold");

    assert_eq!(come_back(world, &redirect, &cookie).user(), Err(Code::StepUpFailed));
    assert_eq!(world.visit(&cookie).user(), Ok("a"));
}

#[test]
fn a_session_keeps_its_level_until_a_token_states_another() {
    let world = &mut world(json!({"acr": ["gold"]}));
    world.provider.id_claims = json!({"acr": "gold"});
    let mut cookie = world.log_in("a");
    for (claims, expected) in
        [(json!({}), Ok("a")), (json!({"acr": "bronze"}), Err(Code::StepUpRequired))]
    {
        world.provider.id_claims = claims;
        world.now += 300_000;
        cookie = world.visit(&cookie).cookie();
        assert_eq!(pay(world, &cookie).user(), expected);
    }
}

#[test]
fn a_token_that_does_not_say_when_is_never_recent() {
    let world = &mut world(json!({"max_age_s": 100}));
    for (claims, expected) in [
        (json!({"auth_time": world.now / 1000 - 90}), Ok("a")),
        (json!({"auth_time": world.now / 1000 - 101}), Err(Code::StepUpRequired)),
        (json!({}), Err(Code::StepUpRequired)),
    ] {
        let bearer = format!("Bearer {}", world.provider.token("a", world.now, claims));
        assert_eq!(world.ask("/pay", &[("authorization", bearer.as_bytes())]).user(), expected);
    }
}
