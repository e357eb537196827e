//! One public key, and the algorithms that it may serve.

use std::cell::OnceCell;

use p256::pkcs8::{DecodePublicKey as _, EncodePublicKey as _};
use rsa::pkcs1::DecodeRsaPublicKey as _;
use schemars::JsonSchema;
use serde::Deserialize;

use super::Claims;
use super::ecdsa_key::EcdsaKey;
use super::host_verifier::{Arguments, HostCall};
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
    /// The one issuer that it signs for, where the JWK says so, as Entra's do.
    pub issuer: Option<String>,
    only: Option<Algorithm>,
    material: Material,
    /// The key as the host takes it, encoded on first use.
    for_host: OnceCell<Option<Vec<u8>>>,
}

enum Material {
    Rsa(RsaKey),
    P256(EcdsaKey<p256::NistP256>),
    P384(EcdsaKey<p384::NistP384>),
    Ed25519(ed25519_dalek::VerifyingKey),
}

impl Key {
    /// `None` for a key that is not for signatures, not supported, too weak or broken.
    pub fn from_jwk(jwk: &Claims) -> Option<Self> {
        let verifies = |ops| super::texts(ops).any(|op| op == "verify");
        // A SPIFFE bundle marks its token keys `jwt-svid`.
        if jwk.text("use").is_some_and(|usage| !matches!(usage, "sig" | "jwt-svid"))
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
            ("EC", Some("P-256")) => {
                Material::P256(EcdsaKey::new(point(32)?.as_slice().try_into().ok()?))
            }
            ("EC", Some("P-384")) => {
                Material::P384(EcdsaKey::new(point(48)?.as_slice().try_into().ok()?))
            }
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
            issuer: jwk.text("issuer").map(Into::into),
            only,
            material,
            for_host: OnceCell::new(),
        })
    }

    pub fn from_pem(pem: &str) -> Option<Self> {
        let rsa = rsa::PublicKey::from_public_key_pem(pem).ok();
        let material = if let Some(key) = rsa.or_else(|| rsa::PublicKey::from_pkcs1_pem(pem).ok()) {
            Material::Rsa(RsaKey::new(key)?)
        } else if let Ok(key) = p256::ecdsa::VerifyingKey::from_public_key_pem(pem) {
            Material::P256(EcdsaKey::new(key))
        } else if let Ok(key) = p384::ecdsa::VerifyingKey::from_public_key_pem(pem) {
            Material::P384(EcdsaKey::new(key))
        } else {
            Material::Ed25519(ed25519_dalek::VerifyingKey::from_public_key_pem(pem).ok()?)
        };
        Some(Self {
            id: None,
            fingerprint: digest(&[pem.as_bytes()]),
            issuer: None,
            only: None,
            material,
            for_host: OnceCell::new(),
        })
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
    pub fn verifies(&self, algorithm: Algorithm, message: &[u8], signature: &[u8]) -> bool {
        match &self.material {
            Material::Rsa(key) => key.verifies(algorithm, message, signature),
            Material::P256(key) => key.verifies(message, signature),
            Material::P384(key) => key.verifies(message, signature),
            Material::Ed25519(key) => ed25519_dalek::Signature::from_slice(signature)
                .is_ok_and(|signature| key.verify_strict(message, &signature).is_ok()),
        }
    }

    /// The verdict of [`verifies`](Self::verifies), from the host. `None` where the host lacks the
    /// function or cannot judge this algorithm or key.
    pub fn verifies_by_host(
        &self,
        algorithm: Algorithm,
        message: &[u8],
        signature: &[u8],
        call: HostCall,
    ) -> Option<bool> {
        use Algorithm::*;
        let hash_function = match algorithm {
            RS256 | ES256 => "sha256",
            RS384 | ES384 => "sha384",
            RS512 => "sha512",
            PS256 | PS384 | PS512 | EdDSA => return None,
        };
        let public_key = self.for_host.get_or_init(|| self.material.for_host()).as_ref()?;

        let Some(signature) = self.material.signature_for_host(signature) else {
            return Some(false);
        };
        Arguments { hash_function, public_key, signature: &signature, text: message }.verify(call)
    }
}

impl Material {
    fn for_host(&self) -> Option<Vec<u8>> {
        match self {
            Self::Rsa(key) => key.for_host(),
            Self::P256(key) => Some(key.public.to_public_key_der().ok()?.into_vec()),
            Self::P384(key) => Some(key.public.to_public_key_der().ok()?.into_vec()),
            Self::Ed25519(_) => None,
        }
    }

    /// A JWT holds ECDSA's two numbers side by side, and BoringSSL wants them in DER. `None` if
    /// they are malformed.
    fn signature_for_host(&self, signature: &[u8]) -> Option<Vec<u8>> {
        Some(match self {
            Self::P256(_) => {
                p256::ecdsa::Signature::from_slice(signature).ok()?.to_der().as_bytes().into()
            }
            Self::P384(_) => {
                p384::ecdsa::Signature::from_slice(signature).ok()?.to_der().as_bytes().into()
            }
            Self::Rsa(_) | Self::Ed25519(_) => signature.into(),
        })
    }
}
