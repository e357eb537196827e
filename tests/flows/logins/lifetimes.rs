//! How long refresh results, logins and idle sessions last.

use serde_json::json;

use crate::world::{Seen, World};
use oidc_gate::internals::error::Code;
use oidc_gate::internals::runtime::Millis;

const MINUTE: Millis = 60_000;

/// Cookies whose tokens have just expired. Those of the next refresh last for hours.
fn expired_session(world: &mut World) -> String {
    let cookie = world.log_in("a");
    world.now += world.provider.lifetime * 1000;
    world.provider.lifetime = 36_000;
    cookie
}

#[test]
fn a_refresh_waits_fifteen_minutes_for_the_browser_to_show_its_cookies() {
    let mut world = World::new(1, json!({}));
    let old = expired_session(&mut world);
    let new = world.visit(&old).cookie();
    for pause in [40_000, 14 * MINUTE] {
        world.now += pause;
        assert_eq!(world.visit(&old).cookie(), new);
    }
    assert_eq!(world.provider.redeemed.values().sum::<usize>(), 1);

    world.now += MINUTE / 2;
    assert_eq!(world.visit(&old).user(), Err(Code::RefreshRefused));
}

#[test]
fn old_cookies_last_thirty_seconds_once_the_new_ones_are_shown() {
    let mut world = World::new(1, json!({}));
    let old = expired_session(&mut world);
    let new = world.visit(&old).cookie();
    world.now += 5 * MINUTE;
    assert_eq!(world.visit(&new).user(), Ok("a"));

    world.now += 29_000;
    assert_eq!(world.visit(&old).cookie(), new);
    world.now += 2_000;
    assert_eq!(world.visit(&old).user(), Err(Code::RefreshRefused));
}

#[test]
fn an_answer_that_takes_most_of_thirty_seconds_is_kept() {
    let mut world = World::new(2, json!({}));
    let old = expired_session(&mut world);
    let headers = [("cookie", old.as_bytes())];
    let mut waiting = Vec::new();
    for step in 0..280 {
        if step % 100 == 0 {
            waiting.push(world.send(step / 100 % 2, "/", &headers));
        }
        world.now += 100;
        (0..2).for_each(|worker| world.tick(worker));
    }

    for id in waiting {
        assert_eq!(world.outcome(id).user(), Err(Code::ProviderUnavailable));
    }
    assert_eq!(world.visit(&old).user(), Ok("a"));
    assert_eq!(world.provider.redeemed.values().sum::<usize>(), 1);
}

#[test]
fn a_login_may_take_thirty_minutes() {
    let mut world = World::new(1, json!({}));
    let redirect = world.ask("/page", &[("accept", b"text/html")]);
    assert!(redirect.cookies.iter().any(|line| line.contains("Max-Age=1800")));

    let logins = [(); 3].map(|()| world.begin_login("a"));
    let mut finish_after = |pause, (callback, cookie): &(String, String)| {
        world.now += pause;
        world.ask(callback, &[("cookie", cookie.as_bytes())])
    };
    assert_eq!(finish_after(15 * MINUTE, &logins[0]).location(), "/page");
    assert_eq!(finish_after(15 * MINUTE - 2_000, &logins[1]).location(), "/page");
    assert_eq!(finish_after(4_000, &logins[2]).user(), Err(Code::LoginStale));
}

/// A browser's cookies after a response.
fn updated(cookie: &str, lines: &[String]) -> String {
    let name = |pair: &str| pair.split('=').next().unwrap().to_owned();
    let mut pairs: Vec<&str> = cookie.split("; ").collect();
    for pair in lines.iter().filter_map(|line| line.split(';').next()) {
        pairs.retain(|old| name(old) != name(pair));
        pairs.extend((!pair.ends_with('=')).then_some(pair));
    }
    pairs.join("; ")
}

#[test]
fn a_session_ends_after_idle_s_however_long_its_tokens_last() {
    for token_lifetime in [300, 36_000] {
        let session = json!({"secrets": [crate::world::SECRET], "idle_s": 1200});
        let mut world = World::new(1, json!({"session": session}));
        world.provider.lifetime = token_lifetime;
        let mut cookie = world.log_in("a");

        // An hour of steady use, then the longest pauses that are sure to be survived.
        let mut renewals = 0;
        for pause in
            [[MINUTE; 60].as_slice(), &[4 * MINUTE, 15 * MINUTE - 1_000].repeat(3)].concat()
        {
            world.now += pause;
            let decision = world.visit(&cookie);
            assert_eq!(decision.user(), Ok("a"));
            renewals += usize::from(!decision.cookies.is_empty());
            cookie = updated(&cookie, &decision.cookies);
        }
        assert!(renewals <= 12 + 3, "{renewals}");

        world.now += 20 * MINUTE;
        let calls = world.provider.redeemed.len();
        assert_eq!(world.visit(&cookie).user(), Err(Code::SessionExpired));
        assert_eq!(world.provider.redeemed.len(), calls);
    }
}

#[test]
fn a_user_who_keeps_trying_during_an_outage_is_not_idle() {
    for has_keys in [true, false] {
        let settings = json!({"session": {"secrets": [crate::world::SECRET], "idle_s": 16}});
        let mut world = World::new(1, settings.clone());
        world.provider.lifetime = 5;
        let mut cookie = world.log_in("a");
        if !has_keys {
            let now = world.now;
            world = World::cold(1, settings);
            world.now = now;
        }

        (world.provider.down, world.now) = (true, world.now + 5_000);
        for _ in 0..20 {
            let decision = world.visit(&cookie);
            assert_eq!(decision.user(), Err(Code::ProviderUnavailable), "{has_keys}");
            cookie = updated(&cookie, &decision.cookies);
            world.run_for(2_000);
        }
        world.provider.down = false;
        world.run_for(5_000);
        assert_eq!(world.visit(&cookie).user(), Ok("a"), "{has_keys}");
    }
}

#[test]
fn logins_resume_within_seconds_of_a_long_outage() {
    let mut world = World::cold(1, json!({}));
    world.provider.down = true;
    world.run_for(2 * MINUTE);
    let calls = world.provider.calls;
    world.provider.down = false;
    world.run_for(5_000);
    assert!(world.provider.calls > calls);

    let cookie = world.log_in("a");
    assert_eq!(world.visit(&cookie).user(), Ok("a"));
}
