//! The authorization endpoint: checks what a client asks for, and sends the person to log in.

use serde::{Deserialize, Serialize};

use super::AuthorizationServer;
use super::clients::Source;
use super::request::WayBack;
use crate::encoding::base64url;
use crate::error::{Code, Result};
use crate::flow::exchange::Exchange;
use crate::flow::pages::login_link;
use crate::http::{LocalPath, Reply, ReturnAddress, form, form_value, with_query};
use crate::limits;
use crate::session::cookie::{Jar, LoginCookies, Site};
use crate::session::grant::{Grant, Sealed};

/// The parameter of a login's return path that holds the [`Authorization`], or names its cookie.
const PENDING: &str = "pending";
/// What a cookie can hold and still leave room for that of the login.
const COOKIE_BYTES: usize = limits::LOGIN_COOKIE_BYTES - 400;

/// A request that has been checked, and waits for the person. The order of the fields is stored.
#[derive(Serialize, Deserialize)]
pub struct Authorization {
    pub client_name: String,
    pub source: Source,
    pub way_back: WayBack,
    pub grant: Grant,
}

impl AuthorizationServer {
    /// A session in the browser counts for nothing here. The grant gets a login of its own, which
    /// the provider may well answer without asking, and then always the consent page.
    pub(super) async fn authorize(&self, exchange: &mut Exchange<'_>) -> Result<Reply> {
        let request = exchange.request;
        if request.parameter(PENDING).is_some() {
            // The consent page has been reloaded. A redirect to another login could loop.
            let page = ReturnAddress::local(LocalPath::or_root(request.target()));
            exchange.retry_link = Some(login_link(&self.config.paths, &page, &[]));
            return Err(Code::LoginStale.because("the login for this client is over"));
        }
        let site = self.routing.site(request)?;
        let requester = self.requester(&site, request.query(), site.io.client_address()).await?;
        let mut grant = match self.requested_grant(&requester, request.query()) {
            Ok(grant) => grant,
            Err(failure) => {
                let reply = requester.way_back.send_error(&site, &failure);
                exchange.failure = Some(failure);
                return Ok(reply);
            }
        };
        grant.expires = site.io.now() + limits::LOGIN_LIFETIME;

        let authorization = Authorization {
            client_name: requester.client.name,
            source: requester.source,
            way_back: requester.way_back,
            grant,
        };
        let page = self.return_address(exchange, &site, &authorization)?;
        Ok(Reply::redirect(site.origin.url(&login_link(&self.config.paths, &page, &[]))))
    }

    /// Where the login for `authorization` returns to. Only a short address travels with the
    /// browser and so reaches every replica, which is why a long request goes into a cookie.
    fn return_address(
        &self,
        exchange: &mut Exchange,
        site: &Site,
        authorization: &Authorization,
    ) -> Result<ReturnAddress> {
        let endpoint = self.config.paths.oauth_authorize.as_deref().unwrap_or_default();
        let route = self.config.login_route(&authorization.grant.resource);
        let route = route.map(|(number, _)| number).unwrap_or_default().to_string();
        let path_with =
            |pending: &str| with_query(endpoint, &form(&[("route", &*route), (PENDING, pending)]));

        let sealed = Sealed::Authorization.seal(site, authorization)?;
        let mut path = path_with(&sealed);
        if path.len() > limits::INLINE_LINK_BYTES && sealed.len() <= COOKIE_BYTES {
            let name = base64url(site.io.random::<16>()?);
            let lines =
                LoginCookies(site).keep(&name, &sealed, limits::LOGIN_LIFETIME, &exchange.jar);
            exchange.set_cookies.extend(lines);
            path = path_with(&name);
        }
        Ok(ReturnAddress::local(LocalPath::or_root(path.as_bytes())))
    }
}

/// The request that a login which returns to `page` was for, unless it is old.
pub(super) fn find_pending(site: &Site, page: &ReturnAddress, jar: &Jar) -> Option<Authorization> {
    let pending = form_value(page.path.query().as_bytes(), PENDING)?;
    let open = |text: &str| Sealed::Authorization.open::<Authorization>(site, text.as_bytes());
    let authorization =
        open(&pending).or_else(|| open(&LoginCookies(site).kept(&pending, jar)?))?;
    (site.io.now() < authorization.grant.expires).then_some(authorization)
}
