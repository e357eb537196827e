//! Checks signatures, remembers the good ones, and bounds the time spent on bad ones.

use std::rc::Rc;

use super::quota::Requester;
use crate::config::{Config, SignatureEngine};
use crate::error::{Code, Result};
use crate::jose::{Checked, Key, KeySet, SignatureVerifier, SignedToken, Verified};
use crate::limits;
use crate::runtime::{ByAddress, Cache, Counter, Io, Semaphore};

pub struct Signatures {
    io: Rc<Io>,
    engine: SignatureEngine,
    /// An entry is a few dozen bytes, so these outlast the credential cache and a change of keys.
    good: Cache<()>,
    /// The time that each address may spend on bad signatures.
    allowances: Option<ByAddress>,
    delayed: Semaphore,
}

impl Signatures {
    pub fn new(io: &Rc<Io>, config: &Config) -> Result<Self> {
        let allowances =
            || ByAddress::new(1024, limits::BAD_SIGNATURE_BURST, limits::BAD_SIGNATURE_RATE);
        Ok(Self {
            io: io.clone(),
            engine: config.signatures,
            good: Cache::new(io, limits::SIGNATURE_CACHE_BYTES)?,
            allowances: config.slow_bad_signatures.then(allowances),
            delayed: Semaphore::new(limits::WAITING, "tokens waiting behind bad signatures"),
        })
    }

    /// An address that has used up its allowance waits its turn. To refuse it would lock out
    /// everyone who shares a forger's address, and only speed the forger up.
    pub async fn verify(
        &self,
        requester: Requester,
        token: &Checked<'_>,
        keys: &KeySet,
    ) -> Result<Verified> {
        let allowance = match (requester, &self.allowances) {
            (Requester::Unauthenticated(address), Some(allowances)) => allowances.of(address),
            _ => None,
        };
        let cost = token.cost(keys);
        let Some(allowance) = allowance.filter(|_| cost > 0) else {
            return token.verify(keys, self);
        };

        let too_many = || Code::RateLimited.because("too many bad signatures from this address");
        let delay = allowance.delay(cost, self.io.now());
        if delay > limits::BAD_SIGNATURE_DELAY {
            return Err(too_many());
        }
        let _permit = if delay > 0 { Some(self.delayed.acquire()?) } else { None };
        allowance.borrow(cost);
        self.io.sleep(delay).await;
        token.verify(keys, self).inspect(|_| allowance.refund(cost))
    }

    fn compute(&self, key: &Key, token: &SignedToken) -> bool {
        let SignedToken { algorithm, message, signature } = *token;
        self.io.metrics.count(Counter::SignatureChecks);
        let call = |arguments: &[u8]| self.io.host.call_function("verify_signature", arguments);
        if self.engine == SignatureEngine::Host
            && let Some(verdict) = key.verifies_by_host(algorithm, message, signature, &call)
        {
            self.io.metrics.count(Counter::SignatureChecksByHost);
            return verdict;
        }
        key.verifies(algorithm, message, signature)
    }
}

impl SignatureVerifier for Signatures {
    fn verifies(&self, key: &Key, token: &SignedToken) -> bool {
        let id = self.good.key([&key.fingerprint, token.message, token.signature]);
        if self.good.get(id).is_some() {
            return true;
        }
        let verdict = self.compute(key, token);
        if verdict {
            self.good.put(id, (), 0);
        }
        verdict
    }
}
