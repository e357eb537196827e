//! The names by which a logout refers to what it ends.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::encoding::{base64url, digest};
use crate::jose::Jwt;
use crate::limits;

/// Something that a logout can name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct RevocationKey([u8; 16]);

impl RevocationKey {
    /// One of our sessions.
    pub fn session(id: &str) -> Self {
        Self::new(b"session", id)
    }

    /// One of the provider's sessions.
    pub fn sid(sid: &str) -> Self {
        Self::new(b"sid", sid)
    }

    /// All sessions of a user.
    pub fn subject(subject: &str) -> Self {
        Self::new(b"sub", subject)
    }

    /// The sessions of a user that have no `sid`, any of which a logout by `sid` might mean.
    pub fn subject_without_sid(subject: &str) -> Self {
        Self::new(b"sub without sid", subject)
    }

    /// A logout token that has been acted on.
    pub fn logout_token(claims: &str) -> Self {
        Self::new(b"token", claims)
    }

    /// One token. A JWT counts without its signature, which anyone can respell.
    pub fn token(token: &str) -> Self {
        let signed = token.rsplit_once('.').filter(|_| Jwt::resembles(token));
        Self::new(b"issued token", signed.map_or(token, |(signed, _)| signed))
    }

    /// A new login in the provider's session that this key names.
    pub fn resumed(self) -> Self {
        Self::new(b"resumed", self.0)
    }

    fn new(kind: &[u8], value: impl AsRef<[u8]>) -> Self {
        Self(digest(&[kind, value.as_ref()]).first_chunk().copied().unwrap_or_default())
    }

    pub fn slot(self) -> u16 {
        let [a, b, ..] = self.0;
        u16::from_be_bytes([a, b]) % limits::LOGOUT_SLOTS
    }
}

impl fmt::Display for RevocationKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&base64url(self.0))
    }
}
