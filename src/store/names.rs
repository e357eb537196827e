//! One owner's names and values in a store that others can read and write too.

use std::rc::Rc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::seal::Seal;
use crate::encoding::{base64url, digest};
use crate::error::{Code, Result, quote};
use crate::runtime::{Counter, Io};

/// The first byte of a value that is not sealed. Sealed values are format 1, and have no mark.
pub(super) const FORMAT: u8 = 2;

pub struct Names {
    io: Rc<Io>,
    prefix: String,
    seal: Option<Seal>,
}

impl Names {
    /// Different `owner` fields give neither keys nor secrets in common.
    pub fn sealed(io: &Rc<Io>, owner: &[&[u8]]) -> Self {
        let root = digest(owner);
        let derive = |purpose: &[u8]| digest(&[b"oidc-gate shared data 1", purpose, &root]);
        Self {
            io: io.clone(),
            prefix: format!("oidc-gate/{}/", base64url(derive(b"name"))),
            seal: Some(Seal::new(derive(b"key"))),
        }
    }

    /// For values that hold no secret, and must outlast the cookie secret.
    pub fn plain(io: &Rc<Io>, owner: &[&[u8]]) -> Self {
        let prefix = format!("oidc-gate/{}/", base64url(digest(owner)));
        Self { io: io.clone(), prefix, seal: None }
    }

    pub(super) fn key(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }

    pub(super) fn name_of<'a>(&self, key: &'a str) -> Option<&'a str> {
        key.strip_prefix(&self.prefix)
    }

    /// A sealed value opens only under the same `name`.
    pub(super) fn encode(&self, name: &str, value: &impl Serialize) -> Result<Vec<u8>> {
        let unencodable = |_| Code::Internal.because("shared data could not be encoded");
        let Some(seal) = &self.seal else {
            return postcard::to_extend(value, vec![FORMAT]).map_err(unencodable);
        };
        seal.seal(&self.io, name.as_bytes(), &postcard::to_allocvec(value).map_err(unencodable)?)
    }

    /// A value that cannot be read is counted and logged.
    pub(super) fn decode<T: DeserializeOwned>(&self, name: &str, stored: &[u8]) -> Result<T> {
        self.open(name, stored).ok_or_else(|| {
            let key = quote(self.key(name));
            let cause =
                format!("the stored value at {key} is damaged, or in a format of another release");
            self.io.metrics.count(Counter::StoreValuesUnreadable);
            self.io.warn_rate_limited(&cause);
            Code::ProviderMisconfigured.because(cause)
        })
    }

    fn open<T: DeserializeOwned>(&self, name: &str, stored: &[u8]) -> Option<T> {
        match &self.seal {
            Some(seal) => postcard::from_bytes(&seal.open(name.as_bytes(), stored)?).ok(),
            None => postcard::from_bytes(stored.strip_prefix(&[FORMAT])?).ok(),
        }
    }
}
