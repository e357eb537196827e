//! The endpoints that tell callers about themselves.

use std::rc::Rc;

use serde_json::json;

use super::admission::Admission;
use super::authenticate::{Authenticator, Caller};
use super::exchange::Exchange;
use super::login::Login;
use super::pages::Page;
use super::routing::Routing;
use crate::credential::Sessions;
use crate::error::{Code, Result};
use crate::http::Reply;
use crate::policy::Rules;

/// Claims that belong to the protocol and say nothing of the user.
const PROTOCOL_CLAIMS: [&str; 7] =
    ["nonce", "at_hash", "c_hash", "s_hash", "jti", "sid", "session_state"];

pub struct Account {
    pub routing: Rc<Routing>,
    pub authenticator: Rc<Authenticator>,
    pub admission: Rc<Admission>,
    pub sessions: Rc<Sessions>,
    pub login: Rc<Login>,
}

impl Account {
    pub(super) async fn userinfo(&self, exchange: &mut Exchange<'_>) -> Result<Reply> {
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
    pub(super) async fn token_display(&self, exchange: &mut Exchange<'_>) -> Result<Reply> {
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

        let token = match &accepted.provider {
            Some(own) if own.config.opaque_tokens.is_some() => {
                session.access_token.or(session.id_token)
            }
            _ => session.id_token.or(session.access_token),
        };
        let token = token.ok_or_else(|| {
            Code::BadRequest.because("no token").showing("Your sign-in has no token to show.")
        })?;
        let life = match accepted.until.saturating_sub(site.io.now()) / 60_000 {
            0 | 1 => "a minute or less".into(),
            minutes => format!("about {minutes} minutes"),
        };
        let warning =
            format!("It lets anyone act as {} for {life}. Keep it secret.", accepted.identity.user);
        Ok(Page::new("Your token", &warning).code(&token).link("Back to the site", "/").reply(200))
    }
}
