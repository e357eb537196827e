//! The tokens that the site has issued itself. Each holds a session, which is checked as one from
//! cookies is: whatever ends that session ends the token.

use std::rc::Rc;

use super::cache::Accepted;
use super::session::Sessions;
use crate::error::{Code, Result, quote};
use crate::identity::{Identity, Via};
use crate::jose::Jwt;
use crate::session::Session;
use crate::session::cookie::Site;
use crate::session::cookie::format::{self, Opened};
use crate::session::grant::{Grant, Ledger, Sealed};

pub struct Grants {
    pub sessions: Rc<Sessions>,
    pub ledger: Ledger,
}

impl Grants {
    /// For an access token that is shown at `resource`.
    pub async fn identify(
        &self,
        site: &Site,
        token: &[u8],
        resource: &str,
    ) -> Result<Rc<Identity>> {
        let cache = &self.sessions.cache;
        let key = cache.key([b"grant", resource.as_bytes(), token]);
        if let Some(accepted) = cache.get(key) {
            return Ok(accepted.identity);
        }

        Jwt::check_size(token)?;
        let grant: Grant = Sealed::AccessToken.open(site, token).ok_or_else(|| {
            Code::TokenMalformed.because("it is altered, or sealed with another secret")
        })?;
        if grant.resource != resource {
            let cause = format!("it is for the resource {}", quote(&grant.resource));
            return Err(Code::TokenAudience.because(cause));
        }
        if site.io.now() >= grant.expires {
            return Err(Code::TokenExpired.because("it is past access_token_s"));
        }

        let opened = self.open(site, &grant)?;
        self.sessions.refresher.note_shown(site, &opened);
        let (mut accepted, _) = Box::pin(self.resume(site, &grant, opened)).await?;
        accepted.until = accepted.until.min(grant.expires);
        if let Some(who) = Rc::get_mut(&mut accepted.identity) {
            who.expires = accepted.until / 1000;
        }
        Ok(cache.put(key, accepted))
    }

    pub fn open(&self, site: &Site, grant: &Grant) -> Result<Opened> {
        grant.session(site, &self.sessions.providers)
    }

    /// Who the client acts for, with the grant's scopes and not the session's.
    pub async fn resume(
        &self,
        site: &Site,
        grant: &Grant,
        opened: Opened,
    ) -> Result<(Accepted, Session)> {
        let (mut accepted, session) = self.sessions.resume(site, opened).await?;
        let who = Rc::get_mut(&mut accepted.identity);
        let who = who.ok_or_else(|| Code::Internal.because("a new identity is shared"))?;
        who.via = Via::Token;
        who.scope = grant.scope.as_str().into();
        Ok((accepted, session))
    }

    /// The same after a refresh at the provider, due or not, so that a dismissed user drops out.
    pub async fn refresh(&self, site: &Site, grant: &Grant) -> Result<(Accepted, Session)> {
        let sessions = &self.sessions;
        let opened = self.open(site, grant)?;
        sessions.check_alive(site, &opened.provider, &opened.session)?;
        if opened.session.refresh_token.is_none() {
            if opened.session.is_outdated(&opened.provider.config) {
                let cause = "only a login can bring the claims that the rules now read";
                return Err(Code::SessionExpired.because(cause));
            }
            return self.resume(site, grant, opened).await;
        }

        sessions.refresher.note_shown(site, &opened);
        // A result that only saves a refresh token is still due, and `resume` goes on from it.
        let refreshed = sessions.refresher.refresh(site, opened).await?;
        let mut opened = format::read_back(site, &sessions.providers, &refreshed.cookies)?;
        opened.session = sessions.newest(site, &opened.provider, opened.session).await;
        self.resume(site, grant, opened).await
    }
}
