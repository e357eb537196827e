//! What each kind of logout ends.

use std::rc::Rc;

use super::lineage::{Lineage, SessionLineage};
use super::revocations::{Entries, Revocations};
use crate::error::{Code, Result};
use crate::jose::Verified;
use crate::limits::Millis;
use crate::provider::{Provider, Providers};
use crate::runtime::{Counter, Io};
use crate::session::contents::{IssuedToken, Session};
use crate::session::namespaces::SessionNamespaces;
use crate::session::revocation_key::RevocationKey;

pub struct Logouts {
    io: Rc<Io>,
    /// That of a session.
    lifetime: Millis,
    /// One for each provider that logs users in.
    all: Vec<(Rc<Provider>, Rc<Revocations>)>,
}

impl Logouts {
    pub fn new(
        io: &Rc<Io>,
        providers: &Providers,
        namespaces: &SessionNamespaces,
        lifetime: Millis,
    ) -> Self {
        let grace = providers.all().map(|provider| provider.token_grace()).max().unwrap_or(0);
        let mut all = Vec::new();
        for provider in providers.with_login() {
            let revocations = Revocations::new(io, namespaces.of(provider), lifetime, grace);
            all.push((provider.clone(), Rc::new(revocations)));
        }
        Self { io: io.clone(), lifetime, all }
    }

    /// This may miss a logout of the last fraction of a second; see [`Self::catch_up`].
    pub fn has_ended(&self, provider: &Provider, lineage: &Lineage) -> bool {
        match lineage {
            Lineage::Session(session) => {
                self.of(provider).ok().is_none_or(|own| own.ends_session(session))
            }
            // Another entry in `providers` than the session's may be the one that checks its token.
            Lineage::Token(token) => self.all.iter().any(|(other, revocations)| {
                revocations.ends_token(token)
                    || (other.config.shares_issuer_with(&provider.config)
                        && revocations.ends_origin_of(token))
            }),
            Lineage::None => false,
        }
    }

    /// Makes the next check see even a logout that happened an instant ago.
    pub fn catch_up(&self) {
        self.all.iter().for_each(|(_, revocations)| revocations.catch_up());
    }

    /// A login. It comes after every logout that we know of, whichever replica's clock timed that.
    pub fn begin_session(&self, provider: &Provider, session: &mut Session) -> Result<()> {
        let table = &self.of(provider)?.sessions;
        table.catch_up();
        for logout in SessionLineage::of(session).keys().filter_map(|key| table.get(key)) {
            session.info.login = session.info.login.max(logout + 1);
        }

        if let Some(sid) = session.info.sid.as_deref().map(RevocationKey::sid)
            && let Some(logout) = table.get(sid)
        {
            self.record(
                provider,
                Entries { sessions: vec![(sid.resumed(), logout)], ..Entries::default() },
            )?;
        }
        Ok(())
    }

    /// The user's own logout. Returns false if the session had been logged out before.
    pub fn end_session(&self, provider: &Provider, session: &Session) -> Result<bool> {
        self.catch_up();
        let mut entries = self.remains_of(provider, session)?;
        let first_time = !entries.sessions.is_empty();
        if first_time {
            let sid = session.info.sid.as_deref().map(RevocationKey::sid);
            entries.sessions.extend(sid.map(|sid| (sid, self.logout_time(session))));
            self.io.metrics.count(Counter::Logouts);
        }
        self.record(provider, entries)?;
        Ok(first_time)
    }

    /// Ends `old`, apart from what `new` has in common with it.
    pub fn replace_session(&self, provider: &Provider, old: &Session, new: &Session) -> Result<()> {
        self.catch_up();
        let mut entries = self.remains_of(provider, old)?;
        let kept = new.issued_tokens(self.io.now(), 0);
        entries.tokens.retain(|(key, _)| kept.iter().all(|token| token.key != *key));
        if let Some(sid) = &old.info.sid
            && old.info.sid != new.info.sid
            && !entries.sessions.is_empty()
        {
            entries.sessions.push((RevocationKey::sid(sid), self.logout_time(old)));
        }
        self.record(provider, entries)
    }

    /// For the cookies of a session that has ended. A logout that came without them, from the
    /// provider or with older ones, could not name the tokens in them.
    pub fn end_remains(&self, provider: &Provider, session: &Session) -> Result<()> {
        let tokens = self.remains_of(provider, session)?.tokens;
        self.record(provider, Entries { tokens, ..Entries::default() })
    }

    /// A back-channel logout.
    pub fn end_by_token(&self, provider: &Provider, token: &Verified) -> Result<()> {
        let claims = token.claims();
        // A replay must not end the sessions that began after the real logout.
        let seen = RevocationKey::logout_token(&serde_json::to_string(claims).unwrap_or_default());
        if self.of(provider)?.sessions.contains(seen) {
            return Ok(());
        }

        let sid = claims.text("sid").map(RevocationKey::sid);
        let subject = match sid {
            Some(_) => claims.text("sub").map(RevocationKey::subject_without_sid),
            None => claims.text("sub").map(RevocationKey::subject),
        };
        let keys = [sid, subject, Some(seen)].into_iter().flatten();
        let sessions = keys.map(|key| (key, self.io.now())).collect();
        self.io.metrics.count(Counter::Logouts);
        self.record(provider, Entries { sessions, ..Entries::default() })
    }

    /// The session and its tokens, as far as they are not in the tables yet.
    fn remains_of(&self, provider: &Provider, session: &Session) -> Result<Entries> {
        let revocations = self.of(provider)?;
        let mut entries = Entries::default();
        let own = RevocationKey::session(&session.info.id);
        if revocations.sessions.get(own).is_none() {
            entries.sessions.push((own, self.logout_time(session)));
        }
        for token in session.issued_tokens(self.io.now(), provider.token_grace() / 1000) {
            if revocations.tokens.get(token.key).is_none() {
                let expires = match token.expires {
                    IssuedToken::NEVER => self.io.now() + self.lifetime,
                    seconds => seconds * 1000,
                };
                entries.tokens.push((token.key, expires));
            }
        }
        Ok(entries)
    }

    /// The login may have been on a replica whose clock is ahead.
    fn logout_time(&self, session: &Session) -> Millis {
        self.io.now().max(session.info.login)
    }

    fn record(&self, provider: &Provider, entries: Entries) -> Result<()> {
        if entries.sessions.is_empty() && entries.tokens.is_empty() {
            return Ok(());
        }
        self.of(provider)?.insert(&entries)
    }

    fn of(&self, provider: &Provider) -> Result<&Revocations> {
        let found = self.all.iter().find(|(other, _)| other.index == provider.index);
        found.map(|(_, own)| &**own).ok_or_else(|| Code::Internal.because("no such login provider"))
    }
}
