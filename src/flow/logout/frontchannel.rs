//! The logout that a provider's page loads in a frame (OpenID Connect Front-Channel Logout).
//!
//! Browsers send no `SameSite=Lax` cookies into another site's frame, and Entra sends no `iss`,
//! so the `sid` alone must do.

use std::rc::Rc;

use crate::credential::Sessions;
use crate::error::{Code, Result, quote};
use crate::flow::audit::Audit;
use crate::flow::exchange::Exchange;
use crate::flow::routing::Routing;
use crate::http::Reply;
use crate::provider::Providers;
use crate::revocation::{Key, Revocations};

pub struct FrontchannelLogout {
    pub routing: Rc<Routing>,
    pub providers: Rc<Providers>,
    pub sessions: Rc<Sessions>,
    pub revocations: Rc<Revocations>,
}

impl FrontchannelLogout {
    pub(in crate::flow) async fn serve(&self, exchange: &mut Exchange<'_>) -> Result<Reply> {
        let site = self.routing.site(exchange.request)?;
        let client = site.io.client_address();
        let [issuer, sid] = ["iss", "sid"].map(|name| exchange.request.parameter(name));
        let mut providers: Vec<_> = self.providers.with_login().collect();
        if let Some(issuer) = &issuer {
            providers.retain(|provider| provider.config.issuer().is(issuer));
            if providers.is_empty() {
                return Err(Code::BadRequest
                    .because(format!("no login provider has issuer {}", quote(issuer))));
            }
        }

        // Without a `sid`, the provider means whatever session this browser has.
        let request = exchange.request;
        let audit = || Audit::new("logout", request).with("by", "frontchannel");
        let cookies = exchange.session_cookies(&site);
        let mut shown = self.sessions.find_all(&cookies);
        shown.retain(|(provider, session)| {
            providers.iter().any(|named| named.index == provider.index)
                && (sid.is_none() || sid == session.info.sid)
        });
        for (provider, session) in &shown {
            if self.sessions.log_out(&cookies, provider, session)? {
                audit().of_session(&provider.config, session).write();
            }
        }
        if !shown.is_empty() {
            exchange.set_cookies = site.clear(&exchange.jar);
        }

        let mut results = Vec::new();
        for (provider, sid) in providers.into_iter().zip(sid.iter().cycle()) {
            let result = self.revocations.end_sid(provider.index, Key::sid(sid), client).await;
            if matches!(result, Ok(true)) {
                audit().with("provider", &provider.config.name).with("sid", sid).write();
            }
            results.push(result.map(drop));
        }
        self.revocations.wait_until_sent().await;
        results.into_iter().reduce(Result::or).unwrap_or(Ok(()))?;
        Ok(Reply::new(200).content("text/html; charset=utf-8", "<!doctype html>\n".into()))
    }
}
