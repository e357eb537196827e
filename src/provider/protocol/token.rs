//! The token endpoint (RFC 6749 §4.1.3, §6) and revocation (RFC 7009).

use serde_json::Value;

use super::authorization::LoginBinding;
use super::client::{Client, Fields};
use super::message;
use super::metadata::needed;
use crate::config::TokenRequest;
use crate::error::{Code, Result, quote};
use crate::http::Url;
use crate::jose::{Claims, Jwt};
use crate::limits;
use crate::runtime::{Call, Response};

/// Errors that are the client's or the provider's fault, and say nothing of the grant.
const CLIENT_ERRORS: [&str; 5] = [
    "invalid_client",
    "unauthorized_client",
    "unsupported_grant_type",
    "incorrect_client_credentials",
    "redirect_uri_mismatch",
];
const SERVER_ERRORS: [&str; 4] =
    ["server_error", "temporarily_unavailable", "slow_down", "too_many_requests"];

/// A successful reply.
pub struct TokenResponse(Claims);

impl TokenResponse {
    pub fn access_token(&self) -> Option<&str> {
        self.0.text("access_token")
    }

    pub fn id_token(&self) -> Option<&str> {
        self.0.text("id_token")
    }

    pub fn refresh_token(&self) -> Option<&str> {
        self.0.text("refresh_token")
    }

    /// The scopes granted, separated by spaces: as the reply says, or else its access token.
    pub fn scope(&self) -> Option<String> {
        // Here an empty value is an answer: nothing was granted.
        if let Some(scope) = self.0.0.get("scope").and_then(Value::as_str) {
            // GitHub uses commas.
            return Some(scope.replace(',', " "));
        }
        // It came straight from the provider, so its signature would add nothing.
        Jwt::parse(self.access_token()?).ok()?.unverified_claims().scope()
    }

    /// In seconds. Entra may send a string, and some send 0 for "never".
    pub fn expires_in(&self) -> Option<u64> {
        let text = || self.0.text("expires_in")?.parse::<u32>().ok().map(u64::from);
        self.0.seconds("expires_in").or_else(text).filter(|&seconds| seconds > 0)
    }

    pub fn into_json(self) -> Value {
        self.0.0.into()
    }
}

pub fn redeem(client: Client, code: &str, binding: &LoginBinding) -> Result<Call> {
    let mut fields = vec![
        ("grant_type", "authorization_code".into()),
        ("code", code.into()),
        ("redirect_uri", binding.redirect_uri.clone()),
        ("code_verifier", binding.verifier.clone()),
    ];
    if client.provider.token_request == TokenRequest::Json {
        fields.push(("state", binding.state.clone()));
        fields.push(("nonce", binding.nonce.clone()));
        fields.push(("scope", client.provider.scope()));
    }
    grant(client, fields)
}

pub fn refresh(client: Client, refresh_token: &str) -> Result<Call> {
    let mut fields =
        vec![("grant_type", "refresh_token".into()), ("refresh_token", refresh_token.into())];
    if client.provider.names_scopes_on_refresh() {
        fields.push(("scope", client.provider.scope()));
    }
    grant(client, fields)
}

fn grant(client: Client, mut fields: Fields) -> Result<Call> {
    // RFC 8707 §2.2: without it, the token may be for no resource or for another.
    if let Some(resource) = client.provider.authorization_params.get("resource") {
        fields.push(("resource", resource.clone()));
    }
    fields.retain(|(_, value)| !value.is_empty());
    let url = needed(&client.metadata.endpoints.token_endpoint)?;
    client.post(url, fields, client.provider.token_request)
}

