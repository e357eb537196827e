//! The keys that sign the app's assertions.

use schemars::JsonSchema;
use serde::Deserialize;

use super::read::{Check, ConfigError, ensure};
use super::secret::{Environment, Secret};
use crate::jose::Signer;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Assertion")]
pub(super) struct AssertionSettings {
    /// P-256 or RSA private keys in PEM. The first signs, and all are published at `paths.jwks`.
    keys: Vec<Secret>,
    /// The assertion's `aud`, which the app must check.
    audience: String,
}

pub struct AssertionConfig {
    pub audience: String,
    pub signers: Vec<Signer>,
}

impl AssertionConfig {
    pub(super) fn new(settings: AssertionSettings, environment: Environment) -> Check<Self> {
        let AssertionSettings { mut keys, audience } = settings;
        ensure((1..=8).contains(&keys.len()), "keys", "expected 1 to 8")?;
        ensure(!audience.trim().is_empty(), "audience", "is empty")?;
        let mut signers: Vec<Signer> = Vec::new();
        for (i, key) in keys.iter_mut().enumerate() {
            let path = format!("keys[{i}]");
            let Some(pem) = key.resolve(&path, environment)? else { continue };
            let signer =
                Signer::from_pem(pem, None).map_err(|problem| ConfigError::new(&path, problem))?;
            let signer = signer.with_thumbprint_id();
            ensure(!signer.is_weak(), &path, "an RSA key needs at least 2048 bits")?;
            let repeated = signers.iter().any(|other| other.public_jwk() == signer.public_jwk());
            ensure(!repeated, &path, "is the same key as an earlier one")?;
            signers.push(signer);
        }
        Ok(Self { audience, signers })
    }
}
