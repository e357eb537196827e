//! Signs JWTs: the client assertions of `private_key_jwt`, and our own assertions for the app.

use p256::ecdsa::signature::Signer as _;
use p256::pkcs8::DecodePrivateKey as _;
use rsa::pkcs1::DecodeRsaPrivateKey as _;
use rsa::traits::PublicKeyParts as _;
use serde_json::{Map, Value, json};
use sha2::{Digest as _, Sha256};

use super::{Algorithm, rsa_key};
use crate::encoding::base64url;
use crate::error::{Code, Result};

pub struct Signer {
    id: Option<String>,
    /// Always one that fits `key`.
    algorithm: Algorithm,
    key: PrivateKey,
}

enum PrivateKey {
    Rsa(Box<rsa::PrivateKey>),
    P256(p256::ecdsa::SigningKey),
}

impl Signer {
    /// Signs with RS256 or ES256, as the key's type allows.
    pub fn from_pem(pem: &str, id: Option<String>) -> Result<Self, &'static str> {
        let key = PrivateKey::from_pem(&private_key_block(pem))
            .ok_or("expected an unencrypted RSA or P-256 private key in PEM")?;
        let algorithm = match key {
            PrivateKey::Rsa(_) => Algorithm::RS256,
            PrivateKey::P256(_) => Algorithm::ES256,
        };
        Ok(Self { id, algorithm, key })
    }

    pub fn with_algorithm(self, algorithm: Algorithm) -> Result<Self, &'static str> {
        match (&self.key, algorithm) {
            (PrivateKey::Rsa(_), Algorithm::RS256 | Algorithm::PS256)
            | (PrivateKey::P256(_), Algorithm::ES256) => Ok(Self { algorithm, ..self }),
            (PrivateKey::Rsa(_), _) => Err("an RSA key signs with RS256 or PS256"),
            (PrivateKey::P256(_), _) => Err("a P-256 key signs with ES256"),
        }
    }

    /// Names the key by its RFC 7638 thumbprint, on which all replicas agree.
    pub fn with_thumbprint_id(self) -> Self {
        let members = Value::Object(self.key.public_members()).to_string();
        Self { id: Some(base64url(Sha256::digest(members))), ..self }
    }

    /// Whether this is an RSA key that is shorter than RFC 7518 §3.3 allows.
    pub fn is_weak(&self) -> bool {
        match &self.key {
            PrivateKey::Rsa(key) => (key.n().bit_width_vartime() as usize) < rsa_key::MIN_BITS,
            PrivateKey::P256(_) => false,
        }
    }

    pub fn public_jwk(&self) -> Value {
        let mut jwk = self.key.public_members();
        jwk.extend(self.naming_members(self.algorithm));
        jwk.insert("use".into(), json!("sig"));
        Value::Object(jwk)
    }

    pub fn sign(&self, claims: &Value) -> Result<String> {
        self.sign_as("JWT", claims)
    }

    /// Signs with `typ` in the header.
    pub fn sign_as(&self, typ: &str, claims: &Value) -> Result<String> {
        self.sign_with(self.algorithm, typ, claims)
    }

    /// Signs with PS256 if this is an RSA key.
    pub fn sign_preferring_pss(&self, claims: &Value) -> Result<String> {
        match self.key {
            PrivateKey::Rsa(_) => self.sign_with(Algorithm::PS256, "JWT", claims),
            PrivateKey::P256(_) => self.sign(claims),
        }
    }

    fn sign_with(&self, algorithm: Algorithm, typ: &str, claims: &Value) -> Result<String> {
        let mut header = self.naming_members(algorithm);
        header.insert("typ".into(), json!(typ));
        let header = Value::Object(header).to_string();

        let signed = format!("{}.{}", base64url(header), base64url(claims.to_string()));
        let signature = self
            .signature(algorithm, signed.as_bytes())
            .ok_or_else(|| Code::Internal.because("the private key could not sign"))?;
        Ok(format!("{signed}.{}", base64url(signature)))
    }

    /// What a token's header and the published key have in common.
    fn naming_members(&self, algorithm: Algorithm) -> Map<String, Value> {
        let mut members = Map::new();
        members.insert("alg".into(), json!(format!("{algorithm:?}")));
        if let Some(id) = &self.id {
            members.insert("kid".into(), json!(id));
        }
        members
    }

    fn signature(&self, algorithm: Algorithm, message: &[u8]) -> Option<Vec<u8>> {
        match (&self.key, algorithm) {
            (PrivateKey::Rsa(key), Algorithm::PS256) => key.pss_sign::<Sha256>(message).ok(),
            (PrivateKey::Rsa(key), _) => key.pkcs1v15_sign::<Sha256>(message).ok(),
            (PrivateKey::P256(key), _) => {
                let signature: p256::ecdsa::Signature = key.try_sign(message).ok()?;
                Some(signature.to_vec())
            }
        }
    }
}

