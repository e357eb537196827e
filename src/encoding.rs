//! Base64url and digests, as the rest of the crate uses them.

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use sha2::{Digest as _, Sha256};

pub type Digest = [u8; 32];

pub fn base64url(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

/// Strict: no padding and no stray bits, so that a value has exactly one spelling.
pub fn from_base64url(text: impl AsRef<[u8]>) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD.decode(text).ok()
}

/// SHA-256 over length-prefixed fields, so that no two lists of fields share a digest.
pub fn digest(fields: &[&[u8]]) -> Digest {
    let mut hash = Sha256::new();
    write_fields(fields.iter().copied(), |bytes| hash.update(bytes));
    hash.finalize().into()
}

/// Feeds each field to `write` after its length as 64 bits, big-endian.
pub fn write_fields<'a>(fields: impl Iterator<Item = &'a [u8]>, mut write: impl FnMut(&[u8])) {
    for field in fields {
        write(&(field.len() as u64).to_be_bytes());
        write(field);
    }
}
