//! The token endpoint (RFC 6749 §4.1.3 and §6), and revocation (RFC 7009).

use serde_json::json;
use sha2::{Digest as _, Sha256};

use super::AuthorizationServer;
use super::request::{optional, required};
use crate::credential::Accepted;
use crate::encoding::base64url;
use crate::error::{Code, Failure, Result};
use crate::flow::audit::Audit;
use crate::flow::exchange::Exchange;
use crate::http::{Reply, Request, is_same_url};
use crate::session::Session;
use crate::session::cookie::Site;
use crate::session::cookie::format::Opened;
use crate::session::grant::{Grant, Sealed, Use};

/// A client's request to one of these endpoints.
struct Posted<'a> {
    request: &'a Request,
    site: Site,
    form: Vec<u8>,
    client_id: String,
}

impl AuthorizationServer {
    pub(super) async fn token(&self, exchange: &mut Exchange<'_>) -> Result<Reply> {
        let posted = self.read(exchange).await?;
        let issued = match required(&posted.form, "grant_type")?.as_str() {
            "authorization_code" => self.redeem(&posted).await,
            "refresh_token" => self.refresh(&posted).await,
            _ => Err(Code::UnsupportedGrantType.because("a client asked for another grant_type")),
        };
        // This is the error at which a client sends its user to log in again.
        issued.map_err(|failure| match failure.code.status() {
            401 | 403 => invalid_grant(failure.to_string()),
            _ => failure,
        })
    }

    /// Either token ends the whole grant. One that we cannot read is no error (§2.2).
    pub(super) async fn revoke(&self, exchange: &mut Exchange<'_>) -> Result<Reply> {
        let posted = self.read(exchange).await?;
        let token = required(&posted.form, "token")?;
        let open = |kind: Sealed| kind.open::<Grant>(&posted.site, token.as_bytes());
        if let Some(grant) = open(Sealed::RefreshToken).or_else(|| open(Sealed::AccessToken)) {
            posted.check_client(&grant)?;
            if let Ok(opened) = self.grants.open(&posted.site, &grant) {
                self.end(&posted, &grant, &opened, "client").await?;
            }
        }
        Ok(Reply::new(200))
    }

