//! The site as the authorization server of its protected resources (OAuth 2.1).
//!
//! ```text
//! authorize → the provider's login → callback → consent page → code → token → refresh
//! ```

mod authorize;
mod clients;
mod consent;
mod documents;
mod registration;
mod request;
mod rules;
mod tokens;

use std::rc::Rc;

pub use clients::Clients;
use serde_json::json;

use super::exchange::Exchange;
use super::routing::Routing;
use crate::config::{Config, OauthEndpoint};
use crate::credential::Grants;
use crate::error::Result;
use crate::http::{Reply, Request};

pub struct AuthorizationServer {
    pub config: Rc<Config>,
    pub routing: Rc<Routing>,
    pub grants: Rc<Grants>,
    pub clients: Clients,
}

impl AuthorizationServer {
    pub(super) async fn serve(
        &self,
        exchange: &mut Exchange<'_>,
        endpoint: OauthEndpoint,
    ) -> Result<Reply> {
        let request = exchange.request;
        let reply = match endpoint {
            OauthEndpoint::Metadata => self.metadata(request),
            OauthEndpoint::Register => self.register(exchange).await,
            OauthEndpoint::Authorize if request.method() == b"POST" => {
                return self.decide(exchange).await;
            }
            OauthEndpoint::Authorize => return self.authorize(exchange).await,
            OauthEndpoint::Token => self.token(exchange).await,
            OauthEndpoint::Revoke => self.revoke(exchange).await,
        };
        Ok(reply?.header("access-control-allow-origin", "*"))
    }

    /// RFC 8414 §2.
    fn metadata(&self, request: &Request) -> Result<Reply> {
        let (origin, paths) = (self.routing.origin(request)?, &self.config.paths);
        let url = |path: &Option<String>| path.as_deref().map(|path| origin.url(path));
        let body = json!({
            "issuer": origin.text,
            "authorization_endpoint": url(&paths.oauth_authorize),
            "token_endpoint": url(&paths.oauth_token),
            "registration_endpoint": url(&paths.oauth_register),
            "revocation_endpoint": url(&paths.oauth_revoke),
            "response_types_supported": ["code"],
            "response_modes_supported": ["query"],
            "grant_types_supported": ["authorization_code", "refresh_token"],
            "code_challenge_methods_supported": ["S256"],
            "token_endpoint_auth_methods_supported": ["none"],
            "revocation_endpoint_auth_methods_supported": ["none"],
            "authorization_response_iss_parameter_supported": true,
            "client_id_metadata_document_supported": !self.clients.settings.client_origins.is_empty(),
        });
        Ok(Reply::json(200, &body))
    }
}
