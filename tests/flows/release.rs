//! What earlier releases stored, and their error codes, from `tests/fixtures`.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use crate::etcd::FakeEtcd;
use crate::world::{Seen, World};
use oidc_gate::internals::error::Code;
use oidc_gate::internals::flow::{Action, Decision};
use oidc_gate::internals::http::form_value;
use oidc_gate::internals::runtime::{Millis, Response};

const RELEASES: [&str; 2] = ["0.1.0", "0.2.0"];
const HOUR: Millis = 3_600_000;

fn fixture(release: &str, name: &str) -> String {
    let root = env!("CARGO_MANIFEST_DIR");
    std::fs::read_to_string(format!("{root}/tests/fixtures/release-{release}/{name}")).unwrap()
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Recording {
    settings: Value,
    time_ms: Millis,
    /// The reply for each path.
    provider: BTreeMap<String, Value>,
    cookie: String,
    /// The callback, for a login in progress.
    target: Option<String>,
    returns_to: Option<String>,
    token_request: BTreeMap<String, String>,
    headers: BTreeMap<String, String>,
    /// Its keys and values, and the headers of credentials that it refused and admitted.
    etcd: BTreeMap<String, String>,
    ended: BTreeMap<String, BTreeMap<String, String>>,
    live: BTreeMap<String, BTreeMap<String, String>>,
    live_sid: String,
}

/// A worker on the recorded settings and clock, whose provider gives the recorded replies.
struct Replay {
    recording: Recording,
    world: World,
    etcd: FakeEtcd,
    token_requests: usize,
}

impl Replay {
    fn of(release: &str, name: &str) -> Self {
        let recording: Recording = serde_json::from_str(&fixture(release, name)).unwrap();
        let mut world = World::cold(1, recording.settings.clone());
        world.now = recording.time_ms;
        Self { etcd: FakeEtcd::holding(&recording.etcd), recording, world, token_requests: 0 }
    }

    fn ask(&mut self, target: &str, cookie: &str) -> Decision {
        self.show(target, "cookie", cookie)
    }

    fn show(&mut self, target: &str, header: &str, value: &str) -> Decision {
        let id = self.world.send(0, target, &[(header, value.as_bytes())]);
        for _ in 0..1_000 {
            if let Some(decision) = self.world.decisions.borrow_mut().remove(&id) {
                return decision;
            }
            self.world.now += 5;
            self.world.tick(0);
            self.answer_calls();
        }
        panic!("{target} was never decided");
    }

    fn answer_calls(&mut self) {
        for outgoing in self.world.in_flight.drain(..) {
            if outgoing.call.url.host() == "etcd" {
                let response = self.etcd.answer(&outgoing.call, self.world.now);
                outgoing.answer(Ok(response));
                continue;
            }
            let path = outgoing.call.url.path();
            if path == "/token" {
                self.token_requests += 1;
                let body = outgoing.call.body.as_ref().unwrap().as_bytes();
                for (name, value) in &self.recording.token_request {
                    assert_eq!(form_value(body, name).as_ref(), Some(value), "{name}");
                }
            }

            let body = self.recording.provider[path].to_string().into();
            outgoing.answer(Ok(Response { status: 200, body }));
        }
    }
}

fn headers_for_the_app(decision: &Decision) -> BTreeMap<String, String> {
    let Action::Forward(edits) = &decision.action else {
        panic!("refused: {:?}", decision.failure);
    };
    edits.add.iter().map(|(name, value)| (name.to_string(), value.clone())).collect()
}

#[test]
fn its_sessions_open_refresh_and_log_out() {
    let names = ["sealed", "readable", "chunked", "userinfo", "oauth2"];
    for (release, name) in
        RELEASES.into_iter().flat_map(|release| names.map(|name| (release, name)))
    {
        let mut replay = Replay::of(release, &format!("cookies/{name}.json"));
        let (cookie, mut headers) =
            (replay.recording.cookie.clone(), replay.recording.headers.clone());
        assert_eq!(headers_for_the_app(&replay.ask("/", &cookie)), headers, "{name}");
        assert_eq!(replay.token_requests, 0, "{name}");

        replay.world.now += 2 * HOUR;
        let access_token = replay.recording.provider["/token"]["access_token"].as_str().unwrap();
        headers.insert("x-access-token".into(), access_token.into());
        let refreshed = replay.ask("/", &cookie).cookie();
        assert_eq!(headers_for_the_app(&replay.ask("/", &refreshed)), headers, "{name}");
        assert_eq!(replay.token_requests, 1, "{name}");

        replay.recording.provider.insert("/revoke".into(), Value::Null);
        replay.ask("/oauth2/logout", &cookie);
        assert_eq!(replay.ask("/", &refreshed).user(), Err(Code::LoggedOut), "{name}");
    }
}

#[test]
fn a_login_that_it_began_can_be_finished() {
    for release in RELEASES {
        let mut replay = Replay::of(release, "cookies/login.json");
        let (callback, cookie) =
            (replay.recording.target.clone().unwrap(), replay.recording.cookie.clone());
        replay.world.now += 60_000;

        let done = replay.ask(&callback, &cookie);
        assert_eq!(Some(done.location()), replay.recording.returns_to.as_deref());
        assert_eq!(headers_for_the_app(&replay.ask("/", &done.cookie())), replay.recording.headers);
    }
}

#[test]
fn the_logouts_in_etcd_format_1_hold_and_so_do_its_sids() {
    let mut replay = Replay::of("0.2.0", "etcd.json");
    let Recording { ended, live, live_sid, .. } =
        serde_json::from_str(&fixture("0.2.0", "etcd.json")).unwrap();
    let mut refusals = |credentials: &BTreeMap<String, BTreeMap<String, String>>| {
        let all = credentials.values().flatten();
        Vec::from_iter(
            all.map(|(name, value)| replay.show("/", name, value).failure.map(|own| own.code)),
        )
    };
    assert_eq!(refusals(&ended), [Some(Code::LoggedOut); 10]);
    assert_eq!(refusals(&live), [None; 2]);

    // This replica has not seen the session, and the minute of `recent/` is over.
    let mut replay = Replay::of("0.2.0", "etcd.json");
    replay.recording.etcd.retain(|key, _| !key.contains("/recent/"));
    replay.etcd = FakeEtcd::holding(&replay.recording.etcd);
    replay.ask(&format!("/oauth2/frontchannel-logout?sid={live_sid}"), "");
    let mut other = Replay { etcd: replay.etcd, ..Replay::of("0.2.0", "etcd.json") };
    let session = &live["session after the logout by sub"]["cookie"];
    assert_eq!(other.ask("/", session).user(), Err(Code::LoggedOut));
}

#[test]
fn its_error_codes_keep_their_names_and_statuses() {
    let today: Vec<String> =
        Code::ALL.iter().map(|code| format!("{} {}", code.name(), code.status())).collect();
    let released = RELEASES.map(|release| fixture(release, "error-codes.txt")).concat();

    assert_eq!(released.lines().count(), 43 + 46);
    for code in released.lines() {
        assert!(today.iter().any(|each| each == code), "{code}");
    }
}
