//! Public facts about our client, for a CLI or a single-page app.

use std::rc::Rc;

use serde_json::json;

use crate::config::Kind;
use crate::error::{Code, Result};
use crate::flow::routing::Routing;
use crate::http::{Reply, Request};
use crate::provider::{Provider, Providers, Requester};

pub struct ClientConfig {
    pub routing: Rc<Routing>,
    pub providers: Rc<Providers>,
}

impl ClientConfig {
    pub(in crate::flow) async fn serve(&self, request: &Request) -> Result<Reply> {
        let provider = self.provider_for(request)?;
        let requester = Requester::Unauthenticated(provider.io.client_address());
        let endpoints = &provider.key_cache.metadata(requester).await?.endpoints;
        let config = &provider.config;
        let body = json!({
            "provider": config.name,
            "issuer": config.issuer,
            "client_id": config.client_id,
            "scopes": config.scope().split_whitespace().collect::<Vec<_>>(),
            "authorization_endpoint": endpoints.authorization_endpoint,
            "token_endpoint": endpoints.token_endpoint,
            "device_authorization_endpoint": endpoints.device_authorization_endpoint,
            "end_session_endpoint": endpoints.end_session_endpoint,
        });
        Ok(Reply::json(200, &body))
    }

    /// The provider named by `?provider=`, else that of this host, else the only one.
    pub(in crate::flow) fn provider_for(&self, request: &Request) -> Result<&Provider> {
        let asked = request.parameter("provider");
        let rules = self.routing.rules(request)?;
        match self.providers.choose(asked.as_deref().or(rules.provider))? {
            Some(provider) if provider.config.kind != Kind::Delegated => Ok(provider),
            _ => Err(Code::BadRequest
                .because("no OAuth provider is named")
                .showing("Name an OAuth provider with ?provider=.")),
        }
    }
}
