//! The reply of a `jwks_uri`.

use crate::error::{Code, Result};
use crate::jose::KeySet;
use crate::runtime::Response;

/// The document itself, once it is known to hold a usable key.
pub fn parse(response: &Response) -> Result<Vec<u8>> {
    if response.status != 200 {
        return Err(super::unexpected(response, "jwks_uri"));
    }
    match KeySet::parse(&response.body) {
        Ok(_) => Ok(response.body.clone()),
        Err(problem) => Err(Code::ProviderUnavailable.because(format!("jwks_uri gave {problem}"))),
    }
}
