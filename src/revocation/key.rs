//! The names by which a record refers to what it ends. They are stored, so none may change.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::encoding::{base64url, digest};
use crate::jose::Jwt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Key([u8; 16]);

impl Key {
    /// One of our sessions.
    pub fn session(id: &str) -> Self {
        Self::new(b"session", id)
    }

    /// One of the provider's sessions.
    pub fn sid(sid: &str) -> Self {
        Self::new(b"sid", sid)
    }

    /// All that a user holds, by `sub`.
    pub fn subject(subject: &str) -> Self {
        Self::new(b"sub", subject)
    }

    /// The sessions of a user that have no `sid`, any of which a logout by `sid` might mean.
    pub fn subject_without_sid(subject: &str) -> Self {
        Self::new(b"sub without sid", subject)
    }

    /// All that a user holds, by name or by email address. Case counts only in a name.
    pub fn user(name: &str) -> Self {
        Self::of_name(b"user", name)
    }

    /// The same for the API keys and open streams of a user whom no provider vouches for.
    pub fn local_user(name: &str) -> Self {
        Self::of_name(b"local user", name)
    }

    /// A logout token or a security event that has been acted on.
    pub fn event(claims: &str) -> Self {
        Self::new(b"token", claims)
    }

    /// One token. A JWT counts without its signature, which anyone can respell.
    pub fn token(token: &str) -> Self {
        let signed = token.rsplit_once('.').filter(|_| Jwt::resembles(token));
        Self::new(b"issued token", signed.map_or(token, |(signed, _)| signed))
    }

    /// Of a user's name: the same as [`Self::subject_without_sid`].
    pub fn without_sid(self) -> Self {
        self.variant(16)
    }

    /// How far the provider's clock is ahead.
    pub(super) fn provider_clock() -> Self {
        Self::new(b"provider clock", "")
    }

    /// Of a `sid`: a login in it, after it was logged out.
    pub(super) fn resumed(self) -> Self {
        Self::new(b"resumed", self.0)
    }

    /// Of a `sid`: that a session has it. Applied twice, this gives the `sid` back.
    pub(super) fn known(self) -> Self {
        self.variant(1)
    }

    /// Of a `sid`: a front-channel logout that came while no session was known to have it.
    pub(super) fn unconfirmed(self) -> Self {
        self.variant(2)
    }

    /// Of a user: their tokens that do not say when they were issued.
    pub(super) fn undated(self) -> Self {
        self.variant(4)
    }

    /// Of a user: how many records they have caused.
    pub(super) fn quota(self) -> Self {
        self.variant(8)
    }

    /// The first 64 bits, which sort as the keys do.
    pub(super) fn prefix(self) -> u64 {
        (u128::from_be_bytes(self.0) >> 64) as u64
    }

    fn of_name(kind: &[u8], name: &str) -> Self {
        if name.contains('@') {
            return Self::new(kind, name.to_ascii_lowercase());
        }
        Self::new(kind, name)
    }

    /// Each variant has a `bit` of its own, so that no two make a third.
    fn variant(self, bit: u8) -> Self {
        Self(self.0.map(|byte| byte ^ bit))
    }

    fn new(kind: &[u8], value: impl AsRef<[u8]>) -> Self {
        Self(digest(&[kind, value.as_ref()]).first_chunk().copied().unwrap_or_default())
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&base64url(self.0))
    }
}
