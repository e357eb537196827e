//! Where a credential comes from, in the terms that a logout uses.

use crate::limits::Millis;
use crate::session::contents::Session;
use crate::session::revocation_key::RevocationKey;

#[derive(Clone, Copy)]
pub enum Lineage {
    Session(SessionLineage),
    Token(TokenLineage),
    /// A password, which no logout ends.
    None,
}

/// A session is over if one of its keys was revoked at or after its login.
#[derive(Clone, Copy)]
pub struct SessionLineage {
    pub login: Millis,
    pub own: RevocationKey,
    /// Its `sid`, or else all the user's sessions that have none.
    pub at_provider: Option<RevocationKey>,
    pub subject: Option<RevocationKey>,
}

#[derive(Clone, Copy)]
pub struct TokenLineage {
    /// 0 if it does not say.
    pub issued: Millis,
    pub own: RevocationKey,
    pub at_provider: ProviderSession,
    pub subject: Option<RevocationKey>,
}

/// The provider's session that a token is from.
#[derive(Clone, Copy)]
pub enum ProviderSession {
    Sid(RevocationKey),
    /// One of the user's sessions that have no `sid`.
    WithoutSid(RevocationKey),
    /// An access token may be from no session at all.
    Unknown,
}

impl SessionLineage {
    pub fn of(session: &Session) -> Self {
        let claims = session.unverified_claims();
        let subject = claims.text("sub");
        let at_provider = match &session.info.sid {
            Some(sid) => Some(RevocationKey::sid(sid)),
            None => subject.map(RevocationKey::subject_without_sid),
        };
        Self {
            login: session.info.login,
            own: RevocationKey::session(&session.info.id),
            at_provider,
            subject: subject.map(RevocationKey::subject),
        }
    }

    pub fn keys(&self) -> impl Iterator<Item = RevocationKey> {
        [Some(self.own), self.at_provider, self.subject].into_iter().flatten()
    }
}
