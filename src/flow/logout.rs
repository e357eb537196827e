//! The logout that a user asks for.

use std::rc::Rc;

use super::exchange::Exchange;
use super::pages::Page;
use super::routing::Routing;
use crate::config::Config;
use crate::credential::Sessions;
use crate::error::Result;
use crate::http::Reply;
use crate::provider::protocol::{end_session, token};
use crate::provider::{CallPurpose, Metadata, Provider, Requester};
use crate::session::{Logouts, Session};

pub struct Logout {
    pub config: Rc<Config>,
    pub routing: Rc<Routing>,
    pub sessions: Rc<Sessions>,
    pub logouts: Rc<Logouts>,
}

impl Logout {
    /// Whatever the provider does, the session ends here and the cookies go.
    pub(super) async fn serve(&self, exchange: &mut Exchange<'_>) -> Result<Reply> {
        let site = self.routing.site(exchange.request)?;
        exchange.set_cookies = site.clear(&exchange.jar);
        let return_url = match &self.config.post_logout_url {
            Some(url) => url.as_str().into(),
            None => site.origin.url(&self.config.paths.signed_out),
        };
        let mut shown = self.sessions.find_all(&exchange.session_cookies(&site)).into_iter();
        let Some((provider, session)) = shown.next() else {
            return Ok(Reply::redirect(return_url));
        };

        let first_time = self.logouts.end_session(&provider, &session)?;
        for (provider, older) in shown {
            self.logouts.end_session(&provider, &older)?;
        }

        let metadata = match provider.key_cache.metadata(Requester::Trusted).await {
            Ok(metadata) => metadata,
            Err(failure) => {
                exchange.failure = Some(failure);
                return Ok(Reply::redirect(return_url));
            }
        };
        if first_time && provider.config.revoke_on_logout {
            exchange.failure = revoke(&provider, &metadata, &session).await.err();
        }

        let id_token = session.id_token.as_deref();
        let at_provider = end_session::url(&provider.config, &metadata, id_token, &return_url);
        Ok(Reply::redirect(at_provider.unwrap_or(return_url)))
    }

    pub(super) fn signed_out(&self) -> Reply {
        let page = Page::new("Signed out", "You have been signed out of this site.");
        page.link("Sign in again", &self.config.paths.login).reply(200)
    }
}

async fn revoke(provider: &Provider, metadata: &Metadata, session: &Session) -> Result<()> {
    let Some(url) = &metadata.endpoints.revocation_endpoint else { return Ok(()) };
    let Some(refresh_token) = &session.refresh_token else { return Ok(()) };
    let exchange = provider.call(
        CallPurpose::Session,
        Requester::Trusted,
        |client| token::revoke(client, url, refresh_token),
        token::parse_revoked,
    );
    exchange.await
}
