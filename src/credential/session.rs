//! Session cookies to an identity, refreshing on the way where that is due.

use std::cmp::Reverse;
use std::rc::Rc;

use super::cache::{Accepted, CredentialCache};
use super::cookie_update::{CookieCondition, CookieUpdate};
use super::session_idle::check_not_idle;
use crate::config::Kind;
use crate::error::{Code, Result};
use crate::identity::{Identity, IdentityBuilder, Proof};
use crate::jose::{Jwt, Purpose, Verified};
use crate::limits::Millis;
use crate::provider::{Provider, Providers, Requester};
use crate::revocation::{Lineage, Revocations};
use crate::session::cookie::format::{self, Opened};
use crate::session::cookie::{CookieKind, Jar, Site};
use crate::session::{Refreshed, Refresher, Session, issue};

/// A straggler follows the chain of kept results to the newest session. With the shortest
/// tokens, that chain has one link for each second that a result is kept.
const MOST_REFRESHES: usize = 32;

pub struct Sessions {
    pub providers: Rc<Providers>,
    pub revocations: Rc<Revocations>,
    pub refresher: Refresher,
    pub identities: Rc<IdentityBuilder>,
    pub cache: Rc<CredentialCache>,
}

/// The cookies that one request shows, and those that its response will set.
pub struct SessionCookies<'a> {
    pub site: &'a Site,
    pub jar: &'a Jar<'a>,
    /// The request's `Host`, which the cookies of Envoy's oauth2 filter are bound to.
    pub authority: &'a [u8],
    pub update: &'a mut CookieUpdate,
}

/// What becomes of a session whose cookie was written under settings that kept other claims.
#[derive(Clone, Copy, PartialEq)]
enum Outdated {
    Accept,
    Refresh,
}

impl Sessions {
    pub async fn identify(&self, cookies: &mut SessionCookies<'_>) -> Result<Rc<Identity>> {
        let shown = cookies.jar.of_kind(CookieKind::Session).map(|cookie| cookie.text);
        let key =
            self.cache.key([b"session", cookies.site.name().as_bytes()].into_iter().chain(shown));
        if let Some(accepted) = self.cache.get(key) {
            return Ok(accepted.identity);
        }

        let (accepted, _) = Box::pin(self.load(cookies)).await?;
        // Cookies that are about to be replaced are not worth a place.
        if !cookies.update.lines.is_empty() {
            return Ok(accepted.identity);
        }
        Ok(self.cache.put(key, accepted))
    }

    /// For an identity that is outdated: the same after a refresh, which gets what today's settings
    /// read. Where there can be none, or it does not help, the failure leads to a login.
    pub async fn renew(&self, cookies: &mut SessionCookies<'_>) -> Result<Rc<Identity>> {
        let (accepted, _) = Box::pin(self.open(cookies, Outdated::Refresh)).await?;
        Ok(accepted.identity)
    }

    /// The request's session, refreshed if need be.
    pub async fn load(&self, cookies: &mut SessionCookies<'_>) -> Result<(Accepted, Session)> {
        self.open(cookies, Outdated::Accept).await
    }

    /// For a session that came in a token of ours, and not in cookies. It is judged just the same.
    pub async fn resume(&self, site: &Site, opened: Opened) -> Result<(Accepted, Session)> {
        let (jar, update) = (&Jar::parse(std::iter::empty(), None), &mut CookieUpdate::default());
        let mut cookies = SessionCookies { site, jar, authority: &[], update };
        self.check(&mut cookies, opened, Outdated::Accept).await
    }

    async fn open(
        &self,
        cookies: &mut SessionCookies<'_>,
        outdated: Outdated,
    ) -> Result<(Accepted, Session)> {
        let site = cookies.site;
        let opened = match format::read(site, &self.providers, cookies.jar) {
            Ok(opened) => {
                check_not_idle(cookies, &opened.session)?;
                self.refresher.note_shown(site, &opened);
                opened
            }
            Err(failure) => self.import(cookies).await?.ok_or(failure)?,
        };
        let (mut accepted, session) = match self.check(cookies, opened, outdated).await {
            Ok(current) => current,
            Err(failure) => {
                if failure.code.is_temporary() {
                    self.record_attempt(cookies)?;
                }
                return Err(failure);
            }
        };
        if let Some(lineage) = &accepted.identity.lineage {
            accepted.until = accepted.until.min(self.record_use(cookies, lineage, &session)?);
        }
        Ok((accepted, session))
    }

    async fn check(
        &self,
        cookies: &mut SessionCookies<'_>,
        opened: Opened,
        outdated: Outdated,
    ) -> Result<(Accepted, Session)> {
        self.revocations.wait_until_loaded().await?;
        let (accepted, session) = self.make_current(cookies, opened, outdated).await?;
        if let Some(lineage) = &accepted.identity.lineage {
            self.revocations.note_session(lineage)?;
        }
        Ok((accepted, session))
    }

