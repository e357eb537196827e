//! Redeems grants for a single-page app, so that the client's secret stays in the proxy.

use std::rc::Rc;

use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::client_config::ClientConfig;
use crate::config::{Config, SpaVerifier};
use crate::error::{Code, Result, quote};
use crate::flow::exchange::Exchange;
use crate::flow::routing::Routing;
use crate::http::Reply;
use crate::provider::protocol::authorization::LoginBinding;
use crate::provider::protocol::token;
use crate::provider::{CallPurpose, Requester};

pub struct SinglePageApps {
    pub config: Rc<Config>,
    pub routing: Rc<Routing>,
    pub client_config: Rc<ClientConfig>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct CodeGrant {
    code: String,
    redirect_uri: String,
    code_verifier: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RefreshGrant {
    refresh_token: String,
}

impl SinglePageApps {
    pub(in crate::flow) async fn token(&self, exchange: &Exchange<'_>) -> Result<Reply> {
        let provider = self.client_config.provider_for(exchange.request)?;
        let requester = Requester::Unauthenticated(provider.io.client_address());
        let grant: CodeGrant = self.read(exchange, "code, redirectUri and codeVerifier").await?;
        self.check(&grant)?;

        let binding = LoginBinding {
            state: String::new(),
            nonce: String::new(),
            verifier: grant.code_verifier.unwrap_or_default(),
            redirect_uri: grant.redirect_uri,
        };
        let tokens = provider.call(
            CallPurpose::SinglePageApp,
            requester,
            |client| token::redeem(client, &grant.code, &binding),
            |reply| token::parse(reply, Code::LoginFailed),
        );
        Ok(Reply::json(200, &tokens.await?.into_json()))
    }

    pub(in crate::flow) async fn refresh(&self, exchange: &Exchange<'_>) -> Result<Reply> {
        let provider = self.client_config.provider_for(exchange.request)?;
        let requester = Requester::Unauthenticated(provider.io.client_address());
        let grant: RefreshGrant = self.read(exchange, "refreshToken").await?;

        let tokens = provider.call(
            CallPurpose::SinglePageApp,
            requester,
            |client| token::refresh(client, &grant.refresh_token),
            |reply| token::parse(reply, Code::RefreshRefused),
        );
        Ok(Reply::json(200, &tokens.await?.into_json()))
    }

    fn check(&self, grant: &CodeGrant) -> Result<()> {
        if !self.config.spa_redirect_uris.iter().any(|uri| uri.as_str() == grant.redirect_uri) {
            let cause = format!("{} is not in spa_redirect_uris", quote(&grant.redirect_uri));
            return Err(Code::BadRequest
                .because(cause)
                .showing("That redirectUri is not allowed."));
        }
        // RFC 7636 §4.1. Providers take an empty verifier for none.
        let acceptable = match &grant.code_verifier {
            Some(verifier) => (43..=128).contains(&verifier.len()),
            None => self.config.spa_verifier == SpaVerifier::Optional,
        };
        if !acceptable {
            return Err(Code::BadRequest
                .because("bad codeVerifier")
                .showing("codeVerifier must have 43 to 128 characters."));
        }
        Ok(())
    }

    async fn read<T: DeserializeOwned>(&self, exchange: &Exchange<'_>, fields: &str) -> Result<T> {
        let site = self.routing.site(exchange.request)?;
        let origin = exchange.request.header("origin");
        if origin != site.origin.text.as_bytes() && !self.config.trusts_origin(origin) {
            let cause = format!("expected Origin {:?}, found {}", site.origin.text, quote(origin));
            return Err(Code::OriginRefused.because(cause));
        }
        if !exchange.request.is_json() {
            return Err(Code::MediaType.because("the content type is not application/json"));
        }

        serde_json::from_slice(&exchange.read_body(&site.io).await?).map_err(|_| {
            Code::BadRequest
                .because("the body is not the expected JSON")
                .showing(&format!("Expected a JSON object with {fields}."))
        })
    }
}
