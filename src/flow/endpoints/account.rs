//! The endpoints that tell callers about themselves.

use std::rc::Rc;

use serde_json::json;

use crate::config::{Config, Text, TokenSource};
use crate::credential::{Recipient, Sessions};
use crate::error::{Code, Result};
use crate::flow::exchange::Exchange;
use crate::flow::guard::{Admission, Authenticator, Caller};
use crate::flow::login::Login;
use crate::flow::pages::Page;
use crate::flow::routing::Routing;
use crate::http::{Origin, Reply, Request, form};
use crate::jose::Jwt;
use crate::policy::Rules;
use crate::policy::requirement::Facts;
use crate::provider::Providers;
use crate::session::Session;

/// Claims that belong to the protocol and say nothing of the user.
const PROTOCOL_CLAIMS: [&str; 7] =
    ["nonce", "at_hash", "c_hash", "s_hash", "jti", "sid", "session_state"];

pub struct Account {
    pub config: Rc<Config>,
    pub providers: Rc<Providers>,
    pub routing: Rc<Routing>,
    pub authenticator: Rc<Authenticator>,
    pub admission: Rc<Admission>,
    pub sessions: Rc<Sessions>,
    pub login: Rc<Login>,
}

impl Account {
    pub(in crate::flow) async fn userinfo(&self, exchange: &mut Exchange<'_>) -> Result<Reply> {
        let rules = self.routing.rules(exchange.request)?;
        let who = match self.authenticator.identify(exchange, &rules).await? {
            Caller::Known(caller) => self.admission.admit(exchange, &caller)?,
            Caller::Nobody(reason) => return Err(reason),
        };

        let mut claims = who.claims();
        claims.0.retain(|name, _| !PROTOCOL_CLAIMS.contains(&name.as_str()));
        let body = json!({
            "user": who.user,
            "email": who.email(),
            "roles": who.roles,
            "provider": who.provider,
            "impersonator": who.impersonator,
            "claims": claims,
        });
        Ok(Reply::json(200, &body))
    }

    /// Shows the token that this filter would accept back as a bearer token.
    pub(in crate::flow) async fn token_display(
        &self,
        exchange: &mut Exchange<'_>,
    ) -> Result<Reply> {
        let request = exchange.request;
        // The token is in an HttpOnly cookie so that scripts cannot read it. Keep it that way.
        if !matches!(request.header("sec-fetch-dest"), b"" | b"document") {
            return Err(
                Code::OriginRefused.because("the token page was asked for by a script or a frame")
            );
        }
        let site = self.routing.site(request)?;
        let loaded = self.sessions.load(&mut exchange.session_cookies(&site)).await;
        let (accepted, session) = match loaded {
            Err(reason) if reason.code.status() == 401 && request.is_navigation() => {
                return self.login.interrupt(exchange, &Rules::default(), None, &reason).await;
            }
            loaded => loaded?,
        };
        self.admission.admit(exchange, &accepted.identity)?;

        let Some(token) = self.working_token(request, &session).await else {
            let cause =
                "no token of the session passes as a bearer token; see audiences and opaque_tokens";
            return Err(Code::BadRequest
                .because(cause)
                .showing("Your sign-in has no token that this site accepts."));
        };
        let minutes = (accepted.identity.expires.saturating_sub(site.io.now() / 1000)) / 60;
        let warning = if minutes < 2 { Text::TokenWarningBrief } else { Text::TokenWarning };
        let values = [("user", &*accepted.identity.user), ("minutes", &minutes.to_string())];
        let mut page =
            Page::new(&self.config.pages, Text::TitleToken).say(warning, &values).code(token);
        if let Some(line) = curl_line(&self.config.tokens, &site.origin, token) {
            page = page.say(Text::TokenCommand, &[]).command(&line);
        }
        Ok(page.link(Text::LinkBack, "/").reply(200))
    }

    /// Providers differ on which token is meant for us, so each is tried as a bearer token.
    async fn working_token<'a>(&self, request: &Request, session: &'a Session) -> Option<&'a str> {
        let provider = self.providers.named(&session.info.provider).ok()?;
        let mut candidates = [session.id_token.as_deref(), session.access_token.as_deref()];
        if provider.config.opaque_tokens.is_some() || provider.config.introspects() {
            candidates.reverse();
        }

        for token in candidates.into_iter().flatten() {
            // An opaque token must not be shown to another provider.
            let taker = self.providers.for_opaque_token(token);
            if !Jwt::resembles(token)
                && taker.is_none_or(|(taker, _)| taker.index != provider.index)
            {
                continue;
            }
            let who =
                self.authenticator.tokens.identify(token.as_bytes(), &Recipient::default()).await;
            let trial = &mut Exchange::new(request, &self.config);
            if who.is_ok_and(|who| {
                self.admission.check_site(trial, &Facts::new(&who, request.client)).is_ok()
            }) {
                return Some(token);
            }
        }
        None
    }
}

/// A shell command that sends `token` in the first place where we look for one.
fn curl_line(sources: &[TokenSource], origin: &Origin, token: &str) -> Option<String> {
    let quoted = |text: String| format!("'{}'", text.replace('\'', r"'\''"));
    let url = origin.url("/");
    sources.iter().find_map(|source| {
        let (option, value) = match source {
            TokenSource::Header { name, prefix } => ("-H", format!("{name}: {prefix}{token}")),
            TokenSource::Cookie(name) => ("-b", format!("{name}={token}")),
            TokenSource::Query(name) => ("-G -d", form(&[(name, token)])),
            TokenSource::BasicPassword => ("-u", format!("token:{token}")),
            TokenSource::WebsocketProtocol(_) => return None,
        };
        Some(format!("curl {option} {} {url}", quoted(value)))
    })
}
