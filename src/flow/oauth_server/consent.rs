//! Asks the person who has just logged in, and turns their yes into a code.

use serde::{Deserialize, Serialize};

use super::AuthorizationServer;
use super::authorize::{Authorization, find_pending};
use super::clients::Source;
use super::request::required;
use crate::config::{ProviderConfig, Text};
use crate::encoding::base64url;
use crate::error::{Code, Result};
use crate::flow::audit::Audit;
use crate::flow::exchange::Exchange;
use crate::flow::pages::{Page, login_link, prompt_parameters};
use crate::http::{Reply, Request, ReturnAddress};
use crate::identity::Identity;
use crate::limits;
use crate::provider::Provider;
use crate::provider::protocol::authorization::Prompt;
use crate::session::Session;
use crate::session::cookie::{LoginCookies, Site};
use crate::session::grant::{Grant, Sealed};

/// What the page's form holds. The order of the fields is stored.
#[derive(Serialize, Deserialize)]
struct Consent {
    authorization: Authorization,
    /// Also in a cookie, so that the form works only in the browser that was shown it.
    nonce: String,
}

impl AuthorizationServer {
    /// The consent page, for a login that was to return to `page` at the authorization endpoint.
    pub(in crate::flow) async fn ask(
        &self,
        exchange: &mut Exchange<'_>,
        page: &ReturnAddress,
        provider: &ProviderConfig,
        session: &Session,
    ) -> Result<Reply> {
        let site = self.routing.site(exchange.request)?;
        let Some(mut authorization) = find_pending(&site, page, &exchange.jar) else {
            exchange.retry_link = None;
            let cause = "the client's request is old, or too long to reach another replica";
            return Err(Code::LoginStale.because(cause));
        };

        let grant = &mut authorization.grant;
        grant.set_session(&site, provider, session)?;
        grant.expires = site.io.now() + limits::CONSENT_LIFETIME;
        let (accepted, _) =
            self.grants.resume(&site, grant, self.grants.open(&site, grant)?).await?;
        let who = accepted.identity;
        exchange.identity = Some(who.clone());
        if let Err(failure) = self.check_rules(&site, grant, &who) {
            let switch = prompt_parameters(Prompt::SwitchAccount);
            exchange.retry_link = Some(login_link(&self.config.paths, page, switch));
            return Err(failure);
        }

        let consent = Consent { authorization, nonce: base64url(site.io.random::<16>()?) };
        let sealed = Sealed::Consent.seal(&site, &consent)?;
        if sealed.len() > limits::TOKEN_BYTES {
            let cause = format!("a token that holds this session needs {} bytes", sealed.len());
            return Err(Code::SessionTooLarge.because(cause));
        }
        let nonce = &consent.nonce;
        let lines = LoginCookies(&site).keep(nonce, nonce, limits::CONSENT_LIFETIME, &exchange.jar);
        exchange.set_cookies.extend(lines);
        Ok(self.page(&consent.authorization, &who, &sealed))
    }

    fn page(&self, authorization: &Authorization, who: &Identity, sealed: &str) -> Reply {
        let Authorization { client_name, source, way_back, grant } = authorization;
        let mut page = Page::new(&self.config.pages, Text::TitleConsent)
            .say(Text::ConsentRequest, &[("resource", &grant.resource), ("user", &who.user)]);
        if !client_name.is_empty() {
            page = page.quote(client_name);
        }
        page = match source {
            Source::Settings => page,
            Source::Document(host) => page.say(Text::ConsentNamedBy, &[("host", host)]),
            Source::Registration => page.say(Text::ConsentUnverified, &[]),
        };
        if !grant.scope.is_empty() {
            page = page.say(Text::ConsentScopes, &[("scopes", &grant.scope)]);
        }
        let uri = &way_back.redirect_uri;
        let destination = if uri.is_loopback() { Text::ConsentLocal } else { Text::ConsentRemote };
        let action = self.config.paths.oauth_authorize.as_deref().unwrap_or_default();
        page.say(destination, &[])
            .code(uri.as_str())
            .form(
                action,
                ("consent", sealed),
                &[("allow", Text::ButtonAllow), ("deny", Text::ButtonDeny)],
            )
            .reply(200)
    }

    /// The page's form.
    pub(super) async fn decide(&self, exchange: &mut Exchange<'_>) -> Result<Reply> {
        let request = exchange.request;
        let site = self.routing.site(request)?;
        let form = exchange.read_body(&site.io).await?;
        check_own_page(request, &site)?;

        let stale = |cause| Code::LoginStale.because(cause);
        let found = Sealed::Consent.open::<Consent>(&site, required(&form, "consent")?.as_bytes());
        let Consent { authorization, nonce } = found
            .filter(|own| site.io.now() < own.authorization.grant.expires)
            .ok_or_else(|| stale("the consent form is old or altered"))?;
        if LoginCookies(&site).kept(&nonce, &exchange.jar).is_none_or(|mark| mark != nonce) {
            return Err(stale("the consent form is used, or another browser's"));
        }

        let Authorization { client_name, way_back, mut grant, .. } = authorization;
        self.allowed_uri(way_back.redirect_uri.as_str().into())?;
        let is_allowed = required(&form, "answer")? == "allow";
        let opened = self.grants.open(&site, &grant)?;
        let audit = Audit::new("consent", request)
            .of_session(&opened.provider.config, &opened.session)
            .of_grant(&grant)
            .with("client_name", &client_name)
            .with("redirect_uri", way_back.redirect_uri.as_str())
            .with("answer", if is_allowed { "allow" } else { "deny" });

        let reply = if is_allowed {
            self.grants.sessions.check_alive(&site, &opened.provider, &opened.session)?;
            grant.expires = site.io.now() + limits::CODE_LIFETIME;
            way_back.send(&site, &[("code", &self.code(&site, &opened.provider, &grant).await?)])
        } else {
            way_back.send(&site, &[("error", "access_denied")])
        };
        audit.write();
        exchange.set_cookies.push(LoginCookies(&site).abandon(&nonce));
        Ok(reply)
    }

    async fn code(&self, site: &Site, provider: &Provider, grant: &Grant) -> Result<String> {
        let code = Sealed::Code.seal(site, grant)?;
        if code.len() <= limits::INLINE_CODE_BYTES {
            return Ok(code);
        }
        let name = self.grants.ledger.long_codes().keep(&site.io, provider, code).await?;
        Sealed::CodeName.seal(site, &name)
    }
}

/// Our pages send no referrer, so their forms have the origin `null`.
fn check_own_page(request: &Request, site: &Site) -> Result<()> {
    let origin = request.header("origin");
    if matches!(request.header("sec-fetch-site"), b"" | b"same-origin")
        && (matches!(origin, b"" | b"null") || origin == site.origin.text.as_bytes())
    {
        return Ok(());
    }
    Err(Code::OriginRefused.because("the consent form was sent from another origin"))
}
