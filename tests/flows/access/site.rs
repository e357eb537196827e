//! The workers, and a provider that never helps: its tokens last a day, and its refresh tokens
//! work again and again, even after a logout.

use std::collections::HashMap;

use serde_json::{Value, json};

use crate::world::{Seen, World, post_request};
use oidc_gate::internals::flow::Decision;
use oidc_gate::internals::http::{form, form_value};
use oidc_gate::internals::runtime::{Millis, Response};
use oidc_gate::internals::worker::Progress;

pub const WORKERS: usize = 3;
pub const REFRESH_DUE: Millis = 60_000;
/// Beyond the ids that `World` gives its own requests.
const POST_ID: u32 = u32::MAX;

#[derive(Clone, Copy, Debug)]
pub enum Sids {
    None,
    PerLogin,
    /// The provider's session for a browser and user goes on through every logout.
    Lasting,
}

pub struct Site {
    pub world: World,
    /// The one that gets the next request.
    pub worker: usize,
    sids: Sids,
    serial: u32,
    /// The access token that came with each ID token.
    access_tokens: HashMap<String, String>,
}

impl Site {
    pub fn new(sids: Sids, changes: Value) -> Self {
        let mut world = World::new(WORKERS, changes);
        world.provider.lifetime = 86_400;
        Self { world, worker: 0, sids, serial: 0, access_tokens: HashMap::new() }
    }

    pub fn ask(&mut self, target: &str, header: &str, value: &str) -> Decision {
        let id = self.world.send(self.worker, target, &[(header, value.as_bytes())]);
        self.outcome(id)
    }

    /// The new `Cookie` header, and the provider's `sid`.
    pub fn log_in(&mut self, browser: usize, user: &str, shown: &str) -> (String, Option<String>) {
        let sid = match self.sids {
            Sids::None => None,
            Sids::PerLogin => Some(self.next_serial()),
            Sids::Lasting => Some(format!("{user}-{browser}")),
        };
        let redirect = self.ask("/oauth2/login?switch=1", "cookie", shown);
        let query = redirect.location().split_once('?').unwrap().1.as_bytes();
        let [state, nonce] = ["state", "nonce"].map(|name| form_value(query, name).unwrap());

        let code = json!({"sub": user, "sid": sid, "nonce": nonce}).to_string();
        let callback = format!("/oauth2/callback?{}", form(&[("state", state), ("code", code)]));
        let mut done = self.ask(&callback, "cookie", &format!("{shown}; {}", redirect.cookie()));
        assert_eq!(done.location(), "/");
        done.cookies.retain(|line| !line.starts_with("OAuthLogin"));
        (done.cookie(), sid)
    }

    pub fn backchannel_logout(&mut self, mut claims: Value) {
        claims["events"] = json!({"http://schemas.openid.net/event/backchannel-logout": {}});
        let token = self.sign(&claims);
        let post = post_request(POST_ID, "/oauth2/backchannel-logout", &[]);

        let worker = self.world.workers[self.worker].clone();
        let progress = worker.borrow_mut().request(post, self.world.now);
        assert!(matches!(progress, Progress::NeedsBody));
        worker.borrow().io().deliver_body(POST_ID, format!("logout_token={token}").into());
        assert_eq!(self.outcome(POST_ID).failure, None);
    }

    /// The ID and access tokens of the session in a `Cookie` header.
    pub fn tokens_in(&self, cookies: &str) -> [String; 2] {
        let id_token = self.world.open(cookies).session.id_token.unwrap();
        [self.access_tokens[&id_token].clone(), id_token]
    }

    fn outcome(&mut self, id: u32) -> Decision {
        for _ in 0..1_000 {
            if let Some(decision) = self.world.decisions.borrow_mut().remove(&id) {
                return decision;
            }
            self.world.now += 5;
            (0..WORKERS).for_each(|worker| self.world.tick(worker));
            self.answer_calls();
        }
        panic!("request {id} was never decided");
    }

    /// A code and a refresh token are both the claims that they stand for.
    fn answer_calls(&mut self) {
        for outgoing in std::mem::take(&mut self.world.in_flight) {
            let body = outgoing.call.body.as_deref().unwrap_or_default().as_bytes();
            let response = match form_value(body, "code").or(form_value(body, "refresh_token")) {
                Some(grant) => self.grant(serde_json::from_str(&grant).unwrap()),
                None => self.world.provider.answer(&outgoing.call, self.world.now),
            };
            outgoing.answer(Ok(response));
        }
    }

    fn grant(&mut self, claims: Value) -> Response {
        let lasting =
            json!({"sub": claims["sub"], "sid": claims["sid"], "jti": self.next_serial()});
        let (id_token, access_token) = (self.sign(&claims), self.sign(&lasting));
        let reply = json!({
            "id_token": id_token,
            "access_token": access_token,
            "refresh_token": lasting.to_string(),
            "expires_in": REFRESH_DUE / 1000,
        });
        self.access_tokens.insert(id_token, access_token);
        Response { status: 200, body: reply.to_string().into() }
    }

    /// Claims that are `null` are left out.
    fn sign(&mut self, claims: &Value) -> String {
        let mut claims = claims.clone();
        claims["jti"] = self.next_serial().into();
        claims.as_object_mut().unwrap().retain(|_, value| !value.is_null());
        let user = claims["sub"].as_str().unwrap_or("nobody").to_owned();
        self.world.provider.token(&user, self.world.now, claims)
    }

    fn next_serial(&mut self) -> String {
        self.serial += 1;
        self.serial.to_string()
    }
}
