//! The signed identity that an app can verify against our published keys.

use std::rc::Rc;

use serde_json::{Value, json};

use crate::config::AssertionConfig;
use crate::error::Result;
use crate::identity::Identity;
use crate::jose::{ASSERTION_TYPE, Signer};
use crate::runtime::{Cache, CacheKey, Io, allocated};

/// In seconds: how long an assertion lasts, and the least that is left when the app gets it.
const LIFE: u64 = 300;
const LEAST_LEFT: u64 = 62;

pub struct Assertions {
    io: Rc<Io>,
    config: Rc<AssertionConfig>,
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
    pub fn new(io: &Rc<Io>, config: Rc<AssertionConfig>, budget: usize) -> Result<Self> {
        Ok(Self { io: io.clone(), config, signed: Cache::new(io, budget)? })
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

        let expires = statement.who.expires.min(now + LIFE);
        let token: Rc<str> =
            signer.sign_as(ASSERTION_TYPE, &self.claims(statement, now, expires))?.into();
        // One that ends with its credential could not be bettered.
        let renew_at =
            if expires == statement.who.expires { u64::MAX } else { expires - LEAST_LEFT };
        self.signed.put(key, Signed { token: token.clone(), renew_at }, allocated(token.len() + 8));
        Ok(Some(token))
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
            ("iat", json!(now.min(expires))),
            ("exp", json!(expires)),
        ];
        claims.into_iter().filter(|(_, value)| !value.is_null()).collect()
    }

    /// Covers everything that [`Self::claims`] reads of the statement.
    fn key(&self, Statement { issuer, who, actor }: &Statement) -> CacheKey {
        let texts = [
            *issuer,
            who.subject(),
            &who.user,
            &who.provider,
            who.email().unwrap_or_default(),
            actor.map_or("", Identity::subject),
            actor.map_or("", |actor| &actor.user),
        ];
        let (expires, unverified) = (who.expires.to_le_bytes(), [who.email_unverified.into()]);
        let texts = texts.into_iter().chain(who.roles.iter().map(|role| &**role));
        self.signed.key([&expires[..], &unverified].into_iter().chain(texts.map(str::as_bytes)))
    }
}
