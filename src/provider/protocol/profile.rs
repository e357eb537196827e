//! Asking a provider who holds a token: userinfo, and introspection (RFC 7662).

use serde::{Deserialize, Serialize};

use super::client::Client;
use super::message;
use super::metadata::needed;
use crate::config::{ProviderConfig, TokenRequest};
use crate::error::{Code, Result, quote};
use crate::http::Url;
use crate::jose::{Claims, Expected, texts};
use crate::runtime::{Call, Response};

/// Claims that a provider gave us directly, with a `sub`. Only this module's parsers and a
/// session that carried one can make it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Profile(pub(super) Claims);

impl Profile {
    pub fn claims(&self) -> &Claims {
        &self.0
    }

    pub fn subject(&self) -> &str {
        self.0.text("sub").unwrap_or_default()
    }

    /// Drops claims that nothing reads, so that a session stays small.
    pub fn trim(&mut self, provider: &ProviderConfig) {
        self.0.0.retain(|name, _| provider.session_claims.contains(name));
    }
}

pub fn get_as(url: &Url, access_token: &str) -> Call {
    Call::get(url).header("authorization", format!("Bearer {access_token}"))
}

pub fn parse_userinfo(provider: &ProviderConfig, response: &Response) -> Result<Profile> {
    if matches!(response.status, 400 | 401 | 403) {
        return Err(Code::TokenInactive.because(format!("userinfo answered {}", response.status)));
    }
    let mut claims: Claims = message::json(response, "userinfo")?;
    let subject =
        provider.subject_claim.find(&claims).filter(|id| id.is_string() || id.is_number());
    let Some(subject) = subject.and_then(|id| texts(id).next()).map(String::from) else {
        let cause =
            format!("userinfo has no {:?}; set subject_claim", provider.subject_claim.names());
        return Err(Code::TokenClaims.because(cause));
    };
    claims.0.insert("sub".into(), subject.into());
    Ok(Profile(claims))
}

/// Gives `profile` the primary address from a list of `{email, primary, verified}`.
pub fn parse_emails(mut profile: Profile, response: &Response) -> Result<Profile> {
    // Without the scope for the list, nothing says that a public address is verified.
    let list: Vec<Claims> = match response.status {
        403 | 404 => Vec::new(),
        _ => message::json(response, "the emails endpoint")?,
    };
    let marked = |entry: &Claims, name| entry.get(name).is_some_and(|flag| flag == true);
    let primary = list.iter().find(|entry| marked(entry, "primary") && marked(entry, "verified"));
    let address = primary.and_then(|entry| entry.text("email"));
    let claims = &mut profile.0.0;
    claims.insert("email_verified".into(), address.is_some().into());
    claims.extend(address.map(|address| ("email".into(), address.into())));
    Ok(profile)
}

pub fn introspect(client: Client, token: &str) -> Result<Call> {
    let fields = vec![("token", token.into()), ("token_type_hint", "access_token".into())];
    client.post(
        needed(&client.metadata.endpoints.introspection_endpoint)?,
        fields,
        TokenRequest::Form,
    )
}

pub fn parse_introspection(expected: &Expected, response: &Response) -> Result<Profile> {
    let mut claims: Claims = message::json(response, "introspection")?;
    match claims.get("active").and_then(|flag| flag.as_bool()) {
        Some(true) => {}
        Some(false) => {
            return Err(Code::TokenInactive.because("introspection says it is not active"));
        }
        None => return Err(Code::ProviderUnavailable.because("introspection did not say active")),
    }
    let kinds = ["token_type", "token_use", "typ"].into_iter().filter_map(|name| claims.text(name));
    if kinds
        .map(str::to_lowercase)
        .any(|kind| ["refresh", "offline", "logout"].iter().any(|k| kind.contains(k)))
    {
        return Err(Code::TokenInactive.because("introspection says it is not an access token"));
    }
    if let Some(issuer) = claims.text("iss").filter(|_| !expected.issuer.issued(&claims)) {
        return Err(
            Code::TokenIssuer.because(format!("introspection names issuer {}", quote(issuer)))
        );
    }
    // `aud` is optional here (RFC 7662 §2.2). Without it, the token must be an audience's own.
    expected.check_audience(expected.audience_claim.find(&claims).or(claims.get("client_id")))?;
    expected.check_period(&claims)?;
    if let Some(name) = claims.get("username").cloned() {
        claims.0.entry("preferred_username").or_insert(name.clone());
        claims.0.entry("sub").or_insert(name);
    }
    match claims.text("sub") {
        Some(_) => Ok(Profile(claims)),
        None => Err(Code::TokenClaims.because("introspection gives neither sub nor username")),
    }
}
