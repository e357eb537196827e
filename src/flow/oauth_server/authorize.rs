//! The authorization endpoint: checks what a client asks for, and sends the person to log in.

use serde::{Deserialize, Serialize};

use super::AuthorizationServer;
use super::clients::Source;
use super::request::WayBack;
use crate::error::{Code, Result};
use crate::flow::exchange::Exchange;
use crate::flow::pages::login_link;
use crate::http::{LocalPath, Reply, ReturnAddress, form, with_query};
use crate::limits;
use crate::session::grant::{Grant, Sealed};

/// The parameter of a login's return path that holds the [`Authorization`].
pub(super) const PENDING: &str = "pending";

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

        let route = self.config.login_route(&grant.resource).map(|(number, _)| number);
        let authorization = Authorization {
            client_name: requester.client.name,
            source: requester.source,
            way_back: requester.way_back,
            grant,
        };
        let query = form(&[
            ("route", route.unwrap_or_default().to_string()),
            (PENDING, Sealed::Authorization.seal(&site, &authorization)?),
        ]);
        let path = with_query(&String::from_utf8_lossy(request.path()), &query);
        let page = ReturnAddress::local(LocalPath::or_root(path.as_bytes()));
        Ok(Reply::redirect(site.origin.url(&login_link(&self.config.paths, &page, &[]))))
    }
}
