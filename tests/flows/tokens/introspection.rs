//! How often the provider is asked about a token, and how long its answer counts.

use serde_json::{Value, json};

use super::show;
use crate::provider::ISSUER;
use crate::world::{Seen, World};
use oidc_gate::internals::error::Code;

fn world(check: (&str, &str)) -> World {
    let provider = json!({
        "issuer": ISSUER, "client_id": "app", "client_secret": "s", "lookup_cache_s": 60,
        check.0: check.1,
    });
    World::new(1, json!({"providers": [provider], "clock_skew_s": 0}))
}

fn opaque() -> World {
    world(("opaque_tokens", "introspection"))
}

fn activate(world: &mut World, token: &str, changes: Value) {
    let mut answer = json!({"active": true, "sub": "a", "aud": "app"});
    answer.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    world.provider.active.insert(token.into(), answer);
}

#[test]
fn requests_that_wait_together_share_one_call() {
    let world = &mut opaque();
    activate(world, "t", json!({}));
    let waiting = [(); 20].map(|()| world.send(0, "/", &[("authorization", b"Bearer t")]));
    for id in waiting {
        assert_eq!(world.outcome(id).user(), Ok("a"));
    }
    assert_eq!(world.provider.introspections, 1);
}

#[test]
fn a_revoked_token_ends_after_lookup_cache_s() {
    let world = &mut opaque();
    activate(world, "t", json!({}));
    assert_eq!(show(world, "/", "t").user(), Ok("a"));
    world.provider.active.clear();

    world.now += 59_000;
    assert_eq!(show(world, "/", "t").user(), Ok("a"));
    world.now += 1_000;
    for _ in 0..3 {
        assert_eq!(show(world, "/", "t").user(), Err(Code::TokenInactive));
    }
    assert_eq!(world.provider.introspections, 2);
}

#[test]
fn an_answer_does_not_outlast_its_token() {
    let world = &mut opaque();
    activate(world, "t", json!({"exp": world.now / 1000 + 10}));
    assert_eq!(show(world, "/", "t").user(), Ok("a"));
    world.now += 10_000;
    assert_eq!(show(world, "/", "t").user(), Err(Code::TokenExpired));
}

#[test]
fn an_outage_neither_admits_a_token_nor_is_held_against_it() {
    let world = &mut opaque();
    activate(world, "t", json!({}));
    assert_eq!(show(world, "/", "t").user(), Ok("a"));

    world.provider.down = true;
    world.now += 60_000;
    assert_eq!(show(world, "/", "t").user(), Err(Code::ProviderUnavailable));
    world.provider.down = false;
    assert_eq!(show(world, "/", "t").user(), Ok("a"));
}

#[test]
fn an_active_token_must_still_be_for_us() {
    let world = &mut opaque();
    activate(world, "t", json!({"aud": "other"}));
    assert_eq!(show(world, "/", "t").user(), Err(Code::TokenAudience));
}

#[test]
fn with_both_checks_only_a_well_signed_token_is_asked_about() {
    let world = &mut world(("jwt_check", "both"));
    let [good, revoked] = ["a", "b"].map(|user| world.provider.token(user, world.now, json!({})));
    let forged = [good.rsplit_once('.').unwrap().0, revoked.rsplit_once('.').unwrap().1].join(".");
    activate(world, &good, json!({}));
    activate(world, &forged, json!({}));

    // It names no key, so it might be one of a key that is not known.
    assert_eq!(show(world, "/", &forged).user(), Err(Code::TokenKeyUnknown));
    assert_eq!(world.provider.introspections, 0);
    assert_eq!(show(world, "/", &good).user(), Ok("a"));
    assert_eq!(show(world, "/", &revoked).user(), Err(Code::TokenInactive));
}
