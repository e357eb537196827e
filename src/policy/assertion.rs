//! The signed identity that an app can verify against our published keys.

use std::rc::Rc;

use serde_json::{Value, json};

use crate::config::{AssertionConfig, Config};
use crate::error::Result;
use crate::identity::{Identity, Via};
use crate::jose::{ASSERTION_TYPE, Signer};
use crate::runtime::{Cache, CacheKey, Io, allocated};

/// In seconds: how long an assertion lasts, and the least that is left when the app gets it.
const LIFE: u64 = 300;
const LEAST_LEFT: u64 = 62;
/// The most that it lasts for a token that only the clock skew keeps alive.
const SKEWED_LIFE: u64 = 10;

pub struct Assertions {
    io: Rc<Io>,
    config: Rc<AssertionConfig>,
    /// In seconds, for a session. Under `idle_s` it may end sooner than [`LIFE`] after a request.
    session_life: u64,
    clock_skew: u64,
    signed: Cache<Signed>,
}

#[derive(Clone)]
struct Signed {
    token: Rc<str>,
    /// In seconds: when it is replaced.
    renew_at: u64,
}

/// What an assertion says.
pub struct Statement<'a> {
    /// The site's origin.
    pub issuer: &'a str,
    pub who: &'a Identity,
    /// Whoever acts as `who`.
    pub actor: Option<&'a Identity>,
}

impl Assertions {
    pub fn new(io: &Rc<Io>, all: &Config, budget: usize) -> Result<Option<Self>> {
        let Some(config) = all.assertion.clone() else { return Ok(None) };
        // A use is recorded up to a quarter of the period late.
        let idle_s = all.session.as_ref().and_then(|session| session.idle_s);
        let session_life =
            idle_s.map_or(LIFE, |idle_s| LIFE.min((u64::from(idle_s) * 3).div_ceil(4)));
        let (clock_skew, signed) = (all.clock_skew_s.into(), Cache::new(io, budget)?);
        Ok(Some(Self { io: io.clone(), config, session_life, clock_skew, signed }))
    }

    pub fn key_set(&self) -> Value {
        json!({"keys": self.config.signers.iter().map(Signer::public_jwk).collect::<Vec<_>>()})
    }

    /// `None` only for a command that has not read the keys.
    pub fn get(&self, statement: &Statement) -> Result<Option<Rc<str>>> {
        let Some(signer) = self.config.signers.first() else { return Ok(None) };
        let (key, now) = (self.key(statement), self.io.now() / 1000);
        if let Some(signed) = self.signed.get(key).filter(|signed| now < signed.renew_at) {
            return Ok(Some(signed.token));
        }

        let (expires, renew_at) = self.times(statement, now);
        let token: Rc<str> =
            signer.sign_as(ASSERTION_TYPE, &self.claims(statement, now, expires))?.into();
        self.signed.put(key, Signed { token: token.clone(), renew_at }, allocated(token.len() + 8));
        Ok(Some(token))
    }

    /// When one that is signed `now` expires, and when it is replaced.
    fn times(&self, statement: &Statement, now: u64) -> (u64, u64) {
        let (life, end) = (self.life(statement), statement.who.expires);
        if end > now + life {
            return (now + life, now + life - LEAST_LEFT.min(life));
        }
        if end > now {
            return (end, end);
        }
        // The credential has been accepted all the same, so the app must accept this too.
        let is_token = statement.actor.unwrap_or(statement.who).via == Via::Token;
        let last = if is_token { end + self.clock_skew } else { end };
        let expires = last.clamp(now + 1, now + SKEWED_LIFE);
        (expires, expires.min(now + SKEWED_LIFE / 2))
    }

    fn life(&self, Statement { who, actor, .. }: &Statement) -> u64 {
        if actor.unwrap_or(who).via == Via::Session { self.session_life } else { LIFE }
    }

    fn claims(
        &self,
        Statement { issuer, who, actor }: &Statement,
        now: u64,
        expires: u64,
    ) -> Value {
        let claims = [
            ("iss", json!(issuer)),
            ("aud", json!(self.config.audience)),
            ("sub", json!(who.subject())),
            ("user", json!(who.user)),
            ("roles", json!(who.roles)),
            ("provider", json!(who.provider)),
            ("email", json!(who.email())),
            ("email_verified", json!(who.email().filter(|_| who.email_unverified).map(|_| false))),
            // RFC 8693 §4.1.
            ("act", json!(actor.map(|actor| json!({"sub": actor.subject(), "user": actor.user})))),
            ("iat", json!(now)),
            ("exp", json!(expires)),
        ];
        claims.into_iter().filter(|(_, value)| !value.is_null()).collect()
    }

    /// Covers everything that the assertion takes from the statement.
    fn key(&self, statement: &Statement) -> CacheKey {
        let Statement { issuer, who, actor } = statement;
        let texts = [
            *issuer,
            who.subject(),
            &who.user,
            &who.provider,
            who.email().unwrap_or_default(),
            actor.map_or("", Identity::subject),
            actor.map_or("", |actor| &actor.user),
        ];
        let numbers = [who.expires, self.life(statement), who.email_unverified.into()];
        let numbers = numbers.map(u64::to_le_bytes);
        let texts = texts.into_iter().chain(who.roles.iter().map(|role| &**role));
        self.signed.key([numbers.as_flattened()].into_iter().chain(texts.map(str::as_bytes)))
    }
}
