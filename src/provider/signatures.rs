//! Checks signatures, and remembers the good ones. An entry is a few dozen bytes, so these still
//! fit when there are more live credentials than the credential cache holds.

use std::rc::Rc;

use crate::error::Result;
use crate::jose::{Key, SignatureVerifier, SignedToken};
use crate::limits;
use crate::runtime::{Cache, Counter, Io};

pub struct Signatures {
    io: Rc<Io>,
    good: Cache<()>,
}

impl Signatures {
    pub fn new(io: &Rc<Io>) -> Result<Self> {
        Ok(Self { io: io.clone(), good: Cache::new(io, limits::SIGNATURE_CACHE_BYTES)? })
    }
}

impl SignatureVerifier for Signatures {
    fn verifies(&self, key: &Key, token: &SignedToken) -> Result<bool> {
        let id = self.good.key([&key.fingerprint, token.message, token.signature]);
        if self.good.get(id).is_some() {
            return Ok(true);
        }

        self.io.metrics.count(Counter::SignatureChecks);
        let good = key.verifies(token.algorithm, token.message, token.signature);
        if good {
            self.good.put(id, (), 0);
        }
        Ok(good)
    }
}
