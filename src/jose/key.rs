//! One public key, and the algorithms that it may serve.

use p256::ecdsa::signature::Verifier as _;
use p256::pkcs8::DecodePublicKey as _;
use rsa::pkcs1::DecodeRsaPublicKey as _;
use schemars::JsonSchema;
use serde::Deserialize;

use super::Claims;
use super::rsa_key::RsaKey;
use crate::encoding::{Digest, digest, from_base64url};

/// A signature algorithm. `none` and the shared-secret ones are absent on purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
pub enum Algorithm {
    RS256,
    RS384,
    RS512,
    PS256,
    PS384,
    PS512,
    ES256,
    ES384,
    #[serde(alias = "Ed25519")]
    EdDSA,
}

impl Algorithm {
    pub fn named(name: &serde_json::Value) -> Option<Self> {
        name.is_string().then(|| Self::deserialize(name).ok())?
    }
}

pub struct Key {
    pub id: Option<String>,
    /// Differs between any two keys, whatever their ids.
    pub fingerprint: Digest,
    only: Option<Algorithm>,
    material: Material,
}

enum Material {
    Rsa(RsaKey),
    P256(p256::ecdsa::VerifyingKey),
    P384(p384::ecdsa::VerifyingKey),
    Ed25519(ed25519_dalek::VerifyingKey),
}

impl Key {
    /// `None` for a key that is not for signatures, not supported, too weak or broken.
    pub fn from_jwk(jwk: &Claims) -> Option<Self> {
        let verifies = |ops| super::texts(ops).any(|op| op == "verify");
        if jwk.text("use").is_some_and(|usage| usage != "sig")
            || jwk.get("key_ops").is_some_and(|ops| !verifies(ops))
        {
            return None;
        }
        // Some issuers pad these numbers or use the standard alphabet.
        let bytes = |name| {
            from_base64url(
                jwk.text(name)?.trim_end_matches('=').replace('+', "-").replace('/', "_"),
            )
        };
        let point = |size: usize| {
            let padded = |n: Vec<u8>| Some([vec![0; size.checked_sub(n.len())?], n].concat());
            Some([vec![4], padded(bytes("x")?)?, padded(bytes("y")?)?].concat())
        };
        let material = match (jwk.text("kty")?, jwk.text("crv")) {
            ("RSA", _) => Material::Rsa(RsaKey::from_parts(&bytes("n")?, &bytes("e")?)?),
            ("EC", Some("P-256")) => Material::P256(point(32)?.as_slice().try_into().ok()?),
            ("EC", Some("P-384")) => Material::P384(point(48)?.as_slice().try_into().ok()?),
            ("OKP", Some("Ed25519")) => Material::Ed25519(bytes("x")?.as_slice().try_into().ok()?),
            _ => return None,
        };
        let only = match jwk.get("alg") {
            Some(name) => Some(Algorithm::named(name)?),
            None => None,
        };
        let fields =
            ["kty", "crv", "n", "e", "x", "y"].map(|f| jwk.text(f).unwrap_or("").as_bytes());
        Some(Self {
            id: jwk.text("kid").map(Into::into),
            fingerprint: digest(&fields),
            only,
            material,
        })
    }

    pub fn from_pem(pem: &str) -> Option<Self> {
        let rsa = rsa::PublicKey::from_public_key_pem(pem).ok();
        let material = if let Some(key) = rsa.or_else(|| rsa::PublicKey::from_pkcs1_pem(pem).ok()) {
            Material::Rsa(RsaKey::new(key)?)
        } else if let Ok(key) = p256::ecdsa::VerifyingKey::from_public_key_pem(pem) {
            Material::P256(key)
        } else if let Ok(key) = p384::ecdsa::VerifyingKey::from_public_key_pem(pem) {
            Material::P384(key)
        } else {
            Material::Ed25519(ed25519_dalek::VerifyingKey::from_public_key_pem(pem).ok()?)
        };
        Some(Self { id: None, fingerprint: digest(&[pem.as_bytes()]), only: None, material })
    }

    pub fn serves(&self, algorithm: Algorithm) -> bool {
        use Algorithm::*;
        self.only.is_none_or(|only| only == algorithm)
            && match self.material {
                Material::Rsa(_) => {
                    matches!(algorithm, RS256 | RS384 | RS512 | PS256 | PS384 | PS512)
                }
                Material::P256(_) => algorithm == ES256,
                Material::P384(_) => algorithm == ES384,
                Material::Ed25519(_) => algorithm == EdDSA,
            }
    }

    /// For an algorithm that this key [serves](Self::serves).
    pub(super) fn verifies(&self, algorithm: Algorithm, message: &[u8], signature: &[u8]) -> bool {
        match &self.material {
            Material::Rsa(key) => key.verifies(algorithm, message, signature),
            Material::P256(key) => p256::ecdsa::Signature::from_slice(signature)
                .is_ok_and(|signature| key.verify(message, &signature).is_ok()),
            Material::P384(key) => p384::ecdsa::Signature::from_slice(signature)
                .is_ok_and(|signature| key.verify(message, &signature).is_ok()),
            Material::Ed25519(key) => ed25519_dalek::Signature::from_slice(signature)
                .is_ok_and(|signature| key.verify_strict(message, &signature).is_ok()),
        }
    }
}
