//! What a provider publishes about itself (OpenID Connect Discovery, RFC 8414).

use serde::{Deserialize, Serialize};

use crate::config::{Kind, Provider};
use crate::error::{Code, Result, quote};
use crate::http::Url;
use crate::jose::{Claims, texts};
use crate::runtime::Response;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Metadata {
    /// For a delegated provider, its `authorization`.
    pub authorization_endpoint: Option<Url>,
    /// For a delegated provider, its `token_decision`.
    pub token_endpoint: Option<Url>,
    pub userinfo_endpoint: Option<Url>,
    pub end_session_endpoint: Option<Url>,
    pub revocation_endpoint: Option<Url>,
    pub introspection_endpoint: Option<Url>,
    pub device_authorization_endpoint: Option<Url>,
    pub pushed_authorization_request_endpoint: Option<Url>,
    pub jwks_uri: Option<Url>,
    /// It takes the client's secret in the body and not in a header.
    pub secret_in_body: bool,
    /// It promises `iss` on every callback (RFC 9207).
    pub sends_issuer: bool,
    pub demands_pushing: bool,
}

impl Metadata {
    pub fn pushes(&self, provider: &Provider) -> bool {
        provider.pushed_authorization.unwrap_or(self.demands_pushing)
    }
}

/// An endpoint that [`Provider::missing`] has vouched for.
pub fn needed(url: &Option<Url>) -> Result<&Url> {
    url.as_ref().ok_or_else(|| Code::ProviderMisconfigured.because("a needed endpoint is unknown"))
}

/// The document's metadata, under the endpoints that the configuration gives. `None` means
/// that there is no document at this address.
pub fn parse(provider: &Provider, response: &Response) -> Result<Option<Metadata>> {
    if response.status == 404 {
        return Ok(None);
    }
    let document: Claims = super::json(response, "discovery")?;
    let issuer = document.text("issuer").unwrap_or_default();
    let (authorization, token) = match provider.kind {
        Kind::Delegated => ("authorization", "token_decision"),
        _ if issuer == provider.issuer => ("authorization_endpoint", "token_endpoint"),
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
    let supports = |method| {
        let listed = document.get("token_endpoint_auth_methods_supported");
        listed.into_iter().flat_map(texts).any(|name| name == method)
    };
    let given = provider.given();
    let metadata = Metadata {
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
        secret_in_body: supports("client_secret_post") && !supports("client_secret_basic"),
        sends_issuer: flag("authorization_response_iss_parameter_supported"),
        demands_pushing: flag("require_pushed_authorization_requests"),
    };
    match provider.missing(&metadata) {
        Some(name) => {
            Err(Code::ProviderMisconfigured.because(format!("discovery gives no valid {name}")))
        }
        None => Ok(Some(metadata)),
    }
}
