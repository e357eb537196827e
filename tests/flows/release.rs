//! The cookies and error codes of release 0.1.0, from `tests/fixtures/release-0.1.0`.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use crate::world::{Seen, World};
use oidc_gate::internals::error::Code;
use oidc_gate::internals::flow::{Action, Decision};
use oidc_gate::internals::http::form_value;
use oidc_gate::internals::runtime::{Millis, Response};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/release-0.1.0");
const HOUR: Millis = 3_600_000;

#[derive(Deserialize)]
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
}

/// A worker on the recorded settings and clock, whose provider gives the recorded replies.
struct Replay {
    recording: Recording,
    world: World,
    token_requests: usize,
}

impl Replay {
    fn of(name: &str) -> Self {
        let text = std::fs::read_to_string(format!("{FIXTURES}/cookies/{name}.json")).unwrap();
        let recording: Recording = serde_json::from_str(&text).unwrap();
        let mut world = World::cold(1, recording.settings.clone());
        world.now = recording.time_ms;
        Self { recording, world, token_requests: 0 }
    }

    fn ask(&mut self, target: &str, cookie: &str) -> Decision {
        let id = self.world.send(0, target, &[("cookie", cookie.as_bytes())]);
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
    for name in ["sealed", "readable", "chunked", "userinfo", "oauth2"] {
        let mut replay = Replay::of(name);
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
    let mut replay = Replay::of("login");
    let (callback, cookie) =
        (replay.recording.target.clone().unwrap(), replay.recording.cookie.clone());
    replay.world.now += 60_000;

    let done = replay.ask(&callback, &cookie);
    assert_eq!(Some(done.location()), replay.recording.returns_to.as_deref());
    assert_eq!(headers_for_the_app(&replay.ask("/", &done.cookie())), replay.recording.headers);
}

#[test]
fn its_error_codes_keep_their_names_and_statuses() {
    let today: Vec<String> =
        Code::ALL.iter().map(|code| format!("{} {}", code.name(), code.status())).collect();
    let released = std::fs::read_to_string(format!("{FIXTURES}/error-codes.txt")).unwrap();

    assert_eq!(released.lines().count(), 43);
    for code in released.lines() {
        assert!(today.iter().any(|each| each == code), "{code}");
    }
}
