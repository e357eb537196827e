//! Authenticated encryption.

use chacha20poly1305::aead::{Aead as _, KeyInit as _, Payload};
use chacha20poly1305::{XChaCha20Poly1305, XNonce};

use crate::encoding::Digest;
use crate::error::{Code, Result};
use crate::runtime::Io;

/// XChaCha20-Poly1305 with a random nonce in front. A value opens only in the context that it
/// was sealed for.
pub struct Seal(XChaCha20Poly1305);

impl Seal {
    pub fn new(key: Digest) -> Self {
        Self(XChaCha20Poly1305::new(&key.into()))
    }

    pub fn seal(&self, io: &Io, context: &[u8], plain: &[u8]) -> Result<Vec<u8>> {
        let nonce = io.random::<24>()?;
        let sealed = self.0.encrypt(&XNonce::from(nonce), Payload { msg: plain, aad: context });
        Ok([&nonce, sealed.map_err(|_| Code::Internal.because("sealing failed"))?.as_slice()]
            .concat())
    }

    pub fn open(&self, context: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
        let (nonce, msg) = sealed.split_first_chunk::<24>()?;
        self.0.decrypt(&XNonce::from(*nonce), Payload { msg, aad: context }).ok()
    }
}
