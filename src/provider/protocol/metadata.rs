//! What a provider publishes about itself (OpenID Connect Discovery, RFC 8414).

use super::message;
use crate::config::{Endpoints, Kind, ProviderConfig};
use crate::error::{Code, Result, quote};
use crate::http::Url;
use crate::jose::{Claims, texts};
use crate::runtime::{Call, Response};

#[derive(Clone, Debug, Default)]
pub struct Metadata {
    pub endpoints: Endpoints,
    /// It takes the client's secret in the body and not in a header.
    pub secret_in_body: bool,
    /// It promises `iss` on every callback (RFC 9207).
    pub sends_issuer: bool,
    /// It can bind tokens to a key (RFC 9449), and so may insist on that.
    pub offers_dpop: bool,
    /// It takes clients that it has not been told of: by registration, or by a document's URL.
    #[cfg(not(target_arch = "wasm32"))]
    pub registers_clients: bool,
    /// It takes client assertions with PS256 and not RS256, as FAPI 2.0 demands.
    pub wants_pss: bool,
    /// The `acr` values that it says it can give.
    #[cfg_attr(target_arch = "wasm32", expect(dead_code, reason = "only the command reads it"))]
    pub acr_values: Vec<String>,
}

impl Metadata {
    /// What is known without discovery.
    pub fn given(provider: &ProviderConfig) -> Self {
        Self { endpoints: provider.given(), ..Self::default() }
    }
}

/// An endpoint that [`ProviderConfig::missing`] has vouched for.
pub fn needed(url: &Option<Url>) -> Result<&Url> {
    url.as_ref().ok_or_else(|| Code::ProviderMisconfigured.because("a needed endpoint is unknown"))
}

/// A request for the metadata or the keys.
pub fn fetch(provider: &ProviderConfig, url: &Url, accept: &str) -> Call {
    let call = Call::get(url).header("accept", accept);
    // A discovery document must not be able to send the token through the clear.
    let discovered_securely =
        provider.jwks_uri.is_none() && provider.discovery_urls().iter().any(Url::is_https);
    match &provider.metadata_token {
        Some(token) if url.is_https() || !discovered_securely => call.with_bearer(token.expose()),
        _ => call,
    }
}

/// The document's metadata, under the endpoints that the configuration gives.
pub fn parse(provider: &ProviderConfig, response: &Response) -> Result<Metadata> {
    let document: Claims = message::json(response, "discovery")?;
    let issuer = document.text("issuer").unwrap_or_default();
    let (authorization, token) = match provider.kind {
        Kind::Delegated => ("authorization", "token_decision"),
        _ if issuer == provider.issuer || provider.issuer.is_empty() => {
            ("authorization_endpoint", "token_endpoint")
        }
        _ => {
            return Err(Code::ProviderMisconfigured.because(format!(
                "issuer mismatch: expected {:?}, but discovery says {}",
                provider.issuer,
                quote(issuer)
            )));
        }
    };
    let url = |given: Option<Url>, name| given.or_else(|| Url::parse(document.text(name)?).ok());
    let flag = |name| document.get(name).is_some_and(|value| value == true);
    let list = |name| document.get(name).into_iter().flat_map(texts);
    let supports = |method| list("token_endpoint_auth_methods_supported").any(|own| own == method);
    let verifies = |algorithm| {
        list("token_endpoint_auth_signing_alg_values_supported").any(|own| own == algorithm)
    };
    let given = provider.given();
    let endpoints = Endpoints {
        authorization_endpoint: url(given.authorization_endpoint, authorization),
        token_endpoint: url(given.token_endpoint, token),
        userinfo_endpoint: url(given.userinfo_endpoint, "userinfo_endpoint"),
        end_session_endpoint: url(given.end_session_endpoint, "end_session_endpoint"),
        revocation_endpoint: url(given.revocation_endpoint, "revocation_endpoint"),
        introspection_endpoint: url(given.introspection_endpoint, "introspection_endpoint"),
        device_authorization_endpoint: url(
            given.device_authorization_endpoint,
            "device_authorization_endpoint",
        ),
        pushed_authorization_request_endpoint: url(
            given.pushed_authorization_request_endpoint,
            "pushed_authorization_request_endpoint",
        ),
        jwks_uri: url(given.jwks_uri, "jwks_uri"),
        pushes: provider
            .pushed_authorization
            .unwrap_or(flag("require_pushed_authorization_requests")),
    };
    if let Some(name) = provider.missing(&endpoints) {
        return Err(Code::ProviderMisconfigured.because(format!("discovery gives no valid {name}")));
    }
    Ok(Metadata {
        endpoints,
        secret_in_body: supports("client_secret_post") && !supports("client_secret_basic"),
        sends_issuer: flag("authorization_response_iss_parameter_supported"),
        wants_pss: verifies("PS256") && !verifies("RS256"),
        acr_values: list("acr_values_supported").map(Into::into).collect(),
        #[cfg(not(target_arch = "wasm32"))]
        registers_clients: document.text("registration_endpoint").is_some()
            || flag("client_id_metadata_document_supported"),
        offers_dpop: document.get("dpop_signing_alg_values_supported").is_some(),
    })
}
