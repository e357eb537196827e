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
    pub const UNUSABLE: &str = "no usable signing key: expected a key set, a JWK or a PEM public \
                                key, of type RSA (2048 to 8192 bits), P-256, P-384 or Ed25519";

    /// Reads a key set, a single JWK, or PEM public keys (bare or as a JSON string). Keys that
    /// cannot be used are skipped. Only a key set is recognisable with none left.
    pub fn parse(document: &[u8]) -> Option<Self> {
        let some = |keys: Vec<Key>| (!keys.is_empty()).then_some(keys);
        let keys = match serde_json::from_slice(document) {
            Ok(Value::Object(mut object)) => match object.remove("keys") {
                Some(Value::Array(list)) => from_jwks(list),
                _ => some(from_jwks(vec![Value::Object(object)]))?,
            },
            Ok(Value::String(pem)) => some(from_pem(&pem))?,
            _ => some(from_pem(&String::from_utf8_lossy(document)))?,
        };
        Some(Self { digest: digest(&[document]), keys })
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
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
