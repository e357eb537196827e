//! The credentials that one worker has accepted, and those that it cost a call or a hash to refuse.

use std::rc::Rc;

use crate::error::{Failure, Result};
use crate::identity::Identity;
use crate::jose::KeySetId;
use crate::limits::{self, Millis};
use crate::provider::Provider;
use crate::revocation::Revocations;
use crate::runtime::{Cache, CacheKey, Counter, Io, allocated};

/// How long a refusal is remembered.
const REFUSAL: Millis = 5_000;

/// An identity, with what must still hold each time that its credential is shown again.
#[derive(Clone)]
pub struct Accepted {
    pub identity: Rc<Identity>,
    pub until: Millis,
    pub provider: Option<Rc<Provider>>,
    /// The key set that vouched for it.
    pub keys: Option<KeySetId>,
    /// The SHA-256 of the client certificate that it must come with, in hex.
    pub certificate: Option<Rc<str>>,
}

pub struct CredentialCache {
    io: Rc<Io>,
    revocations: Rc<Revocations>,
    accepted: Cache<Accepted>,
    refused: Cache<(Millis, Failure)>,
}

impl CredentialCache {
    pub fn new(io: &Rc<Io>, revocations: Rc<Revocations>, budget: usize) -> Result<Self> {
        Ok(Self {
            io: io.clone(),
            revocations,
            accepted: Cache::new(io, budget)?,
            refused: Cache::new(io, limits::REFUSAL_CACHE_BYTES)?,
        })
    }

    /// The first part names the kind of credential, so that none passes for another.
    pub fn key<'a>(&self, parts: impl IntoIterator<Item = &'a [u8]>) -> CacheKey {
        self.accepted.key(parts)
    }

    pub fn get(&self, key: CacheKey) -> Option<Accepted> {
        let Some(accepted) = self.accepted.get(key).filter(|known| self.still_holds(known)) else {
            self.io.metrics.count(Counter::CacheMisses);
            return None;
        };
        self.io.metrics.count(Counter::CacheHits);
        Some(accepted)
    }

    pub fn put(&self, key: CacheKey, accepted: Accepted) -> Rc<Identity> {
        let identity = accepted.identity.clone();
        let binding = accepted.certificate.as_ref().map_or(0, |hex| allocated(hex.len() + 8));
        let evicted = self.accepted.put(key, accepted, identity.heap_bytes() + binding);
        self.io.metrics.add(Counter::CacheEvictions, evicted);
        identity
    }

    pub fn contains(&self, key: CacheKey) -> bool {
        self.accepted.get(key).is_some()
    }

    /// Fails as this credential did a moment ago, if it did.
    pub fn check_not_refused(&self, key: CacheKey) -> Result<()> {
        self.check_not_refused_within(key, REFUSAL)
    }

    pub fn check_not_refused_within(&self, key: CacheKey, span: Millis) -> Result<()> {
        match self.refused.get(key) {
            Some((at, failure)) if self.io.elapsed(at) < span => Err(failure),
            _ => Ok(()),
        }
    }

    pub fn put_refusal(&self, key: CacheKey, failure: &Failure) {
        self.refused.put(key, (self.io.now(), failure.clone()), allocated(failure.cause.len()));
    }

    fn still_holds(&self, accepted: &Accepted) -> bool {
        if self.io.now() >= accepted.until {
            return false;
        }
        let Some(provider) = &accepted.provider else { return true };
        let same_keys = accepted.keys.is_none() || accepted.keys == provider.key_cache.key_set_id();
        same_keys
            && accepted.identity.lineage.as_ref().is_none_or(|own| !self.revocations.has_ended(own))
    }
}
