//! Signs the client assertions of `private_key_jwt`.

use p256::ecdsa::signature::Signer as _;
use p256::pkcs8::DecodePrivateKey as _;
use rsa::pkcs1::DecodeRsaPrivateKey as _;
use serde_json::{Value, json};
use sha2::Sha256;

use crate::encoding::base64url;
use crate::error::{Code, Result};

pub struct Signer {
    id: Option<String>,
    key: PrivateKey,
}

enum PrivateKey {
    Rsa(Box<rsa::PrivateKey>),
    P256(p256::ecdsa::SigningKey),
}

impl Signer {
    pub fn from_pem(pem: &str, id: Option<String>) -> Result<Self, &'static str> {
        let pem = pem.trim();
        let rsa = rsa::PrivateKey::from_pkcs8_pem(pem).ok();
        let key = if let Some(key) = rsa.or_else(|| rsa::PrivateKey::from_pkcs1_pem(pem).ok()) {
            PrivateKey::Rsa(Box::new(key))
        } else {
            let key = p256::SecretKey::from_pkcs8_pem(pem).ok();
            let key = key.or_else(|| p256::SecretKey::from_sec1_pem(pem).ok());
            PrivateKey::P256(
                key.ok_or("expected an unencrypted RSA or P-256 private key in PEM")?.into(),
            )
        };
        Ok(Self { id, key })
    }

    pub fn sign(&self, claims: &Value) -> Result<String> {
        let algorithm = match self.key {
            PrivateKey::Rsa(_) => "RS256",
            PrivateKey::P256(_) => "ES256",
        };
        let header = match &self.id {
            Some(id) => json!({"alg": algorithm, "typ": "JWT", "kid": id}),
            None => json!({"alg": algorithm, "typ": "JWT"}),
        };
        let signed = format!("{}.{}", base64url(header.to_string()), base64url(claims.to_string()));
        let signature = match &self.key {
            PrivateKey::Rsa(key) => key.pkcs1v15_sign::<Sha256>(signed.as_bytes()).ok(),
            PrivateKey::P256(key) => {
                key.try_sign(signed.as_bytes()).ok().map(|s: p256::ecdsa::Signature| s.to_vec())
            }
        };
        let signature =
            signature.ok_or_else(|| Code::Internal.because("client_key could not sign"))?;
        Ok(format!("{signed}.{}", base64url(signature)))
    }
}
