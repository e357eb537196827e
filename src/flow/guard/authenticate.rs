//! Finds a request's credential, and who it belongs to.

use std::rc::Rc;

use super::token_sources;
use crate::config::{Config, ForeignTokens, TokenSource};
use crate::credential::{
    ApiKeys, BearerTokens, Certificates, Grants, Passwords, Recipient, Sessions,
};
use crate::error::{Code, Failure, Result};
use crate::flow::cross_origin::CrossOrigin;
use crate::flow::exchange::Exchange;
use crate::flow::routing::Routing;
use crate::http::{Request, strip_prefix_ignoring_case};
use crate::identity::Identity;
use crate::policy::Rules;
use crate::session::grant::Sealed;

pub enum Caller {
    Known(Rc<Identity>),
    /// No credential, or a session that cannot be used, and why.
    Nobody(Failure),
}

pub struct Authenticator {
    pub config: Rc<Config>,
    pub routing: Rc<Routing>,
    pub cross_origin: Rc<CrossOrigin>,
    pub tokens: BearerTokens,
    pub passwords: Option<Passwords>,
    pub api_keys: Option<ApiKeys>,
    pub sessions: Rc<Sessions>,
    pub grants: Rc<Grants>,
    pub certificates: Option<Certificates>,
    #[cfg(not(target_arch = "wasm32"))]
    pub assumed: std::cell::RefCell<Option<super::Assumed>>,
}

impl Authenticator {
    /// Fails for a bearer token, an API key or a password that is present and bad: there is no falling back.
    pub(in crate::flow) async fn identify(
        &self,
        exchange: &mut Exchange<'_>,
        rules: &Rules<'_>,
    ) -> Result<Caller> {
        #[cfg(not(target_arch = "wasm32"))]
        if let Some(who) = self.identify_assumed(rules)? {
            return Ok(Caller::Known(who));
        }
        let request = exchange.request;
        if let Some(who) = self.identify_token(exchange, rules).await? {
            return Ok(Caller::Known(who));
        }
        if let Some(api_keys) = &self.api_keys
            && let Some(who) = api_keys.identify(request).await?
        {
            return Ok(Caller::Known(who));
        }
        if let Some(passwords) = &self.passwords
            && let Some(encoded) = token_sources::password(request)
        {
            // A browser that has been asked for a password then sends it as it does a cookie.
            if rules.challenges_with_basic() {
                self.cross_origin.check_cookie_use(request)?;
            }
            return passwords.identify(encoded).map(Caller::Known);
        }

        // The host tells of the connection only before the first wait, so this cannot come later.
        let certificate = self.certificates.as_ref().and_then(Certificates::identify);
        let failure = match self.identify_session(exchange, rules).await {
            Ok(who) => {
                self.cross_origin.check_cookie_use(request)?;
                return Ok(Caller::Known(who));
            }
            Err(failure) => failure,
        };
        match certificate {
            Some(certificate) if failure.code.status() == 401 => certificate.map(Caller::Known),
            _ => Ok(Caller::Nobody(failure)),
        }
    }

    /// At a protected resource, nothing counts but a token for it in a header.
    pub(in crate::flow) async fn identify_for_resource(
        &self,
        exchange: &mut Exchange<'_>,
        rules: &Rules<'_>,
        url: &str,
    ) -> Result<Caller> {
        #[cfg(not(target_arch = "wasm32"))]
        if let Some(who) = self.identify_assumed(rules)? {
            return Ok(Caller::Known(who));
        }
        let names = self.config.providers.iter().map(|provider| provider.name.as_str());
        let recipient = Recipient {
            resource: Some(url),
            audiences: rules.audiences()?,
            providers: names.filter(|name| self.admits(rules, name)).collect(),
        };
        let standard = TokenSource::authorization();
        let headers =
            self.config.tokens.iter().filter(|source| matches!(source, TokenSource::Header { .. }));
        for source in [&standard].into_iter().chain(headers) {
            let found = token_sources::find(source, exchange.request, &exchange.jar, |_| true);
            let Some(token) = found.transpose() else { continue };
            exchange.has_token = true;

            let token = token?;
            let who = if self.config.oauth_server.is_some() && Sealed::resembles_token(&token) {
                self.grants.identify(&self.routing.site(exchange.request)?, &token, url).await?
            } else {
                self.tokens.identify(&token, &recipient).await?
            };
            self.check_provider(&who, rules)?;
            return Ok(Caller::Known(who));
        }
        Ok(Caller::Nobody(no_credential(exchange.request)))
    }

