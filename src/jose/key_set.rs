//! An issuer's keys, in any of the forms that issuers publish.

use serde_json::Value;

use super::Claims;
use super::key::Key;
use crate::encoding::{Digest, digest};
use crate::limits;

pub struct KeySet {
    /// Identifies the document, so that a cached result can tell whether the keys have changed.
    pub digest: Digest,
    pub(super) keys: Vec<Key>,
}

impl KeySet {
    /// Reads a key set, a single JWK, or PEM public keys (bare or as a JSON string). Keys that
    /// cannot be used are skipped, as long as one is left.
    pub fn parse(document: &[u8]) -> Result<Self, &'static str> {
        let keys = match serde_json::from_slice(document) {
            Ok(Value::Object(mut object)) => match object.remove("keys") {
                Some(Value::Array(list)) => from_jwks(list),
                _ => from_jwks(vec![Value::Object(object)]),
            },
            Ok(Value::String(pem)) => from_pem(&pem),
            _ => from_pem(&String::from_utf8_lossy(document)),
        };
        if keys.is_empty() {
            return Err("no usable signing key: expected a key set, a JWK or a PEM public key, \
                        of type RSA (2048 to 8192 bits), P-256, P-384 or Ed25519");
        }
        Ok(Self { digest: digest(&[document]), keys })
    }
}

fn from_jwks(list: Vec<Value>) -> Vec<Key> {
    let objects = list.into_iter().filter_map(|jwk| serde_json::from_value::<Claims>(jwk).ok());
    objects.filter_map(|jwk| Key::from_jwk(&jwk)).take(limits::KEYS).collect()
}

fn from_pem(text: &str) -> Vec<Key> {
    let blocks = text.split("-----BEGIN ").skip(1);
    let keys =
        blocks.filter_map(|block| Key::from_pem(&format!("-----BEGIN {}", block.trim_end())));
    keys.take(limits::KEYS).collect()
}
