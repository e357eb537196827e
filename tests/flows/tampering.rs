//! No change to a credential yields another identity, on a cold cache or a warm one.

use std::collections::HashMap;

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::TestRunner;
use serde_json::json;

use crate::seeded;
use crate::world::{SECRET, Seen, World};
use oidc_gate::internals::error::Code;
use oidc_gate::internals::session::Session;
use oidc_gate::internals::session::cookie::format;

#[derive(Clone, Debug)]
enum Change {
    Replace(Index, u8),
    Insert(Index, u8),
    Remove(Index, usize),
    /// Copies a stretch from the same place in someone else's credential.
    Borrow(Index, usize),
}

fn changes() -> impl Strategy<Value = Vec<Change>> {
    let byte = || prop_oneof![any::<u8>(), prop::sample::select(&b"AQgw09-_.;= "[..])];
    let change = prop_oneof![
        (any::<Index>(), byte()).prop_map(|(at, byte)| Change::Replace(at, byte)),
        (any::<Index>(), byte()).prop_map(|(at, byte)| Change::Insert(at, byte)),
        (any::<Index>(), 1..40_usize).prop_map(|(at, length)| Change::Remove(at, length)),
        (any::<Index>(), 1..120_usize).prop_map(|(at, length)| Change::Borrow(at, length)),
    ];
    prop::collection::vec(change, 1..4)
}

fn apply(changes: &[Change], own: &str, other: &str) -> Vec<u8> {
    let mut bytes = own.as_bytes().to_vec();
    for change in changes {
        let size = bytes.len();
        match change {
            Change::Replace(at, byte) => bytes[at.index(size)] = *byte,
            Change::Insert(at, byte) => bytes.insert(at.index(size), *byte),
            Change::Remove(at, length) => {
                drop(bytes.drain(at.index(size)..size.min(at.index(size) + length)))
            }
            Change::Borrow(at, length) => {
                let stretch =
                    bytes.iter_mut().zip(other.bytes()).skip(at.index(size)).take(*length);
                stretch.for_each(|(own, other)| *own = other);
            }
        }
    }
    bytes
}

/// A changed credential passes as a user only if all of that user's own is still in it.
fn assert_tamper_proof(world: World, header: &str, alice: &str, admin: &str) {
    let world = std::cell::RefCell::new(world);
    for (credential, user) in [(alice, "alice"), (admin, "admin")] {
        assert_eq!(
            world.borrow_mut().ask("/", &[(header, credential.as_bytes())]).user(),
            Ok(user)
        );
    }
    let check = |changes: Vec<Change>| {
        let changed = apply(&changes, alice, admin);
        let decision = world.borrow_mut().ask("/", &[(header, &changed)]);
        match decision.user() {
            Ok(user) => {
                let own = HashMap::from([("alice", alice), ("admin", admin)])[user];
                let mut parts = own.trim_start_matches("Bearer ").split("; ");
                prop_assert!(parts.all(|part| String::from_utf8_lossy(&changed).contains(part)));
            }
            Err(code) => prop_assert_eq!(code.status(), 401),
        }
        Ok(())
    };
    TestRunner::new(seeded(1500)).run(&changes(), check).unwrap();
}

#[test]
fn no_change_to_the_cookies_yields_another_identity() {
    for encrypt in [true, false] {
        let mut world =
            World::new(1, json!({"session": {"secrets": [SECRET], "encrypt": encrypt}}));
        let (alice, admin) = (world.log_in("alice"), world.log_in("admin"));
        assert_tamper_proof(world, "cookie", &alice, &admin);
    }
}

#[test]
fn no_change_to_a_token_yields_another_identity() {
    let world = World::new(1, json!({}));
    let [alice, admin] =
        ["alice", "admin"].map(|user| world.provider.token(user, world.now, json!({})));
    assert_tamper_proof(
        world,
        "authorization",
        &format!("Bearer {alice}"),
        &format!("Bearer {admin}"),
    );
}

#[test]
fn the_cookie_secret_alone_cannot_mint_a_user() {
    let mut world = World::new(1, json!({}));
    let cookie = world.log_in("alice");
    let (site, opened) = (world.site(), world.open(&cookie));
    let real = opened.session;
    let admins = world.provider.token("admin", world.now, json!({}));
    let unsigned = format!(
        "{}.{}",
        admins.rsplit_once('.').unwrap().0,
        real.id_token.as_ref().unwrap().rsplit_once('.').unwrap().1
    );
    let ancient = world.provider.token("admin", world.now - 8 * 86_400_000, json!({}));

    let mut visit = |id_token: Option<String>| {
        let profile =
            serde_json::from_value(json!({"sub": "admin", "preferred_username": "admin"})).ok();
        let session = Session { id_token, profile, refresh_token: None, ..real.clone() };
        let cookies = format::write(&site, &session, &opened.provider.config).unwrap();
        let header: Vec<_> =
            cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
        world.visit(&header.join("; ")).user().map(String::from)
    };
    assert_eq!(visit(real.id_token.clone()), Ok("alice".into()));
    assert_eq!(
        [None, Some(unsigned), Some(ancient)].map(visit),
        [Code::SessionInvalid, Code::SessionExpired, Code::SessionInvalid].map(Err)
    );
}