    async fn identify_token(
        &self,
        exchange: &mut Exchange<'_>,
        rules: &Rules<'_>,
    ) -> Result<Option<Rc<Identity>>> {
        for source in &self.config.tokens {
            let counts = |token: &[u8]| self.counts_as_token(source, token);
            let found = token_sources::find(source, exchange.request, &exchange.jar, counts);
            let Some(token) = found.transpose() else { continue };
            exchange.has_token = true;

            let recipient = Recipient { audiences: rules.audiences()?, ..Recipient::default() };
            let who = self.tokens.identify(&token?, &recipient).await?;
            self.check_provider(&who, rules)?;
            if let TokenSource::Cookie(_) | TokenSource::BasicPassword = source {
                self.cross_origin.check_cookie_use(exchange.request)?;
            }
            exchange.token_is_password = matches!(source, TokenSource::BasicPassword);
            return Ok(Some(who));
        }
        Ok(None)
    }

    fn counts_as_token(&self, source: &TokenSource, token: &[u8]) -> bool {
        // A user's real password must not be sent to a provider.
        let may_be_password =
            matches!(source, TokenSource::BasicPassword) && self.passwords.is_some();
        if may_be_password && !self.tokens.has_known_form(token) {
            return false;
        }
        self.config.foreign_tokens == ForeignTokens::Refuse || !self.tokens.is_foreign(token)
    }

    async fn identify_session(
        &self,
        exchange: &mut Exchange<'_>,
        rules: &Rules<'_>,
    ) -> Result<Rc<Identity>> {
        if !exchange.jar.has_session() {
            return Err(no_credential(exchange.request));
        }
        let site = self.routing.site(exchange.request)?;
        let who = self.sessions.identify(&mut exchange.session_cookies(&site)).await?;
        self.check_provider(&who, rules)?;
        Ok(who)
    }

    /// The request's session after a refresh.
    pub(super) async fn renew_session(&self, exchange: &mut Exchange<'_>) -> Result<Rc<Identity>> {
        // The session is in a token of ours. Cookies beside it do not count.
        if exchange.has_token {
            let cause = "the token is from before the rules read these claims";
            return Err(Code::TokenExpired.because(cause));
        }
        let site = self.routing.site(exchange.request)?;
        self.sessions.renew(&mut exchange.session_cookies(&site)).await
    }

    fn admits(&self, rules: &Rules, provider: &str) -> bool {
        let mut requirements = self.config.require.iter().chain(rules.requirements());
        rules.provider.is_none_or(|only| only == provider)
            && requirements.all(|require| require.admits_provider(provider))
    }

    /// Where a route names a provider, the other login providers do not count, and at a resource
    /// no other does.
    pub(super) fn check_provider(&self, who: &Identity, rules: &Rules) -> Result<()> {
        let Some(only) = rules.provider.filter(|only| **only != *who.provider) else {
            return Ok(());
        };
        let logs_in = self.config.login_providers().any(|own| own.name == *who.provider);
        if logs_in || rules.resource.is_some() {
            return Err(wrong_provider(only, who));
        }
        Ok(())
    }
}

fn wrong_provider(expected: &str, who: &Identity) -> Failure {
    Code::WrongProvider.because(format!("expected provider {expected}, found {}", who.provider))
}

fn no_credential(request: &Request) -> Failure {
    match strip_prefix_ignoring_case(request.header("authorization"), "DPoP ") {
        Some(_) => {
            Code::TokenBinding.because("DPoP is not supported").showing("DPoP is not supported.")
        }
        None => Code::NoCredential.because("no token or session"),
    }
}
