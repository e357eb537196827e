//! A provider with single-use refresh tokens, as a function from call to response.

use std::collections::HashMap;

use p256::pkcs8::{EncodePrivateKey as _, EncodePublicKey as _, LineEnding};
use serde_json::{Value, json};

use oidc_gate::internals::http::form_value;
use oidc_gate::internals::jose::Signer;
use oidc_gate::internals::runtime::{Call, Millis, Response};

pub const ISSUER: &str = "https://id.test";

pub struct FakeProvider {
    signer: Signer,
    public_pem: String,
    /// Seconds that new tokens last.
    pub lifetime: u64,
    pub down: bool,
    /// How often each refresh token was presented.
    pub redeemed: HashMap<String, usize>,
    pub calls: usize,
    /// The `sid` that its next tokens have.
    pub sid: Option<String>,
    /// What else its next ID tokens say.
    pub id_claims: Value,
    /// What introspection answers for each token. All others are inactive.
    pub active: HashMap<String, Value>,
    pub introspections: usize,
}

impl FakeProvider {
    pub fn new() -> Self {
        let key = p256::SecretKey::from_slice(&[7; 32]).unwrap();
        Self {
            signer: Signer::from_pem(&key.to_pkcs8_pem(LineEnding::LF).unwrap(), None).unwrap(),
            public_pem: key.public_key().to_public_key_pem(LineEnding::LF).unwrap(),
            lifetime: 300,
            down: false,
            redeemed: HashMap::new(),
            calls: 0,
            sid: None,
            id_claims: json!({}),
            active: HashMap::new(),
            introspections: 0,
        }
    }

    pub fn token(&self, user: &str, now: Millis, more: Value) -> String {
        let now = now / 1000;
        let mut claims = json!({"iss": ISSUER, "aud": "app", "sub": user, "iat": now, "exp": now + self.lifetime});
        claims.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        self.signer.sign(&claims).unwrap()
    }

    /// A code is `user nonce`, and a refresh token `user serial`.
    pub fn answer(&mut self, call: &Call, now: Millis) -> Response {
        self.calls += 1;
        let field = |name| form_value(call.body.as_deref().unwrap_or_default().as_bytes(), name);
        let (status, body) = match (call.url.path(), field("code"), field("refresh_token")) {
            _ if self.down => (500, json!({})),
            ("/keys", ..) => (200, self.public_pem.as_str().into()),
            ("/introspect", ..) => {
                self.introspections += 1;
                let known = self.active.get(&field("token").unwrap());
                (200, known.cloned().unwrap_or(json!({"active": false})))
            }
            ("/token", Some(code), _) => self.grant(&code, now),
            ("/token", _, Some(token)) => {
                match *self.redeemed.entry(token.clone()).and_modify(|n| *n += 1).or_insert(1) {
                    1 => self.grant(&token, now),
                    _ => (400, json!({"error": "invalid_grant"})),
                }
            }
            _ => (
                200,
                json!({
                    "issuer": ISSUER,
                    "authorization_endpoint": format!("{ISSUER}/authorize"),
                    "token_endpoint": format!("{ISSUER}/token"),
                    "introspection_endpoint": format!("{ISSUER}/introspect"),
                    "userinfo_endpoint": format!("{ISSUER}/userinfo"),
                    "jwks_uri": format!("{ISSUER}/keys"),
                }),
            ),
        };
        Response { status, body: body.to_string().into() }
    }

    fn grant(&self, grant: &str, now: Millis) -> (u16, Value) {
        let (user, nonce) = grant.split_once(' ').unwrap();
        let mut claims = self.id_claims.clone();
        claims["nonce"] = nonce.into();
        if let Some(sid) = &self.sid {
            claims["sid"] = sid.as_str().into();
        }
        let id_token = self.token(user, now, claims);
        (
            200,
            json!({"id_token": id_token, "access_token": "access", "refresh_token": format!("{user} {}", self.calls)}),
        )
    }
}
