//! Keys derived from a session secret, one for each purpose.

use hkdf::Hkdf;
use hmac::{Hmac, KeyInit as _, Mac as _};
use sha2::Sha256;

use crate::encoding::{Digest, write_fields};
use crate::error::{Code, Result};
use crate::store::Seal;

pub struct CookieKeys {
    mac: Hmac<Sha256>,
    pub(super) tokens: Seal,
    pub(super) login: Seal,
    pub(in crate::session) grants: Seal,
    /// The root of names and keys in shared data.
    pub shared: Digest,
}

impl CookieKeys {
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
            grants: Seal::new(key("og1 grants")?),
            shared: key("og1 shared")?,
        })
    }

    pub(super) fn mac(&self, fields: &[&[u8]]) -> Hmac<Sha256> {
        let mut mac = self.mac.clone();
        write_fields(fields.iter().copied(), |bytes| mac.update(bytes));
        mac
    }
}