/// `refused` is the code for a grant that the provider turns down.
pub fn parse(response: &Response, refused: Code) -> Result<TokenResponse> {
    let what = "the token endpoint";
    if let Some(denial) = message::denial(response) {
        return Err(denial);
    }
    let reply = Claims::from_json_or_form(&response.body);
    if let Some(error) = reply.text("error")
        && let Some(code) = verdict(response.status, error, refused)
    {
        let hint = if code == Code::Unsupported { "; DPoP is not supported" } else { "" };
        return Err(code.because(format!(
            "{what} answered {} with error {}{hint}",
            response.status,
            quote(error)
        )));
    }
    if response.status != 200 {
        return Err(message::unexpected(response, what));
    }
    if reply.text("token_type").is_some_and(|kind| kind.eq_ignore_ascii_case("DPoP")) {
        return Err(
            Code::Unsupported.because(format!("{what} gave a DPoP token; DPoP is not supported"))
        );
    }

    let tokens = TokenResponse(reply);
    let all = [tokens.access_token(), tokens.id_token(), tokens.refresh_token()];
    if let Some(size) =
        all.iter().flatten().map(|t| t.len()).find(|&size| size > limits::TOKEN_BYTES)
    {
        let cause = format!("a token has {size} bytes, and the limit is {}", limits::TOKEN_BYTES);
        return Err(Code::SessionTooLarge.because(cause));
    }
    let printable =
        all.iter().flatten().all(|token| token.bytes().all(|b| (b' '..=b'~').contains(&b)));
    if !printable || tokens.access_token().or(tokens.id_token()).is_none() {
        return Err(
            Code::ProviderUnavailable.because(format!("{what} answered 200 without usable tokens"))
        );
    }
    Ok(tokens)
}

/// What an `error` means, where it has a meaning with this status. GitHub's come with 200.
fn verdict(status: u16, error: &str, refused: Code) -> Option<Code> {
    // A new login cures these: Dex's lasting 500, and a client that may not refresh. With 401, it
    // is the client's secret that was refused (RFC 6749 §5.2), as Keycloak says it.
    let dead_end = matches!(
        (status, error),
        (500, "invalid_request" | "invalid_grant")
            | (400 | 403, "unauthorized_client" | "unsupported_grant_type")
    );
    if dead_end && refused == Code::RefreshRefused {
        return Some(refused);
    }
    if !matches!(status, 200 | 400..=403) {
        return None;
    }
    Some(match error {
        "invalid_dpop_proof" | "use_dpop_nonce" => Code::Unsupported,
        _ if CLIENT_ERRORS.contains(&error) => Code::ProviderMisconfigured,
        _ if SERVER_ERRORS.contains(&error) => Code::ProviderUnavailable,
        _ => refused,
    })
}

pub fn revoke(client: Client, url: &Url, refresh_token: &str) -> Result<Call> {
    let fields = vec![("token", refresh_token.into()), ("token_type_hint", "refresh_token".into())];
    client.post(url, fields, TokenRequest::Form)
}

pub fn parse_revoked(response: &Response) -> Result<()> {
    match response.status {
        200..300 => Ok(()),
        _ => Err(message::unexpected(response, "the revocation endpoint")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(status: u16, body: &str) -> Result<TokenResponse> {
        parse(&Response { status, body: body.into() }, Code::RefreshRefused)
    }

    #[test]
    fn only_a_verdict_on_the_grant_counts_as_a_refusal() {
        for (status, body, code) in [
            (400, r#"{"error": "invalid_grant"}"#, Code::RefreshRefused),
            (200, "error=bad_refresh_token", Code::RefreshRefused),
            (401, r#"{"error": "invalid_client"}"#, Code::ProviderMisconfigured),
            (400, r#"{"error": "temporarily_unavailable"}"#, Code::ProviderUnavailable),
            (400, r#"{"error": "unauthorized_client"}"#, Code::RefreshRefused),
            (401, r#"{"error": "unauthorized_client"}"#, Code::ProviderMisconfigured),
            (500, r#"{"error": "invalid_request"}"#, Code::RefreshRefused),
            (500, r#"{"error": "server_error"}"#, Code::ProviderUnavailable),
            (429, r#"{"error": "rate"}"#, Code::ProviderUnavailable),
            (403, "<html>Blocked</html>", Code::ProviderMisconfigured),
            (200, "<html>Hello</html>", Code::ProviderUnavailable),
            (200, r#"{"access_token": "a\nb"}"#, Code::ProviderUnavailable),
        ] {
            assert_eq!(parsed(status, body).err().map(|f| f.code), Some(code), "{status} {body}");
        }
    }

    #[test]
    fn expires_in_may_be_a_string_or_meaningless() {
        for (value, seconds) in
            [("60", Some(60)), ("\"60\"", Some(60)), ("0", None), ("-5", None), ("\"x\"", None)]
        {
            let body = format!(r#"{{"access_token": "a", "expires_in": {value}}}"#);
            assert_eq!(parsed(200, &body).unwrap().expires_in(), seconds, "{value}");
        }
    }
}
