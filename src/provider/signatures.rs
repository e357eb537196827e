//! Checks signatures, remembers the good ones, and bounds the time spent on bad ones.

use std::rc::Rc;

use super::quota::Requester;
use crate::config::SignatureEngine;
use crate::error::{Code, Result};
use crate::jose::{Algorithm, Key, SignatureVerifier, SignedToken};
use crate::limits;
use crate::runtime::{ByAddress, Cache, Counter, Io};

pub struct Signatures {
    io: Rc<Io>,
    engine: SignatureEngine,
    /// An entry is a few dozen bytes, so these outlast the credential cache and a change of keys.
    good: Cache<()>,
    bad: ByAddress,
}

/// Checks signatures on behalf of one requester.
pub struct SignatureChecks<'a> {
    pub signatures: &'a Signatures,
    pub requester: Requester,
}

impl Signatures {
    pub fn new(io: &Rc<Io>, engine: SignatureEngine) -> Result<Self> {
        Ok(Self {
            io: io.clone(),
            engine,
            good: Cache::new(io, limits::SIGNATURE_CACHE_BYTES)?,
            bad: ByAddress::new(1024, limits::BAD_SIGNATURE_BURST, limits::BAD_SIGNATURE_RATE),
        })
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

impl SignatureVerifier for SignatureChecks<'_> {
    fn verifies(&self, key: &Key, token: &SignedToken) -> Result<bool> {
        let Signatures { io, good, bad, .. } = self.signatures;
        let id = good.key([&key.fingerprint, token.message, token.signature]);
        if good.get(id).is_some() {
            return Ok(true);
        }
        let allowance = match self.requester {
            Requester::Stranger(address) => bad.of(address),
            Requester::Trusted => None,
        };
        if allowance.is_some_and(|allowance| !allowance.has_room(cost(token), io.now())) {
            return Err(Code::RateLimited.because("too many bad signatures from this address"));
        }

        let verdict = self.signatures.compute(key, token);
        if verdict {
            good.put(id, (), 0);
        } else if let Some(allowance) = allowance {
            allowance.spend(cost(token), io.now());
        }
        Ok(verdict)
    }
}

/// Roughly what a check takes in the VM, in tenths of a millisecond.
fn cost(token: &SignedToken) -> u64 {
    let arithmetic = match token.algorithm {
        Algorithm::ES256 => 10,
        Algorithm::ES384 => 40,
        Algorithm::EdDSA => 4,
        // RSA, whose keys have up to 8192 bits.
        _ => 2 * (token.signature.len() as u64).div_ceil(256).clamp(1, 4).pow(2),
    };
    arithmetic + token.message.len() as u64 / 16_384
}
