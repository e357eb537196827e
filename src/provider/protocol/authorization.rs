//! The authorization request (RFC 6749 §4.1.1), direct or pushed (RFC 9126), and its answer.

use std::collections::BTreeMap;

use sha2::{Digest as _, Sha256};

use super::client::Client;
use super::metadata::{Metadata, needed};
use super::{description, message};
use crate::config::{Kind, ProviderConfig, ResponseMode, StepUp, TokenRequest};
use crate::encoding::base64url;
use crate::error::{Code, Result, quote};
use crate::http::{Url, form, form_value, with_query};
use crate::jose::Claims;
use crate::runtime::{Call, Response};

/// What ties one login's steps together.
pub struct LoginBinding {
    pub state: String,
    pub nonce: String,
    pub verifier: String,
    pub redirect_uri: String,
}

/// What the provider should ask of a user who is already signed in there.
#[derive(Clone, Copy, PartialEq)]
pub enum Prompt {
    Default,
    SwitchAccount,
    Reauthenticate,
}

impl Prompt {
    fn value(self, provider: &ProviderConfig) -> String {
        // Some providers give a refresh token only with `consent`.
        let configured = provider.authorization_params.get("prompt");
        let consent =
            configured.is_some_and(|words| words.split(' ').any(|word| word == "consent"));
        match self {
            Self::Default => String::new(),
            Self::SwitchAccount => provider.switch_prompt.clone(),
            Self::Reauthenticate if consent => "login consent".into(),
            Self::Reauthenticate => "login".into(),
        }
    }
}

pub fn parameters<'a>(
    provider: &'a ProviderConfig,
    binding: &LoginBinding,
    step_up: &StepUp,
    prompt: Prompt,
    login_hint: Option<&str>,
) -> Vec<(&'a str, String)> {
    let configured = provider.authorization_params.iter();
    let mut all: BTreeMap<&str, String> =
        configured.map(|(k, v)| (k.as_str(), v.clone())).collect();
    let own = [
        ("response_type", "code".into()),
        ("client_id", provider.client_id().into()),
        ("redirect_uri", binding.redirect_uri.clone()),
        ("scope", provider.scope()),
        ("state", binding.state.clone()),
        ("nonce", if provider.kind == Kind::Oidc { binding.nonce.clone() } else { String::new() }),
        ("code_challenge", base64url(Sha256::digest(&binding.verifier))),
        ("code_challenge_method", "S256".into()),
        ("acr_values", step_up.acr.join(" ")),
        ("max_age", step_up.max_age_s.map(|age| age.to_string()).unwrap_or_default()),
        ("login_hint", login_hint.unwrap_or_default().into()),
        ("prompt", prompt.value(provider)),
    ];
    all.extend(own.into_iter().filter(|(_, value)| !value.is_empty()));
    if provider.response_mode == ResponseMode::FormPost {
        all.insert("response_mode", "form_post".into());
    }
    // The two contradict each other, and Entra refuses them together.
    if all.get("prompt").is_some_and(|words| words.split(' ').any(|w| w == "select_account")) {
        all.remove("login_hint");
    }
    all.into_iter().collect()
}

pub fn url(metadata: &Metadata, parameters: &[(&str, String)]) -> Result<String> {
    Ok(with_query(needed(&metadata.endpoints.authorization_endpoint)?.as_str(), &form(parameters)))
}

pub fn push(client: Client, parameters: Vec<(&str, String)>) -> Result<Call> {
    let url = needed(&client.metadata.endpoints.pushed_authorization_request_endpoint)?;
    client.post(url, parameters, TokenRequest::Form)
}

/// The parameters that stand for the pushed ones.
pub fn parse_pushed(
    provider: &ProviderConfig,
    response: &Response,
) -> Result<Vec<(&'static str, String)>> {
    let what = "the pushed authorization endpoint";
    let reply: Claims = message::json(response, what)?;
    let uri = reply.text("request_uri").ok_or_else(|| message::unexpected(response, what))?;
    Ok(vec![("client_id", provider.client_id().into()), ("request_uri", uri.into())])
}

/// The code on a callback whose `state` has been matched to a login at `provider`.
pub fn parse_callback(
    provider: &ProviderConfig,
    metadata: &Metadata,
    query: &[u8],
) -> Result<String> {
    check_issuer(provider, metadata, query)?;
    if let Some(error) = form_value(query, "error") {
        let code = if error == "access_denied" { Code::LoginDenied } else { Code::LoginFailed };
        let description = form_value(query, "error_description");
        let words =
            description.as_ref().map(|text| description::of_text(text, &[])).unwrap_or_default();
        let failure = code.because(format!("the provider sent error {}{words}", quote(&error)));
        return Err(failure.showing(&description.unwrap_or(error)));
    }
    form_value(query, "code").ok_or_else(|| Code::LoginFailed.because("the callback has no code"))
}

/// Whether the provider asks for the login to be started again. Keycloak does so once its form has
/// been open for too long.
pub fn asks_for_retry(response: &[u8]) -> bool {
    form_value(response, "error").is_some_and(|error| error == "temporarily_unavailable")
}

/// The fields of an authorization response that are read.
pub fn essentials(response: &[u8]) -> String {
    let fields = form_urlencoded::parse(response).filter_map(|(name, value)| match &*name {
        "code" | "state" | "iss" | "error" => Some((name, value.into_owned())),
        "error_description" => Some((name, value.chars().take(500).collect())),
        _ => None,
    });
    form(&fields.collect::<Vec<_>>())
}

/// RFC 9207 §2.4: a code from another provider must not be sent to this one.
fn check_issuer(provider: &ProviderConfig, metadata: &Metadata, query: &[u8]) -> Result<()> {
    let claimed = form_urlencoded::parse(query).any(|(name, _)| name == "iss");
    if provider.kind == Kind::Delegated || !(claimed || metadata.sends_issuer) {
        return Ok(());
    }

    let found = form_value(query, "iss").unwrap_or_default();
    let mut expected = provider.issuer.clone();
    let mut fits = provider.issuer().is(&found);
    if expected.is_empty() {
        // Without an issuer, it must at least be where the browser was sent.
        expected = needed(&metadata.endpoints.authorization_endpoint)?.origin();
        fits = Url::parse(&found).is_ok_and(|url| url.origin() == expected);
    }
    if !fits {
        let cause = format!("expected iss {expected:?} on the callback, found {}", quote(found));
        return Err(Code::LoginFailed.because(cause));
    }
    Ok(())
}
