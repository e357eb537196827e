//! Routes that are protected resources: their metadata, challenges and audiences.

use serde_json::{Value, json};

use super::show;
use crate::provider::ISSUER;
use crate::world::{Seen, World};
use oidc_gate::internals::error::Code;
use oidc_gate::internals::flow::Action;

const FILES: &str = "https://app.test/files";

fn world() -> World {
    let routes = json!([
        {"prefix": "/files", "resource": FILES, "require": {"all_scopes": ["read"]}},
        {"prefix": "/mail", "resource": "https://app.test/mail"},
    ]);
    World::new(1, json!({"routes": routes}))
}

fn token(world: &World, audience: &str, scope: &str) -> String {
    world.provider.token("a", world.now, json!({"aud": audience, "scope": scope}))
}

#[test]
fn the_challenge_leads_to_the_metadata() {
    let world = &mut world();
    let refused = world.ask("/files/1", &[]);
    let path = "/.well-known/oauth-protected-resource/files";
    let challenge = refused.header("www-authenticate");
    assert!(challenge.contains(&format!(r#"resource_metadata="https://app.test{path}""#)));

    let Action::Reply(reply) = world.ask(path, &[]).action else { panic!("forwarded") };
    let expected = json!({
        "resource": FILES,
        "authorization_servers": [ISSUER],
        "bearer_methods_supported": ["header"],
        "scopes_supported": ["read"],
    });
    assert_eq!(serde_json::from_str::<Value>(&reply.body).unwrap(), expected);
}

#[test]
fn a_token_works_only_where_it_is_meant_although_it_is_cached() {
    let world = &mut world();
    let tokens = [("/files", FILES), ("/mail", "https://app.test/mail"), ("/", "app")]
        .map(|(path, audience)| (path, token(world, audience, "read")));
    for (home, token) in &tokens {
        assert_eq!(show(world, home, token).user(), Ok("a"));
        for (path, _) in tokens.iter().filter(|(path, _)| path != home) {
            assert_eq!(show(world, path, token).user(), Err(Code::TokenAudience), "{home} {path}");
        }
    }
}

#[test]
fn a_missing_scope_is_named() {
    let world = &mut world();
    let token = token(world, FILES, "write");
    let refused = show(world, "/files", &token);
    let challenge = refused.header("www-authenticate");
    assert!(challenge.contains(r#"error="insufficient_scope""#), "{challenge}");
    assert!(challenge.contains("read"), "{challenge}");
}

#[test]
fn a_page_of_another_origin_is_refused() {
    let world = &mut world();
    let bearer = format!("Bearer {}", token(world, FILES, "read"));
    let mut from = |origin: &str| {
        let headers = [("authorization", bearer.as_bytes()), ("origin", origin.as_bytes())];
        world.ask("/files", &headers).user().map(drop)
    };
    assert_eq!(from("https://app.test"), Ok(()));
    assert_eq!(from("https://other.test"), Err(Code::OriginRefused));
}
