//! The log in etcd, and the end of a cookie's header that places its login in that log, must keep
//! their meaning in every later release. Never change the fixture: a new format gets a new file.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use super::OUT;
use crate::etcd::FakeEtcd;
use crate::fleet::Fleet;
use crate::world::Seen;
use oidc_gate::internals::error::Code;
use oidc_gate::internals::runtime::{Counter, Millis};

/// A credential's name says how it came to be ended, or to live.
#[derive(Deserialize)]
struct Fixture {
    time_ms: Millis,
    settings: Value,
    ended: Credentials,
    live: Credentials,
    revoked_api_key: String,
    /// A logout token that has been acted on.
    replay: String,
    /// A head and pages.
    etcd: BTreeMap<String, String>,
}

#[derive(Deserialize)]
struct Credentials {
    cookies: BTreeMap<String, String>,
    tokens: BTreeMap<String, String>,
}

fn fixture() -> Fixture {
    serde_json::from_str(include_str!("../../fixtures/etcd-v2.json")).unwrap()
}

fn restored(fixture: &Fixture) -> Fleet {
    let mut fleet = Fleet::with(0, fixture.settings.clone());
    (fleet.now, fleet.etcd) = (fixture.time_ms, FakeEtcd::holding(&fixture.etcd));
    fleet.start(0);
    fleet
}

fn expect(fleet: &mut Fleet, credentials: &Credentials, expected: Result<(), Code>) {
    for (name, cookie) in &credentials.cookies {
        assert_eq!(fleet.ask(0, "/", cookie).user().map(drop), expected, "cookie: {name}");
    }
    for (name, token) in &credentials.tokens {
        assert_eq!(fleet.show_token(0, token).user().map(drop), expected, "token: {name}");
    }
}

#[test]
fn format_2_ends_what_it_ended_and_nothing_else() {
    let fixture = &fixture();
    let fleet = &mut restored(fixture);
    expect(fleet, &fixture.ended, Err(Code::LoggedOut));
    expect(fleet, &fixture.live, Ok(()));
    let sent = fleet.send(0, "/", &[("x-api-key", fixture.revoked_api_key.as_bytes())], None);
    assert_eq!(fleet.outcome(sent).user(), Err(Code::ApiKeyRefused));

    let sent = fleet.send(0, "/oauth2/backchannel-logout", &[], Some(&fixture.replay));
    assert!(fleet.outcome(sent).failure.is_none());
    fleet.run_for(1_000);
    expect(fleet, &fixture.live, Ok(()));
}

#[test]
fn format_2_knows_its_sids_and_takes_more_records() {
    let fixture = &fixture();
    let fleet = &mut restored(fixture);
    fleet.ask(0, "/front?sid=known", "");
    fleet.run_for(1_000);

    fleet.start(0);
    assert_eq!(fleet.ask(0, "/", &fixture.live.cookies["untouched"]).user(), OUT);
    expect(fleet, &fixture.ended, Err(Code::LoggedOut));
}

#[test]
fn a_page_of_a_later_format_is_counted() {
    let mut fixture = fixture();
    let mut pages = fixture.etcd.iter_mut().filter(|(key, _)| key.contains("/page/"));
    // In base64, this makes the first byte 3.
    pages.next().unwrap().1.replace_range(..2, "Aw");
    let fleet = &mut restored(&fixture);
    fleet.run_for(1_000);

    let workers = fleet.replicas[0].world.workers.iter();
    let counts = workers.flat_map(|own| Vec::from_iter(own.borrow().io().metrics.take_counts()));
    let unreadable =
        counts.filter(|(counter, _)| matches!(counter, Counter::StoreValuesUnreadable));
    assert_eq!(unreadable.map(|(_, count)| count).sum::<u64>(), 1);
    assert!(crate::log_lines::all().iter().any(|line| line.contains("of another release")));
}

#[test]
fn a_cookie_remembers_the_lifetime_of_its_login() {
    let fixture = &fixture();
    let session =
        restored(fixture).replicas[0].world.open(&fixture.live.cookies["untouched"]).session;
    assert_eq!(session.history.first_lifetime_s, Some(7 * 86_400));
}