    async fn make_current(
        &self,
        cookies: &mut SessionCookies<'_>,
        mut opened: Opened,
        outdated: Outdated,
    ) -> Result<(Accepted, Session)> {
        let site = cookies.site;
        let started = site.io.now();
        for refreshes in 0..MOST_REFRESHES {
            let Opened { session, provider, .. } = &opened;
            // No refresh may begin, and no new cookies may go out, after another worker's logout.
            self.revocations.catch_up();
            let alive = self.check_alive(site, provider, session);
            let lineage = alive.inspect_err(|_| *cookies.update = CookieUpdate::default())?;
            let lacks_access_token =
                session.history.access_token_omitted && site.config.keeps_access_token;
            let lacks_claims =
                outdated == Outdated::Refresh && session.is_outdated(&provider.config);
            // An older result may have been kept from before the settings changed.
            if lacks_claims && refreshes > 0 && session.info.issued >= started {
                let cause = "a refresh did not give the claims that the rules read";
                return Err(Code::SessionExpired.because(cause));
            }
            if site.io.now() < session.info.expires && !lacks_access_token && !lacks_claims {
                match self.admit(site, provider, session, lineage).await {
                    // Its key has been retired, and a refresh brings a token under the new one.
                    Err(failure) if refreshes == 0 && failure.code.is_about_keys() => {}
                    // A refresh fetches the groups that earlier settings did without.
                    Err(failure)
                        if failure.code == Code::GroupsOverage
                            && refreshes == 0
                            && session.is_outdated(&provider.config) => {}
                    Err(failure) if failure.code.status() == 401 => {
                        return Err(failure.reported_as(Code::SessionInvalid));
                    }
                    result => return Ok((result?, opened.session)),
                }
            }

            let refreshed = self.refresher.refresh(site, opened).await?;
            opened = self.adopt(cookies, refreshed)?;
        }
        Err(Code::SessionExpired.because("each refresh gave tokens that had already expired"))
    }

    /// Every session that the request shows, in whatever state, the newest first. For ending them.
    pub fn find_all(&self, cookies: &SessionCookies) -> Vec<(Rc<Provider>, Session)> {
        let SessionCookies { site, jar, authority, .. } = cookies;
        let own = format::read_each(site, &self.providers, jar).flatten();
        let mut all: Vec<_> = own.map(|opened| (opened.provider, opened.session)).collect();
        all.sort_by_key(|(_, session)| Reverse(session.info.issued));
        all.extend(issue::from_envoy(site, &self.providers, jar, authority).ok().flatten());
        all
    }

    /// `session` after the refreshes that its cookies have missed, as far as those are still kept.
    pub async fn newest(&self, site: &Site, provider: &Provider, mut session: Session) -> Session {
        for _ in 0..MOST_REFRESHES {
            let Some(kept) = self.refresher.kept(site, provider, &session).await else { break };
            let Ok(next) = format::read_back(site, &self.providers, &kept.cookies) else { break };
            session = next.session;
        }
        session
    }

    /// Checks the ID token's signature too, so that the cookie secret alone cannot mint a user.
    pub async fn admit(
        &self,
        site: &Site,
        provider: &Rc<Provider>,
        session: &Session,
        lineage: Lineage,
    ) -> Result<Accepted> {
        let config = &provider.config;
        let mut proof = Proof { token: None, profile: session.profile.as_ref() };
        let mut earlier = None;
        if config.kind == Kind::Oidc {
            let id_token = session.id_token.as_deref().unwrap_or_default();
            proof.token = Some(verify(site, provider, session, id_token).await?);
            proof.profile = proof.profile.filter(|_| config.keeps_profile());
            if let Some(token) = &session.earlier_id_token {
                earlier = Some(verify(site, provider, session, token).await?);
            }
        }
        let keys = proof.token.as_ref().map(Verified::keys);
        let identity = self.identities.for_session(config, proof, earlier, session)?;
        Ok(Accepted {
            keys,
            identity: identity.with_lineage(lineage).into(),
            until: session.info.expires.min(site.end_of(session)),
            provider: Some(provider.clone()),
            certificate: None,
        })
    }

    /// Takes over the session of Envoy's oauth2 filter, if there is one. Its cookies stay as they
    /// are unless it is good, or due for a refresh.
    async fn import(&self, cookies: &mut SessionCookies<'_>) -> Result<Option<Opened>> {
        let site = cookies.site;
        let theirs = issue::from_envoy(site, &self.providers, cookies.jar, cookies.authority)?;
        let Some((provider, session)) = theirs else { return Ok(None) };
        self.revocations.wait_until_loaded().await?;
        let lineage = self.check_alive(site, &provider, &session)?;
        if site.io.now() < session.info.expires {
            self.admit(site, &provider, &session, lineage).await?;
        }

        let imported = self.refresher.import(site, &provider, session).await?;
        self.adopt(cookies, imported).map(Some)
    }

    fn adopt(&self, cookies: &mut SessionCookies, refreshed: Refreshed) -> Result<Opened> {
        let site = cookies.site;
        let opened = format::read_back(site, &self.providers, &refreshed.cookies)?;
        let Opened { session, provider, .. } = &opened;
        let condition = CookieCondition {
            revocations: self.revocations.clone(),
            lineage: session.lineage(site, provider).into(),
            // Cookies that only save a refresh token are due from the start.
            stale_at: if refreshed.failure.is_some() { Millis::MAX } else { session.info.expires },
        };
        let lines = site.store(&refreshed.cookies, site.end_of(session), cookies.jar);
        *cookies.update = CookieUpdate { lines, condition: Some(condition) };
        refreshed.failure.map_or(Ok(opened), Err)
    }
}

async fn verify(
    site: &Site,
    provider: &Provider,
    session: &Session,
    id_token: &str,
) -> Result<Verified> {
    let purpose = Purpose::Session { lifetime: site.config.lifetime_s.into() };
    let checked = Jwt::parse(id_token)?.check(&provider.expected(), purpose)?;
    provider.verify(Requester::Trusted, &checked, session.info.issued).await
}
