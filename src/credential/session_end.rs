//! Ends the sessions whose cookies a request shows.

use super::session::{SessionCookies, Sessions};
use super::session_idle::check_not_idle;
use crate::error::{Code, Result};
use crate::provider::Provider;
use crate::revocation::{Lineage, Reach};
use crate::runtime::Counter;
use crate::session::Session;
use crate::session::cookie::Site;
use crate::session::cookie::format::Opened;

impl Sessions {
    /// The user's own logout. Returns false for a session that was over anyway. That one's `sid`
    /// is left alone, since a later login may have it too.
    pub fn log_out(
        &self,
        cookies: &SessionCookies,
        provider: &Provider,
        session: &Session,
    ) -> Result<bool> {
        let site = cookies.site;
        let lineage = session.lineage(site, provider);
        let was_alive = self.is_alive(cookies, session, &lineage);
        let tokens = session.held_tokens(provider, site.io.now());
        let reach = if was_alive { Reach::Sid } else { Reach::NothingElse };
        self.revocations.end_session(&lineage, &tokens, reach)?;
        site.io.metrics.add(Counter::Logouts, was_alive.into());
        Ok(was_alive)
    }

    /// Ends the browser's sessions, apart from what `new` has in common with them. Nobody could log
    /// them out later, since their cookies are about to go.
    pub fn replace_with(&self, cookies: &SessionCookies, new: &Session) -> Result<()> {
        let now = cookies.site.io.now();
        let kept = new.issued_tokens(now, 0);
        for (provider, old) in self.find_all(cookies) {
            let lineage = old.lineage(cookies.site, &provider);
            let mut tokens = old.held_tokens(&provider, now);
            tokens.retain(|(key, _)| kept.iter().all(|token| token.key != *key));
            let ends_sid = old.info.sid != new.info.sid && self.is_alive(cookies, &old, &lineage);
            let reach = if ends_sid { Reach::Sid } else { Reach::NothingElse };
            self.revocations.end_session(&lineage, &tokens, reach)?;
        }
        Ok(())
    }

    /// Ends one session, and no other that has its `sid`. Returns false if it was over anyway.
    pub async fn end_alone(&self, site: &Site, opened: &Opened) -> Result<bool> {
        let Opened { session, provider, .. } = opened;
        self.revocations.catch_up();
        let Ok(lineage) = self.check_alive(site, provider, session) else { return Ok(false) };
        self.revocations.end_session(&lineage, &[], Reach::NothingElse)?;
        self.revocations.wait_until_sent().await;
        Ok(true)
    }

    /// Fails for a session that is past its lifetime or logged out.
    pub fn check_alive(
        &self,
        site: &Site,
        provider: &Provider,
        session: &Session,
    ) -> Result<Lineage> {
        if site.io.now() >= site.end_of(session) {
            return Err(Code::SessionExpired.because("the session is past its lifetime"));
        }
        let lineage = session.lineage(site, provider);
        if self.revocations.has_ended(&lineage) {
            // A logout that came without these cookies could not name the tokens in them.
            let tokens = session.held_tokens(provider, site.io.now());
            self.revocations.end_session(&lineage, &tokens, Reach::NothingElse)?;
            return Err(Code::LoggedOut.because("the session has been logged out"));
        }
        Ok(lineage)
    }

    fn is_alive(&self, cookies: &SessionCookies, session: &Session, lineage: &Lineage) -> bool {
        let now = cookies.site.io.now();
        self.revocations.catch_up();
        now < cookies.site.end_of(session)
            && (now < session.info.expires || session.refresh_token.is_some())
            && check_not_idle(cookies, session).is_ok()
            && !self.revocations.has_ended(lineage)
    }
}
