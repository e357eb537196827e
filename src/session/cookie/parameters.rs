//! What a login carries in URLs. It is sealed, so that neither the provider nor a log can read it.

use serde::{Deserialize, Serialize};

use super::site::Site;
use crate::encoding::{base64url, digest, from_base64url};
use crate::error::{Code, Result};
use crate::http::ReturnAddress;

/// Each names its format's version.
const STATE: &[u8] = b"state 1";
const RESPONSE: &[u8] = b"authorization response 1";

/// What `state` holds. A browser has little room for cookies, and may have many logins open.
#[derive(Serialize, Deserialize)]
pub struct State {
    pub return_to: ReturnAddress,
    /// This login was started in place of one that failed, and will not be replaced in turn.
    pub is_retry: bool,
}

pub struct LoginParameters<'a>(pub &'a Site);

impl LoginParameters<'_> {
    /// The result is different each time, and cannot be guessed.
    pub fn seal_state(&self, state: &State) -> Result<String> {
        let plain = postcard::to_allocvec(state);
        self.seal(STATE, &plain.map_err(|_| Code::Internal.because("state was not encoded"))?)
    }

    /// `None` also for a login that a delegated provider or an earlier release began.
    pub fn open_state(&self, text: &str) -> Option<State> {
        postcard::from_bytes(&self.open(STATE, text)?).ok()
    }

    pub fn seal_response(&self, form: &[u8]) -> Result<String> {
        self.seal(RESPONSE, form)
    }

    pub fn open_response(&self, text: &str) -> Option<Vec<u8>> {
        self.open(RESPONSE, text)
    }

    fn seal(&self, purpose: &[u8], plain: &[u8]) -> Result<String> {
        let keys = self.0.sealing_keys()?;
        keys.login.seal(&self.0.io, &self.context(purpose), plain).map(base64url)
    }

    fn open(&self, purpose: &[u8], text: &str) -> Option<Vec<u8>> {
        let (context, sealed) = (self.context(purpose), from_base64url(text)?);
        self.0.keys.iter().find_map(|keys| keys.login.open(&context, &sealed))
    }

    fn context(&self, purpose: &[u8]) -> [u8; 32] {
        digest(&[purpose, self.0.name().as_bytes()])
    }
}
