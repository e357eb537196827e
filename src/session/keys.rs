//! Keys derived from a session secret, one for each purpose.

use chacha20poly1305::aead::{Aead as _, KeyInit as _, Payload};
use chacha20poly1305::{XChaCha20Poly1305, XNonce};
use hkdf::Hkdf;
use hmac::{Hmac, Mac as _};
use sha2::Sha256;

use crate::encoding::{Digest, write_fields};
use crate::error::{Code, Result};
use crate::runtime::Io;

pub struct Keys {
    mac: Hmac<Sha256>,
    pub(super) tokens: Seal,
    pub(super) login: Seal,
    /// The root of names and keys in shared data.
    pub shared: Digest,
}

impl Keys {
    pub fn derive(secret: &str) -> Result<Self> {
        let failed = || Code::Internal.because("key derivation failed");
        let source = Hkdf::<Sha256>::new(Some(b"oidc-gate"), secret.as_bytes());
        let key = |purpose: &str| {
            let mut key = Digest::default();
            source.expand(purpose.as_bytes(), &mut key).map(|()| key).map_err(|_| failed())
        };
        Ok(Self {
            mac: Hmac::new_from_slice(&key("og1 mac")?).map_err(|_| failed())?,
            tokens: Seal::new(key("og1 tokens")?),
            login: Seal::new(key("og1 login")?),
            shared: key("og1 shared")?,
        })
    }

    pub(super) fn mac(&self, fields: &[&[u8]]) -> Hmac<Sha256> {
        let mut mac = self.mac.clone();
        write_fields(fields.iter().copied(), |bytes| mac.update(bytes));
        mac
    }
}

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
