//! Asking a provider who holds a token: userinfo, and introspection (RFC 7662).

use serde::{Deserialize, Serialize};

use super::client::Client;
use super::message;
use super::metadata::needed;
use crate::config::{ProviderConfig, TokenRequest};
use crate::error::{Code, Result};
use crate::http::Url;
use crate::jose::{Claims, Expected, Jwt, Verified};
use crate::runtime::{Call, Response};

/// Claims that a provider gave us directly. Only this module's parsers and a
/// session that carried one can make it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Profile(pub(super) Claims);

impl Profile {
    /// Among a session's claims, where every release passes it on: the mark of the settings that
    /// it was trimmed for.
    pub const TRIMMED_FOR: &str = "_for";

    pub fn claims(&self) -> &Claims {
        &self.0
    }

    pub fn subject(&self) -> &str {
        self.0.text("sub").unwrap_or_default()
    }

    /// Adds the claims of these names from a verified token, where it has none of its own.
    pub fn add_from(&mut self, token: Verified, names: &[String]) {
        let mut claims = token.into_claims();
        // An address never comes without what is said of it.
        let is_mark = |name: &str| matches!(name, "email_verified" | "xms_edov");
        let has_address = names.iter().any(|name| name == "email");
        claims.0.retain(|name, _| names.contains(name) || (has_address && is_mark(name)));
        self.0.fill_from(&claims);
    }

    pub fn set_groups(&mut self, groups: Vec<String>) {
        self.0.0.insert("groups".into(), groups.into());
    }

    /// Drops claims that nothing reads, so that a session stays small.
    pub fn trim(&mut self, provider: &ProviderConfig) {
        self.0.0.retain(|name, _| provider.session_claims.contains(name));
        provider.trim_roles(&mut self.0);
        self.0.0.insert(Self::TRIMMED_FOR.into(), provider.profile_mark.as_str().into());
    }
}

pub enum UserinfoReply {
    Plain(Profile),
    /// A JWT, still to be verified (OpenID Connect Core §5.3.2).
    Signed(String),
}

pub fn get_as(url: &Url, access_token: &str) -> Call {
    Call::get(url)
        .header("accept", "application/json, application/jwt;q=0.9")
        .with_bearer(access_token)
}

pub fn parse_userinfo(provider: &ProviderConfig, response: &Response) -> Result<UserinfoReply> {
    if matches!(response.status, 400 | 401 | 403) {
        let for_resource = provider.authorization_params.contains_key("resource");
        let hint = if for_resource { "; it may refuse tokens that are for a resource" } else { "" };
        return Err(
            Code::TokenInactive.because(format!("userinfo answered {}{hint}", response.status))
        );
    }

    let text = str::from_utf8(&response.body).unwrap_or_default().trim();
    if response.status == 200 && Jwt::is_encrypted(text) {
        return Err(Code::Unsupported.because("encrypted userinfo is not supported"));
    }
    if response.status == 200 && Jwt::resembles(text) {
        if !provider.has_keys() {
            return Err(Code::Unsupported
                .because("signed userinfo needs the provider's keys; set issuer and jwks_uri"));
        }
        return Ok(UserinfoReply::Signed(text.into()));
    }
    Ok(UserinfoReply::Plain(with_subject(provider, message::json(response, "userinfo")?)))
}

pub fn from_signed_userinfo(provider: &ProviderConfig, reply: Verified) -> Profile {
    with_subject(provider, reply.into_claims())
}

fn with_subject(provider: &ProviderConfig, mut claims: Claims) -> Profile {
    match provider.subject_claim.identifier(&claims) {
        Some(subject) => claims.0.insert("sub".into(), subject.into()),
        None => claims.0.remove("sub"),
    };
    Profile(claims)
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

pub fn parse_introspection(
    provider: &ProviderConfig,
    expected: &Expected,
    response: &Response,
) -> Result<Profile> {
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
    if provider.introspection_requires_aud && claims.get("aud").is_none() {
        return Err(
            Code::TokenInactive.because("introspection gives no aud, as for a refresh token")
        );
    }
    if claims.get("iss").is_some() && !provider.issuer.is_empty() {
        expected.check_issuer(&claims)?;
    }
    // `aud` is optional here (RFC 7662 §2.2). Without it, the token must be an audience's own.
    expected.check_audience(&claims, claims.get("client_id"))?;
    expected.check_period(&claims)?;

    // A reply that names no user speaks of the client itself.
    for (name, source) in
        [("preferred_username", "username"), ("sub", "username"), ("sub", "client_id")]
    {
        if let (None, Some(value)) = (claims.get(name), claims.get(source)) {
            claims.0.insert(name.into(), value.clone());
        }
    }
    Ok(Profile(claims))
}
