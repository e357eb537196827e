//! One owner's names and values in a store that others can read and write too.

use std::rc::Rc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::seal::Seal;
use crate::encoding::{base64url, digest};
use crate::error::{Code, Result};
use crate::runtime::Io;

pub struct SealedNames {
    io: Rc<Io>,
    prefix: String,
    seal: Seal,
}

impl SealedNames {
    /// Different `owner` fields give neither keys nor secrets in common.
    pub fn new(io: &Rc<Io>, owner: &[&[u8]]) -> Self {
        let root = digest(owner);
        let derive = |purpose: &[u8]| digest(&[b"oidc-gate shared data 1", purpose, &root]);
        Self {
            io: io.clone(),
            prefix: format!("oidc-gate/{}/", base64url(derive(b"name"))),
            seal: Seal::new(derive(b"key")),
        }
    }

    pub fn key(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }

    pub fn name_of<'a>(&self, key: &'a str) -> Option<&'a str> {
        key.strip_prefix(&self.prefix)
    }

    /// The result opens only under the same `name`.
    pub fn seal(&self, name: &str, value: &impl Serialize) -> Result<Vec<u8>> {
        let plain = postcard::to_allocvec(value)
            .map_err(|_| Code::Internal.because("shared data could not be encoded"))?;
        self.seal.seal(&self.io, name.as_bytes(), &plain)
    }

    pub fn open<T: DeserializeOwned>(&self, name: &str, sealed: &[u8]) -> Option<T> {
        postcard::from_bytes(&self.seal.open(name.as_bytes(), sealed)?).ok()
    }
}
