//! Dynamic client registration (RFC 7591). Nothing is stored: the client's id holds the rest.

use serde::Deserialize;
use serde_json::json;

use super::AuthorizationServer;
use super::clients::Client;
use crate::error::{Code, Failure, Result, quote};
use crate::flow::exchange::Exchange;
use crate::http::{RedirectUri, Reply};
use crate::limits;
use crate::session::grant::Sealed;

#[derive(Deserialize)]
struct Registration {
    client_name: Option<String>,
    redirect_uris: Option<Vec<String>>,
    grant_types: Option<Vec<String>>,
}

impl AuthorizationServer {
    /// Every client is a public one, whatever it asks for. The reply says so (§3.2.1).
    pub(super) async fn register(&self, exchange: &Exchange<'_>) -> Result<Reply> {
        let site = self.routing.site(exchange.request)?;
        let body = exchange.read_body(&site.io).await?;
        let asked: Registration = serde_json::from_slice(&body)
            .map_err(|_| bad_metadata("The body must be a JSON object of client metadata."))?;
        if asked.grant_types.is_some_and(|types| !types.contains(&"authorization_code".into())) {
            return Err(bad_metadata("grant_types must include authorization_code."));
        }

        let uris = asked.redirect_uris.unwrap_or_default();
        let uris = uris.into_iter().map(|uri| self.allowed_uri(uri)).collect::<Result<Vec<_>>>()?;
        if uris.is_empty() {
            return Err(bad_uri("redirect_uris is missing.".into()));
        }
        let client = Client::new(&asked.client_name.unwrap_or_default(), uris);
        let client_id = Sealed::ClientId.seal(&site, &client)?;
        if client_id.len() > limits::CLIENT_ID_BYTES {
            return Err(bad_metadata("The redirect URIs are too many or too long."));
        }

        let body = json!({
            "client_id": client_id,
            "client_id_issued_at": site.io.now() / 1000,
            "client_name": client.name,
            "redirect_uris": client.redirect_uris,
            "token_endpoint_auth_method": "none",
            "grant_types": ["authorization_code", "refresh_token"],
            "response_types": ["code"],
        });
        Ok(Reply::json(201, &body))
    }

    pub(super) fn allowed_uri(&self, text: String) -> Result<RedirectUri> {
        let quoted = quote(&text);
        match RedirectUri::try_from(text) {
            Ok(uri) if self.clients.settings.allows(&uri) => Ok(uri),
            Ok(_) => Err(bad_uri(format!("{quoted} is not in oauth_server.redirect_uris."))),
            Err(problem) => Err(bad_uri(format!("{quoted}: {problem}."))),
        }
    }
}

fn bad_metadata(problem: &str) -> Failure {
    Code::InvalidClientMetadata.because(problem).showing(problem)
}

pub(super) fn bad_uri(problem: String) -> Failure {
    Code::InvalidRedirectUri.because(&problem).showing(&problem)
}
