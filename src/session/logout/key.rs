//! The names by which a logout refers to what it ends.

use serde::{Deserialize, Serialize};

use crate::encoding::digest;
use crate::limits::{self, Millis};
use crate::session::contents::Session;

/// Something that a logout can name.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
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

    fn new(kind: &[u8], value: &str) -> Self {
        Self(digest(&[kind, value.as_bytes()]).first_chunk().copied().unwrap_or_default())
    }

    pub fn slot(self) -> u16 {
        let [a, b, ..] = self.0;
        u16::from_be_bytes([a, b]) % limits::LOGOUT_SLOTS
    }
}

/// Where a credential comes from. It is over if one of its keys was revoked at or after `since`.
#[derive(Clone, Copy, Default)]
pub struct Lineage {
    pub since: Millis,
    pub keys: [Option<RevocationKey>; 3],
}

impl Lineage {
    pub fn of_session(session: &Session) -> Self {
        let claims = session.unverified_claims();
        let subject = claims.text("sub");
        let at_provider = match &session.info.sid {
            Some(sid) => Some(RevocationKey::sid(sid)),
            None => subject.map(RevocationKey::subject_without_sid),
        };
        let own = RevocationKey::session(&session.info.id);
        let keys = [Some(own), at_provider, subject.map(RevocationKey::subject)];
        Self { since: session.info.login, keys }
    }
}
