//! Everything that logouts have ended at one provider.

use std::rc::Rc;

use super::entries::Entries;
use super::lineage::{ProviderSession, SessionLineage, TokenLineage};
use super::table::LogoutTable;
use crate::error::Result;
use crate::limits::Millis;
use crate::runtime::{Counter, Io};
use crate::session::revocation_key::RevocationKey;
use crate::store::Namespace;

pub struct Revocations {
    io: Rc<Io>,
    retention: Millis,
    grace: Millis,
    /// Sessions, `sid`s and users, each with the time of its logout.
    pub sessions: LogoutTable,
    /// Single tokens, each with its expiry.
    pub tokens: LogoutTable,
    /// Front-channel logouts of `sid`s that we do not know. Anyone can send those, so they have a
    /// table of their own, whose evictions end nothing.
    pub unconfirmed: LogoutTable,
    /// The `sid`s of sessions, where front-channel logouts are on.
    pub known_sids: LogoutTable,
}

/// How much longer some entries matter.
pub struct Lives {
    pub sessions: Millis,
    pub tokens: Millis,
}

impl Revocations {
    /// `retention` is how long a logout is kept, and `grace` how long past its expiry a token may pass.
    pub fn new(io: &Rc<Io>, namespaces: Rc<[Namespace]>, retention: Millis, grace: Millis) -> Self {
        let table = |name, kept| LogoutTable::new(io.clone(), namespaces.clone(), name, kept);
        Self {
            io: io.clone(),
            retention,
            grace,
            sessions: table("logout", retention),
            tokens: table("token", grace),
            unconfirmed: table("unconfirmed", retention),
            known_sids: table("sid", retention),
        }
    }

    pub fn insert(&self, entries: &Entries) -> Result<()> {
        let evicted =
            self.sessions.insert(&entries.sessions)? + self.tokens.insert(&entries.tokens)?;
        self.io.metrics.add(Counter::LogoutsEvicted, evicted);
        self.known_sids.insert(&entries.sids).map(drop)
    }

    /// All logouts that still matter, and the `sid`s that were noted at `sids_since` or later.
    pub fn entries(&self, sids_since: Option<Millis>) -> Entries {
        let now = self.io.now();
        Entries {
            sessions: self.sessions.entries_since(now.saturating_sub(self.retention)),
            tokens: self.tokens.entries_since(now.saturating_sub(self.grace)),
            sids: sids_since.map(|since| self.known_sids.entries_since(since)).unwrap_or_default(),
        }
    }

    pub fn lives_of(&self, entries: &Entries) -> Lives {
        let sessions =
            entries.sessions.iter().chain(&entries.sids).map(|(_, at)| at + self.retention);
        let tokens = entries.tokens.iter().map(|(_, expires)| expires + self.grace);
        let left = |end: Option<Millis>| end.unwrap_or(0).saturating_sub(self.io.now());
        Lives { sessions: left(sessions.max()), tokens: left(tokens.max()) }
    }

    pub fn catch_up(&self) {
        self.sessions.catch_up();
        self.tokens.catch_up();
        self.unconfirmed.catch_up();
    }

    pub fn ends_session(&self, session: &SessionLineage) -> bool {
        session.keys().any(|key| self.sessions.is_revoked(key, session.login))
            || self.unconfirmed_logout(session).is_some()
    }

    /// The `sid` and time of an unconfirmed logout that this session shows to be real.
    pub fn unconfirmed_logout(&self, session: &SessionLineage) -> Option<(RevocationKey, Millis)> {
        let sid = session.at_provider?;
        Some((sid, self.unconfirmed.get(sid).filter(|&at| session.login <= at)?))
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
        let is_revoked = |key| self.sessions.is_revoked(key, token.issued);
        let session_ended = match token.at_provider {
            ProviderSession::Sid(sid) => self.ends_sid(sid, token.issued),
            ProviderSession::WithoutSid(user) => is_revoked(user),
            ProviderSession::Unknown => false,
        };
        session_ended || token.subject.is_some_and(is_revoked)
    }

    pub fn logout_time(&self, key: RevocationKey) -> Option<Millis> {
        self.sessions.get(key).max(self.unconfirmed.get(key))
    }

    /// A `sid` stays ended, whenever its tokens say that they were issued, unless a later login
    /// shows that the provider kept its session. Tokens from after the logout count then.
    fn ends_sid(&self, sid: RevocationKey, issued: Millis) -> bool {
        let Some(logout) = self.logout_time(sid) else {
            return self.sessions.is_revoked(sid, issued);
        };
        let resumed = self.sessions.get(sid.resumed()).is_some_and(|after| after >= logout);
        // A token tells its age in whole seconds.
        !resumed || issued / 1000 < logout / 1000
    }
}