    async fn read<'a>(&self, exchange: &Exchange<'a>) -> Result<Posted<'a>> {
        let site = self.routing.site(exchange.request)?;
        let form = exchange.read_body(&site.io).await?;
        let client_id = required(&form, "client_id")?;
        self.clients.check_known(&site, &client_id)?;
        // Another worker may have ended the grant an instant ago.
        self.grants.sessions.revocations.catch_up();
        Ok(Posted { request: exchange.request, site, form, client_id })
    }

    async fn redeem(&self, posted: &Posted<'_>) -> Result<Reply> {
        let Posted { site, form, .. } = posted;
        let mut code = required(form, "code")?;
        if let Some(name) = Sealed::CodeName.open::<String>(site, code.as_bytes()) {
            let found = self.grants.ledger.long_codes().find(&name).await;
            code = found.ok_or_else(|| invalid_grant("the code is old, or at another replica"))?;
        }
        let mut grant = self.usable_grant(posted, Sealed::Code, &code)?;

        // These come first, so that whoever has only seen the code cannot spoil it.
        let challenge = grant.code_challenge.take();
        let verifier = required(form, "code_verifier")?;
        if verifier.len() < 43 || Some(base64url(Sha256::digest(verifier))) != challenge {
            return Err(invalid_grant("the code_verifier is wrong, or under 43 characters"));
        }
        if optional(form, "redirect_uri")?.is_some_and(|uri| uri != grant.redirect_uri.as_str()) {
            return Err(invalid_grant("the code was sent to another redirect_uri"));
        }

        let opened = self.grants.open(site, &grant)?;
        if self.grants.ledger.spend(site, &opened, grant.serial).await? != Use::First {
            return Err(self.end_for_reuse(posted, &grant, &opened).await);
        }
        let current = self.grants.resume(site, &grant, opened).await?;
        grant.serial += 1;
        self.issue(site, grant, current)
    }

    /// The token is spent only once the provider has answered, so an outage costs no grant.
    async fn refresh(&self, posted: &Posted<'_>) -> Result<Reply> {
        let (site, ledger) = (&posted.site, &self.grants.ledger);
        let token = required(&posted.form, "refresh_token")?;
        let mut grant = self.usable_grant(posted, Sealed::RefreshToken, &token)?;
        let opened = self.grants.open(site, &grant)?;
        if ledger.judge(site, &opened, grant.serial).await == Use::Replay {
            return Err(self.end_for_reuse(posted, &grant, &opened).await);
        }

        let current = self.grants.refresh(site, &grant).await?;
        grant.serial = match ledger.spend(site, &opened, grant.serial).await? {
            Use::First => grant.serial.saturating_add(1),
            Use::Parallel { next } => next,
            Use::Replay => return Err(self.end_for_reuse(posted, &grant, &opened).await),
        };
        self.issue(site, grant, current)
    }

    /// The grant in `text`, if this request may use it.
    fn usable_grant(&self, posted: &Posted, kind: Sealed, text: &str) -> Result<Grant> {
        let Posted { site, form, .. } = posted;
        let grant: Option<Grant> = kind.open(site, text.as_bytes());
        let grant = grant.ok_or_else(|| invalid_grant("it is altered, or of another kind"))?;
        posted.check_client(&grant)?;
        if site.io.now() >= grant.expires {
            return Err(invalid_grant("it has expired"));
        }
        if !self.clients.settings.allows(&grant.redirect_uri) {
            return Err(invalid_grant("its redirect URI is no longer in the settings"));
        }
        if optional(form, "resource")?.is_some_and(|url| !is_same_url(&url, &grant.resource)) {
            return Err(Code::InvalidTarget.because("the grant is for another resource"));
        }
        Ok(grant)
    }

    fn issue(&self, site: &Site, mut grant: Grant, current: (Accepted, Session)) -> Result<Reply> {
        let (accepted, mut session) = current;
        self.check_rules(site, &grant, &accepted.identity)?;
        let provider = &self.grants.sessions.providers.named(&session.info.provider)?.config;
        let now = site.io.now();
        let expires =
            accepted.until.min(now + u64::from(self.clients.settings.access_token_s) * 1000);

        grant.set_session(site, provider, &session)?;
        let idle = site.config.idle_s.map(|seconds| expires + u64::from(seconds) * 1000);
        grant.expires = site.end_of(&session).min(idle.unwrap_or(u64::MAX));
        let refresh_token = Sealed::RefreshToken.seal(site, &grant)?;

        // An access token cannot prolong itself.
        session.refresh_token = None;
        grant.set_session(site, provider, &session)?;
        grant.expires = expires;
        let body = json!({
            "token_type": "Bearer",
            "access_token": Sealed::AccessToken.seal(site, &grant)?,
            "expires_in": (expires.saturating_sub(now) / 1000).max(1),
            "refresh_token": refresh_token,
            "scope": grant.scope,
        });
        Ok(Reply::json(200, &body))
    }

    /// RFC 9700 §4.14.2: nothing tells the thief from the client, so both lose the grant.
    async fn end_for_reuse(&self, posted: &Posted<'_>, grant: &Grant, opened: &Opened) -> Failure {
        let ended = self.end(posted, grant, opened, "reuse").await;
        ended.err().unwrap_or_else(|| invalid_grant("it was used before, which ends its grant"))
    }

    async fn end(
        &self,
        posted: &Posted<'_>,
        grant: &Grant,
        opened: &Opened,
        by: &str,
    ) -> Result<()> {
        if self.grants.sessions.end_alone(&posted.site, opened).await? {
            Audit::new("grant_ended", posted.request)
                .of_session(&opened.provider.config, &opened.session)
                .of_grant(grant)
                .with("by", by)
                .write();
        }
        Ok(())
    }
}

impl Posted<'_> {
    fn check_client(&self, grant: &Grant) -> Result<()> {
        if grant.is_for_client(&self.client_id) {
            return Ok(());
        }
        Err(invalid_grant("it was issued to another client"))
    }
}

fn invalid_grant(cause: impl Into<String>) -> Failure {
    Code::InvalidGrant.because(cause)
}
