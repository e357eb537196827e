//! How long the signed identity lasts, and how often it is signed.

use p256::pkcs8::{EncodePrivateKey as _, LineEnding};
use serde_json::json;

use crate::world::World;
use oidc_gate::internals::encoding::base64url;
use oidc_gate::internals::flow::Action;
use oidc_gate::internals::jose::Jwt;

/// The password is `pw`.
const HTPASSWD: &str = "alice:$2b$04$SFHMeFM8XJ01HVIugbAdwuUOK3Ej/pHBqveGUeetQA2Mvl4cmlVoK";
/// In seconds, like every time here.
const TOKEN_LIFE: u64 = 1_000;

fn world() -> World {
    let key = p256::SecretKey::from_slice(&[9; 32]).unwrap().to_pkcs8_pem(LineEnding::LF).unwrap();
    let mut world = World::new(
        1,
        json!({
            "assertion": {"keys": [*key], "audience": "app"},
            "headers": {"x-assertion": "$assertion"},
            "basic_auth": {"htpasswd": HTPASSWD},
        }),
    );
    world.provider.lifetime = TOKEN_LIFE;
    world
}

/// Shows a credential about once a second for `span`. No assertion may outlast `end`.
fn watch(mut world: World, (name, value): (&str, &str), span: u64, end: u64) {
    let start = world.now / 1000;
    let mut first_seen: Vec<(String, u64)> = Vec::new();
    while world.now / 1000 < start + span {
        let Action::Forward(edits) = world.ask("/", &[(name, value.as_bytes())]).action else {
            panic!("refused after {} s", world.now / 1000 - start);
        };
        let (assertion, now) = (edits.add[0].1.to_string(), world.now / 1000);
        let claims = Jwt::parse(&assertion).unwrap().into_unverified_claims();
        let [issued, expires] = ["iat", "exp"].map(|claim| claims.seconds(claim).unwrap());

        assert!(issued <= now && now < expires && expires <= end.min(now + 300));
        assert!(expires - now > 60 || end - expires <= 10, "{} s left", expires - now);
        if first_seen.last().is_none_or(|(last, _)| *last != assertion) {
            first_seen.push((assertion, now));
        }
        world.now += 997;
    }

    assert!((4..=6).contains(&first_seen.len()), "{} assertions", first_seen.len());
    assert!(first_seen.windows(2).all(|pair| pair[1].1 - pair[0].1 >= 180));
}

#[test]
fn an_assertion_is_reused_while_fresh_and_ends_with_its_token() {
    let world = world();
    let header = format!("Bearer {}", world.provider.token("alice", world.now, json!({})));
    let end = world.now / 1000 + TOKEN_LIFE;
    watch(world, ("authorization", &header), TOKEN_LIFE, end);
}

/// A session is refreshed up to ten seconds before its tokens expire.
#[test]
fn or_with_the_tokens_of_its_session() {
    let mut world = world();
    let cookie = world.log_in("alice");
    let end = world.now / 1000 + TOKEN_LIFE;
    watch(world, ("cookie", &cookie), TOKEN_LIFE - 11, end);
}

#[test]
fn that_of_a_password_is_renewed_for_ever() {
    let header = format!("Basic {}=", base64url("alice:pw"));
    watch(world(), ("authorization", &header), TOKEN_LIFE, u64::MAX);
}

#[test]
fn that_of_a_token_within_the_clock_skew_has_not_expired() {
    let mut world = world();
    let header = format!("Bearer {}", world.provider.token("alice", world.now, json!({})));
    let end = world.now / 1000 + TOKEN_LIFE;
    for now in end - 2..end + 60 {
        world.now = now * 1000;
        let Action::Forward(edits) = world.ask("/", &[("authorization", header.as_bytes())]).action
        else {
            panic!("refused at {now}");
        };
        let claims = Jwt::parse(&edits.add[0].1).unwrap().into_unverified_claims();
        let expires = claims.seconds("exp").unwrap();
        assert!(now < expires && expires <= (end + 60).min(now + 10), "{expires} at {now}");
    }
}
