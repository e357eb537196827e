//! What happens at the limits.

use serde_json::json;

use crate::world::{Seen, World};
use oidc_gate::internals::error::Code;
use oidc_gate::internals::limits;
use oidc_gate::internals::revocation::Key;

#[test]
fn past_the_waiting_limit_comes_a_refusal_at_once() {
    let mut world = World::cold(1, json!({}));
    let token = format!("Bearer {}", world.provider.token("a", world.now, json!({})));
    let ids: Vec<u32> = (0..=limits::WAITING)
        .map(|_| world.send(0, "/", &[("authorization", token.as_bytes())]))
        .collect();
    let (last, waiting) = ids.split_last().unwrap();
    assert_eq!(world.decisions.borrow().keys().collect::<Vec<_>>(), [last]);
    assert_eq!(world.outcome(*last).user(), Err(Code::Overloaded));
    assert!(waiting.iter().all(|&id| world.outcome(id).user() == Ok("a")));
}

#[test]
fn retries_slow_down_and_recovery_stays_quick() {
    let mut world = World::cold(3, json!({}));
    world.provider.down = true;
    world.run_for(60_000);
    assert!((28..=36).contains(&world.provider.calls), "{} calls", world.provider.calls);
    assert_eq!(crate::log_lines::all().len(), 1);
    world.provider.down = false;
    let recovered = world.now;
    world.log_in("a");
    assert!(world.now - recovered < 3_000);
}

#[test]
fn shared_data_keeps_to_its_slots() {
    let mut world = World::new(1, json!({}));
    let target = format!("/?{}", "x".repeat(1000));
    for _ in 0..3 * limits::LINK_SLOTS {
        world.ask(&target, &[("accept", b"text/html")]).location();
    }
    let slots = world.host.inner.shared.borrow().len();
    assert!((900..=usize::from(limits::LINK_SLOTS) + 1).contains(&slots), "{slots}");
}

#[test]
fn a_full_logout_table_lets_no_session_back_in() {
    let mut world = World::new(1, json!({}));
    let ended = world.log_in("a");
    let session = world.open(&ended).session;
    let own = postcard::to_allocvec(&Key::session(&session.info.id)).unwrap();
    let mut same_shard = (0..u64::MAX)
        .map(|n| postcard::from_bytes::<Key>(&[&own[..8], &n.to_be_bytes()].concat()).unwrap());
    let mut fill_shard = |world: &World| {
        world.end_all(same_shard.by_ref().take(limits::RECORDS_PER_SHARD).collect())
    };

    fill_shard(&world);
    world.now += 10;
    world.ask("/oauth2/logout", &[("cookie", ended.as_bytes())]);
    let counts: Vec<_> =
        world.workers[0].borrow().io().metrics.take_counts().map(|(c, n)| (c.name(), n)).collect();
    assert!(counts.contains(&("logouts_evicted", 1)), "{counts:?}");

    world.now += 10;
    fill_shard(&world);
    world.now += 61_000;
    assert_eq!(world.visit(&ended).user(), Err(Code::LoggedOut));
    world.now += 10;
    let later = world.log_in("a");
    assert_eq!(world.visit(&later).user(), Ok("a"));
}

#[test]
fn a_signature_is_checked_once_even_when_the_cache_overflows() {
    let mut world = World::new(1, json!({"cache_mb": 1, "headers": {"x-pad": "pad"}}));
    let pad = json!({"pad": "x".repeat(20_000)});
    let tokens: Vec<_> = (0..60)
        .map(|n| format!("Bearer {}", world.provider.token(&n.to_string(), world.now, pad.clone())))
        .collect();
    for token in tokens.iter().chain(&tokens) {
        assert!(world.ask("/", &[("authorization", token.as_bytes())]).user().is_ok());
    }
    let counts: Vec<_> =
        world.workers[0].borrow().io().metrics.take_counts().map(|(c, n)| (c.name(), n)).collect();
    assert!(
        counts.contains(&("cache_misses", 120)) && counts.contains(&("signature_checks", 60)),
        "{counts:?}"
    );
}

#[test]
fn strangers_cannot_flood_the_log() {
    let mut world = World::new(1, json!({}));
    for _ in 0..2 * limits::LOG_BURST {
        world.ask("/", &[("authorization", b"Bearer x")]);
    }
    assert_eq!(crate::log_lines::all().len() as u64, limits::LOG_BURST);
}
