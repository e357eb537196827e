//! Everything that logouts have ended at one provider.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::lineage::{SessionLineage, TokenLineage};
use super::table::LogoutTable;
use crate::error::Result;
use crate::limits::Millis;
use crate::runtime::{Counter, Io};
use crate::session::revocation_key::RevocationKey;
use crate::store::Namespace;

pub struct Revocations {
    io: Rc<Io>,
    /// Sessions, `sid`s and users, each with the time of its logout.
    pub sessions: LogoutTable,
    /// Single tokens, each with its expiry.
    pub tokens: LogoutTable,
}

/// New entries for the tables of [`Revocations`].
#[derive(Default, Serialize, Deserialize)]
pub struct Entries {
    pub sessions: Vec<(RevocationKey, Millis)>,
    pub tokens: Vec<(RevocationKey, Millis)>,
}

impl Revocations {
    /// `lifetime` is that of a session, and `grace` how long past its expiry a token may pass.
    pub fn new(io: &Rc<Io>, namespaces: Rc<[Namespace]>, lifetime: Millis, grace: Millis) -> Self {
        let table =
            |name, retention| LogoutTable::new(io.clone(), namespaces.clone(), name, retention);
        Self { io: io.clone(), sessions: table("logout", lifetime), tokens: table("token", grace) }
    }

    pub fn insert(&self, entries: &Entries) -> Result<()> {
        let evicted =
            self.sessions.insert(&entries.sessions)? + self.tokens.insert(&entries.tokens)?;
        self.io.metrics.add(Counter::LogoutsEvicted, evicted);
        Ok(())
    }

    pub fn catch_up(&self) {
        self.sessions.catch_up();
        self.tokens.catch_up();
    }

    pub fn ends_session(&self, session: &SessionLineage) -> bool {
        session.keys().any(|key| self.sessions.is_revoked(key, session.login))
    }

    /// Whether the token is one that a session held.
    pub fn ends_token(&self, token: &TokenLineage) -> bool {
        // Without a date, an eviction would end every token of its slot for good.
        let dated = token.issued > 0;
        self.tokens.get(token.own).is_some()
            || (dated && self.tokens.is_revoked(token.own, token.issued))
    }

    /// Whether the token is from a session at the provider, or of a user, that was logged out.
    pub fn ends_origin_of(&self, token: &TokenLineage) -> bool {
        token.sid.is_some_and(|sid| self.ends_sid(sid, token.issued))
            || token.subject.is_some_and(|subject| self.sessions.is_revoked(subject, token.issued))
    }

    /// A `sid` stays ended, whenever its tokens say that they were issued, unless a later login
    /// shows that the provider kept its session. Tokens from after the logout count then.
    fn ends_sid(&self, sid: RevocationKey, issued: Millis) -> bool {
        let Some(logout) = self.sessions.get(sid) else {
            return self.sessions.is_revoked(sid, issued);
        };
        let resumed = self.sessions.get(sid.resumed()).is_some_and(|after| after >= logout);
        // A token tells its age in whole seconds.
        !resumed || issued / 1000 < logout / 1000
    }
}
