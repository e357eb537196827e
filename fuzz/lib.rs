//! What the targets in `fuzz_targets/` run. Each checks a property beside "does not panic".

use std::rc::Rc;

use serde_json::json;

use oidc_gate::internals::config::Config;
use oidc_gate::internals::error::Code;
use oidc_gate::internals::flow::Action;
use oidc_gate::internals::http::{LocalPath, Request, Url, split_once};
use oidc_gate::internals::jose::{Jwt, Key, KeySet, Purpose, SignatureVerifier, SignedToken};
use oidc_gate::internals::provider::protocol::{delegated, metadata, profile, token};
use oidc_gate::internals::runtime::{LocalHost, Response};
use oidc_gate::internals::worker::{Progress, Worker};

struct Arithmetic;

impl SignatureVerifier for Arithmetic {
    fn verifies(&self, key: &Key, token: &SignedToken) -> bool {
        key.verifies(token.algorithm, token.message, token.signature)
    }
}

const NOW: u64 = 1_800_000_001_000;

fn worker() -> Worker {
    let key =
        json!({"kty": "OKP", "crv": "Ed25519", "x": "WGZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmY"});
    let settings = json!({
        "trust_proxy": true,
        "providers": [{
            "issuer": "https://id.test", "client_id": "app", "jwks": key,
            "authorization_endpoint": "https://id.test/a", "token_endpoint": "https://id.test/t",
        }],
        "session": {"secrets": ["a secret that no seed was made with"], "import_envoy": {"hmac_secret": "x"}},
        "tokens": [{"header": "authorization", "prefix": "Bearer "}, {"cookie": "t"}, {"query": "t"}, {"websocket_protocol": "t."}],
        "routes": [{"prefix": "/a", "hosts": ["*.test"], "methods": ["GET"], "step_up": {"acr": ["x"]}}],
    });
    Worker::new(Config::new(settings, None).unwrap(), Rc::new(LocalHost::default())).unwrap()
}

/// Lines of `name value`. Without a real credential nothing is forwarded, and no reply has a
/// line break in a header.
pub fn request(data: &[u8]) {
    thread_local!(static WORKER: std::cell::RefCell<Worker> = worker().into());
    let lines = data.split(|&b| b == b'\n').filter_map(|line| split_once(line, b' '));
    let headers = lines.map(|(name, value)| (String::from_utf8_lossy(name), value)).collect();
    WORKER.with_borrow_mut(|running| {
        match running.request(Request { id: 0, headers, has_body: false, client: None }, NOW) {
            Progress::Decided(decision) => {
                let reply =
                    if let Action::Reply(reply) = &decision.action { Some(reply) } else { None };
                let values =
                    reply.unwrap().headers.iter().map(|(_, value)| value).chain(&decision.cookies);
                assert!(
                    values.flat_map(|value| value.bytes()).all(|byte| !byte.is_ascii_control())
                );
            }
            Progress::Waiting | Progress::NeedsBody => *running = worker(),
        }
    });
}

/// Every reading is a path, and a return path stays on our site.
pub fn path(data: &[u8]) {
    let _ = oidc_gate::internals::policy::readings(data, |reading| {
        assert_eq!(reading.first(), Some(&b'/'))
    });
    let local = LocalPath::or_root(data);
    assert!(
        matches!(local.as_str().as_bytes(), [b'/', rest @ ..] if !matches!(rest.first(), Some(b'/' | b'\\')))
    );
    assert!(local.as_str().bytes().all(|byte| byte.is_ascii_graphic()));
    let _ = str::from_utf8(data).map(Url::parse);
    let _ = oidc_gate::internals::credential::parse_subject(data);
}

/// A key document, a NUL, and a token's header and claims as plain JSON with a NUL between.
pub fn jose(data: &[u8]) {
    thread_local!(static WORKER: Worker = worker());
    let mut parts = data.splitn(4, |&byte| byte == 0);
    let keys = KeySet::parse(parts.next().unwrap_or_default());
    let token = parts.map(oidc_gate::internals::encoding::base64url).collect::<Vec<_>>().join(".");
    WORKER.with(|worker| {
        worker.io().set_time(NOW);
        let expected = worker.parts.providers.all().next().unwrap().expected();
        for purpose in [
            Purpose::Bearer,
            Purpose::Login { nonce: "n" },
            Purpose::Session { lifetime: 9 },
            Purpose::Logout,
        ] {
            if let (Ok(checked), Some(keys)) =
                (Jwt::parse(&token).and_then(|jwt| jwt.check(&expected, purpose)), &keys)
            {
                assert!(checked.verify(keys, &Arithmetic).is_err());
            }
        }
    });
}

/// A provider's reply, to every parser. What goes to the log stays on one line.
pub fn reply(data: &[u8]) {
    thread_local!(static WORKER: Worker = worker());
    WORKER.with(|worker| {
        let provider = worker.parts.providers.all().next().unwrap();
        for response in [200, 400, 403].map(|status| Response { status, body: data.into() }) {
            let failures = [
                token::parse(&response, Code::LoginFailed).map(|tokens| tokens.expires_in()).err(),
                metadata::parse(&provider.config, &response).err(),
                profile::parse_userinfo(&provider.config, &response).err(),
                profile::parse_introspection(&provider.config, &provider.expected(), &response)
                    .err(),
                delegated::parse_start(&response).err(),
                delegated::parse_decision(&response).err(),
            ];
            assert!(failures.iter().flatten().all(|failure| !failure.cause.contains(['\n', '\r'])));
        }
    });
}

/// Whatever is accepted also starts.
pub fn config(data: &[u8]) {
    if let Ok(config) = Config::from_json(data, Some(&|name| Some(name.repeat(4)))) {
        assert!(Worker::new(config, Rc::new(LocalHost::default())).is_ok());
    }
}
