//! Basic authentication (RFC 7617) against bcrypt hashes.

use std::rc::Rc;

use super::cache::{Accepted, CredentialCache};
use crate::config::BasicAuth;
use crate::error::{Code, Result, quote};
use crate::http::basic_credentials;
use crate::identity::{Identity, IdentityBuilder, Via};
use crate::limits::{self, Millis};
use crate::runtime::{ClientAddress, FairRateLimiter, Io};

/// How long after a wrong password its sender counts as one who may be guessing.
const SUSPECTED: Millis = 60_000;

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
        let (user, password) = &basic_credentials(encoded)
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
        // What was wrong stays wrong, so a client that repeats it costs a single hash.
        self.cache.check_not_refused_within(credential, Millis::MAX)?;
        self.cache.check_not_refused(guesser)?;
        if let Some(accepted) = self.cache.get(credential) {
            return Ok(accepted.identity);
        }

        // The address's own allowance is left to its other users.
        let suspect = self.cache.key([b"suspect", &client.bytes()[..], user]);
        let suspected = self.cache.check_not_refused_within(suspect, SUSPECTED).is_err();
        let allowance = (!suspected).then_some(client);
        let identity = self.check(allowance, user, password).inspect_err(|failure| {
            if failure.code == Code::RateLimited {
                return self.cache.put_refusal(guesser, failure);
            }
            self.cache.put_refusal(credential, failure);
            self.cache.put_refusal(suspect, failure);
        })?;
        let accepted = Accepted {
            identity: identity.into(),
            until: Millis::MAX,
            provider: None,
            keys: None,
            certificate: None,
        };
        Ok(self.cache.put(credential, accepted))
    }

    /// `allowance` is the address that may pay for the hash once the common budget is spent.
    fn check(
        &self,
        allowance: Option<ClientAddress>,
        user: &[u8],
        password: &[u8],
    ) -> Result<Identity> {
        let passwords = &self.config.passwords;
        let entry = str::from_utf8(user).ok().and_then(|user| passwords.get_key_value(user));
        // An unknown user costs a hash too, so that timing does not tell who exists.
        let hash = entry.map(|(_, hash)| hash).or(passwords.values().next());
        let hash = hash.ok_or_else(|| Code::PasswordRefused.because("there are no entries"))?;
        let (rounds, now) = (1 << hash.cost, self.io.now());
        let charge = match allowance {
            Some(client) => self.hashing.spend(client, rounds, now),
            None => self.hashing.spend_open(rounds, now),
        };
        let Some(charge) = charge else {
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
