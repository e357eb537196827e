//! Basic authentication (RFC 7617) against bcrypt hashes.

use std::rc::Rc;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;

use super::cache::{Accepted, CredentialCache};
use crate::config::BasicAuth;
use crate::error::{Code, Result, quote};
use crate::http::split_once;
use crate::identity::{Identity, IdentityBuilder, Via};
use crate::limits::{self, Millis};
use crate::runtime::{ClientAddress, FairRateLimiter, Io};
use crate::session::Lineage;

pub struct Passwords {
    io: Rc<Io>,
    config: Rc<BasicAuth>,
    identities: Rc<IdentityBuilder>,
    cache: Rc<CredentialCache>,
    /// Counts bcrypt rounds.
    hashing: FairRateLimiter,
}

impl Passwords {
    pub fn new(
        io: Rc<Io>,
        config: Rc<BasicAuth>,
        identities: Rc<IdentityBuilder>,
        cache: Rc<CredentialCache>,
    ) -> Self {
        let dearest = config.passwords.values().map(|hash| 1 << hash.cost).max().unwrap_or(0);
        let hashing = FairRateLimiter::new(limits::BCRYPT_BURST, limits::BCRYPT_RATE, dearest);
        Self { io, config, identities, cache, hashing }
    }

    /// `encoded` is what follows `Basic`.
    pub fn identify(&self, encoded: &[u8]) -> Result<Rc<Identity>> {
        let decoded = STANDARD_PAD_INDIFFERENT.decode(encoded).unwrap_or_default();
        let (user, password) = split_once(&decoded, b':')
            .ok_or_else(|| Code::PasswordRefused.because("it is not user:password in base64"))?;
        // bcrypt reads 72 bytes. Were the rest part of the key, one password would give endless
        // cache misses, each costing a hash that succeeds and so is never rate-limited.
        let password = password.get(..72).unwrap_or(password);
        if password.contains(&0) {
            return Err(Code::PasswordRefused.because("the password holds a NUL"));
        }

        // A cached success answers without a hash, so a guesser could try passwords against the
        // cache for free. Hence it counts only for the same address, and not while that is limited.
        let client = self.io.client_address();
        let guesser = self.cache.key([b"guesser", &client.bytes()[..], user]);
        let credential = self.cache.key([b"password", &client.bytes()[..], user, password]);
        self.cache.check_not_refused(guesser)?;
        if let Some(accepted) = self.cache.get(credential) {
            return Ok(accepted.identity);
        }
        self.cache.check_not_refused(credential)?;

        let identity = self.check(client, user, password).inspect_err(|failure| {
            let refused = if failure.code == Code::RateLimited { guesser } else { credential };
            self.cache.put_refusal(refused, failure);
        })?;
        let accepted = Accepted {
            identity: identity.into(),
            until: Millis::MAX,
            provider: None,
            keys: None,
            lineage: Lineage::None,
            certificate: None,
        };
        Ok(self.cache.put(credential, accepted))
    }

    fn check(&self, client: ClientAddress, user: &[u8], password: &[u8]) -> Result<Identity> {
        let passwords = &self.config.passwords;
        let entry = str::from_utf8(user).ok().and_then(|user| passwords.get_key_value(user));
        // An unknown user costs a hash too, so that timing does not tell who exists.
        let hash = entry.map(|(_, hash)| hash).or(passwords.values().next());
        let hash = hash.ok_or_else(|| Code::PasswordRefused.because("there are no entries"))?;
        let Some(charge) = self.hashing.spend(client, 1 << hash.cost, self.io.now()) else {
            return Err(Code::RateLimited.because("too many wrong passwords"));
        };
        let matches = bcrypt::verify(password, &hash.text).unwrap_or(false);

        // The name is not logged: people type passwords into that field.
        let (user, _) = entry.ok_or_else(|| Code::PasswordRefused.because("unknown user"))?;
        if !matches {
            return Err(
                Code::PasswordRefused.because(format!("wrong password for {}", quote(user)))
            );
        }
        charge.refund();
        let roles = self.config.roles.get(user).map_or(&[][..], Vec::as_slice);
        self.identities.local(Via::Password, BasicAuth::PROVIDER, user, roles)
    }
}
