//! The logout that a user asks for.

use std::rc::Rc;

use crate::config::{Config, Text};
use crate::credential::Sessions;
use crate::error::Result;
use crate::flow::audit::Audit;
use crate::flow::exchange::Exchange;
use crate::flow::pages::Page;
use crate::flow::routing::Routing;
use crate::http::Reply;
use crate::provider::protocol::{end_session, token};
use crate::provider::{CallPurpose, Metadata, Provider, Requester};
use crate::revocation::Revocations;
use crate::session::Session;
use crate::session::cookie::{LoginCookies, Site};

pub struct Logout {
    pub config: Rc<Config>,
    pub routing: Rc<Routing>,
    pub sessions: Rc<Sessions>,
    pub revocations: Rc<Revocations>,
}

impl Logout {
    /// Whatever the provider does, the session ends here and the cookies go.
    pub(in crate::flow) async fn serve(&self, exchange: &mut Exchange<'_>) -> Result<Reply> {
        let request = exchange.request;
        // Browsers discard a prefetch that fails, and ask again when the user follows the link.
        if request.is_prefetch() {
            return Ok(Reply::new(412));
        }
        let site = self.routing.site(request)?;
        let target = request.parameter("rd").unwrap_or_default();
        let page = self.routing.allowed_address(request, &target)?;
        // The provider knows this one address, so the page asked for travels in a cookie.
        let registered = match &self.config.post_logout_url {
            Some(url) => url.as_str().into(),
            None => site.origin.url(&self.config.paths.signed_out),
        };

        exchange.set_cookies = site.clear(&exchange.jar);
        let location = match (self.end_sessions(exchange, &site, &registered).await?, page) {
            (Some(at_provider), page) => {
                exchange
                    .set_cookies
                    .extend(page.map(|page| LoginCookies(&site).keep_logout_page(&page)));
                at_provider
            }
            (None, Some(page)) if page.origin.is_some() => page.location(),
            (None, Some(page)) => site.origin.url(page.path.as_str()),
            (None, None) => registered,
        };
        Ok(Reply::redirect(location))
    }

    pub(in crate::flow) fn signed_out(&self, exchange: &mut Exchange) -> Result<Reply> {
        let site = self.routing.site(exchange.request)?;
        if let Some((page, clear)) = LoginCookies(&site).take_logout_page(&exchange.jar) {
            exchange.set_cookies.push(clear);
            return Ok(Reply::redirect(
                self.routing.return_address(exchange.request, &page)?.location(),
            ));
        }
        let page = Page::new(&self.config.pages, Text::TitleSignedOut).say(Text::SignedOut, &[]);
        Ok(page.link(Text::LinkSignInAgain, &self.config.paths.login).reply(200))
    }

    /// Gives the URL that ends the provider's own session, if there is one.
    async fn end_sessions(
        &self,
        exchange: &mut Exchange<'_>,
        site: &Site,
        return_url: &str,
    ) -> Result<Option<String>> {
        let request = exchange.request;
        let cookies = exchange.session_cookies(site);
        let mut shown = self.sessions.find_all(&cookies).into_iter();
        let Some((provider, mut session)) = shown.next() else { return Ok(None) };
        // Another replica may know that it is over, and that its `sid` is in use again.
        self.revocations.sync().await;
        let first_time = self.sessions.log_out(&cookies, &provider, &session)?;
        for (provider, older) in shown {
            self.sessions.log_out(&cookies, &provider, &older)?;
        }
        if first_time {
            Audit::new("logout", request)
                .of_session(&provider.config, &session)
                .with("by", "user")
                .write();
            // The browser may not have the cookies of the last refresh, with their tokens.
            session = self.sessions.newest(site, &provider, session).await;
            self.sessions.log_out(&cookies, &provider, &session)?;
        }
        self.revocations.wait_until_sent().await;

        let metadata = match provider.key_cache.metadata(Requester::Trusted).await {
            Ok(metadata) => metadata,
            Err(failure) => {
                exchange.failure = Some(failure);
                return Ok(None);
            }
        };
        if first_time && provider.config.revoke_on_logout {
            exchange.failure = revoke(&provider, &metadata, &session).await.err();
        }
        Ok(end_session::url(&provider.config, &metadata, session.id_token.as_deref(), return_url))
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
