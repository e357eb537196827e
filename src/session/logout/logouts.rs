//! What each kind of logout ends.

use std::rc::Rc;

use super::key::{Lineage, RevocationKey};
use super::table::LogoutTable;
use crate::error::{Code, Result};
use crate::jose::Verified;
use crate::limits::Millis;
use crate::provider::{Provider, Providers};
use crate::runtime::{Counter, Io};
use crate::session::contents::Session;
use crate::session::namespaces::SessionNamespaces;

pub struct Logouts {
    io: Rc<Io>,
    /// By provider.
    tables: Vec<LogoutTable>,
}

impl Logouts {
    /// `lifetime` is that of a session.
    pub fn new(
        io: &Rc<Io>,
        providers: &Providers,
        namespaces: &SessionNamespaces,
        lifetime: Millis,
    ) -> Self {
        let table =
            |provider: &Rc<_>| LogoutTable::new(io.clone(), namespaces.of(provider), lifetime);
        Self { io: io.clone(), tables: providers.all().map(table).collect() }
    }

    /// This may miss a logout of the last fraction of a second; see [`Self::catch_up`].
    pub fn has_ended(&self, provider: &Provider, lineage: &Lineage) -> bool {
        let Ok(table) = self.table(provider) else { return true };
        lineage.keys.iter().flatten().any(|&key| table.is_revoked(key, lineage.since))
    }

    /// Makes the next check see even a logout that happened an instant ago.
    pub fn catch_up(&self) {
        self.tables.iter().for_each(LogoutTable::catch_up);
    }

    /// The user's own logout. Returns false if the session had been logged out before.
    pub fn end_session(&self, provider: &Provider, session: &Session) -> Result<bool> {
        let table = self.table(provider)?;
        let own = RevocationKey::session(&session.info.id);
        if table.contains(own) {
            return Ok(false);
        }

        // The login may have been on a replica whose clock is ahead.
        let at = self.io.now().max(session.info.login);
        table.insert(own, at)?;
        if let Some(sid) = &session.info.sid {
            table.insert(RevocationKey::sid(sid), at)?;
        }
        self.io.metrics.count(Counter::Logouts);
        Ok(true)
    }

    /// A back-channel logout.
    pub fn end_by_token(&self, provider: &Provider, token: &Verified) -> Result<()> {
        let table = self.table(provider)?;
        let claims = token.claims();
        // A replay must not end the sessions that began after the real logout.
        let seen = RevocationKey::logout_token(&serde_json::to_string(claims).unwrap_or_default());
        if table.contains(seen) {
            return Ok(());
        }

        let sid = claims.text("sid").map(RevocationKey::sid);
        let subject = match sid {
            Some(_) => claims.text("sub").map(RevocationKey::subject_without_sid),
            None => claims.text("sub").map(RevocationKey::subject),
        };
        for key in [sid, subject, Some(seen)].into_iter().flatten() {
            table.insert(key, self.io.now())?;
        }
        self.io.metrics.count(Counter::Logouts);
        Ok(())
    }

    fn table(&self, provider: &Provider) -> Result<&LogoutTable> {
        self.tables.get(provider.index).ok_or_else(|| Code::Internal.because("no such provider"))
    }
}
