//! The reply of a `jwks_uri`.

use super::message;
use crate::error::{Code, Failure, Result};
use crate::jose::KeySet;
use crate::runtime::Response;

/// Kubernetes answers 406 unless the first of these is named.
pub const MEDIA_TYPES: &str = "application/jwk-set+json, application/json, */*;q=0.1";

pub struct KeyDocument {
    pub document: Vec<u8>,
    /// Set for a key set without a usable key. That still withdraws the earlier keys.
    pub problem: Option<Failure>,
}

pub fn parse(response: &Response) -> Result<KeyDocument> {
    if response.status != 200 {
        return Err(message::unexpected(response, "jwks_uri"));
    }
    let unusable =
        || Code::ProviderUnavailable.because(format!("jwks_uri gave {}", KeySet::UNUSABLE));
    let keys = KeySet::parse(&response.body).ok_or_else(unusable)?;
    Ok(KeyDocument { document: response.body.clone(), problem: keys.is_empty().then(unusable) })
}