impl PrivateKey {
    fn from_pem(pem: &str) -> Option<Self> {
        let rsa = rsa::PrivateKey::from_pkcs8_pem(pem).ok();
        if let Some(key) = rsa.or_else(|| rsa::PrivateKey::from_pkcs1_pem(pem).ok()) {
            return Some(Self::Rsa(Box::new(key)));
        }

        let key = p256::SecretKey::from_pkcs8_pem(pem).ok();
        let key = key.or_else(|| p256::SecretKey::from_sec1_pem(pem).ok())?;
        Some(Self::P256(key.into()))
    }

    /// The members of the public JWK that a thumbprint covers, in its order (RFC 7638 §3.2).
    fn public_members(&self) -> Map<String, Value> {
        let members = match self {
            Self::Rsa(key) => vec![
                ("e", base64url(key.e_bytes())),
                ("kty", "RSA".into()),
                ("n", base64url(key.n_bytes())),
            ],
            Self::P256(key) => {
                let point = key.verifying_key().to_sec1_point(false);
                vec![
                    ("crv", "P-256".into()),
                    ("kty", "EC".into()),
                    ("x", point.x().map(base64url).unwrap_or_default()),
                    ("y", point.y().map(base64url).unwrap_or_default()),
                ]
            }
        };
        members.into_iter().map(|(name, value)| (name.into(), Value::String(value))).collect()
    }
}

/// The private key alone. `openssl` may write parameters, attributes or certificates around it.
fn private_key_block(pem: &str) -> String {
    let lines = pem.split(['\r', '\n']).map(str::trim).filter(|line| !line.is_empty());
    let mut block = String::new();
    for line in lines.skip_while(|line| !line.ends_with("PRIVATE KEY-----")) {
        block.push_str(line);
        block.push('\n');
        if line.starts_with("-----END ") {
            break;
        }
    }
    block
}

#[cfg(test)]
mod tests {
    use p256::pkcs8::{EncodePrivateKey as _, LineEnding};
    use rsa::Generate as _;

    use super::*;
    use crate::encoding::from_base64url;
    use crate::jose::KeySet;

    fn ec_key() -> p256::SecretKey {
        p256::SecretKey::from_slice(&[7; 32]).unwrap()
    }

    #[test]
    fn the_key_is_found_among_whatever_openssl_writes_around_it() {
        let key = ec_key().to_sec1_pem(LineEnding::LF).unwrap().to_string();
        let expected = Signer::from_pem(&key, None).unwrap().public_jwk();
        let parameters =
            "-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n";
        for pem in [
            format!("{parameters}{key}"),
            format!("{parameters}{key}").replace('\n', "\r\n"),
            format!("Bag Attributes\n    localKeyID: 01\n{key}{parameters}"),
            key.replace('\n', "\n    "),
        ] {
            assert_eq!(Signer::from_pem(&pem, None).unwrap().public_jwk(), expected);
        }
        assert!(Signer::from_pem(parameters, None).is_err());
    }

    #[test]
    fn the_published_key_verifies_each_algorithm_that_fits() {
        let rsa = rsa::PrivateKey::generate().to_pkcs8_pem(LineEnding::LF).unwrap();
        let ec = ec_key().to_pkcs8_pem(LineEnding::LF).unwrap();
        let signer = |pem: &str, algorithm| Signer::from_pem(pem, None)?.with_algorithm(algorithm);
        assert!(signer(&rsa, Algorithm::ES256).is_err() && signer(&ec, Algorithm::PS256).is_err());

        for (pem, algorithm) in
            [(&rsa, Algorithm::RS256), (&rsa, Algorithm::PS256), (&ec, Algorithm::ES256)]
        {
            let signer = signer(pem, algorithm).unwrap().with_thumbprint_id();
            let token = signer.sign(&json!({})).unwrap();
            let (message, signature) = token.rsplit_once('.').unwrap();

            let published = KeySet::parse(signer.public_jwk().to_string().as_bytes()).unwrap();
            let key = &published.keys[0];
            assert!(key.serves(algorithm) && key.id == signer.id);
            assert!(key.verifies(
                algorithm,
                message.as_bytes(),
                &from_base64url(signature).unwrap()
            ));
        }
    }
}
