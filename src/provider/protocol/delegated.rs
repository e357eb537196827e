//! Keptn's contract for a service that does the OAuth work and only says who the user is.

use serde_json::json;

use super::client::Client;
use super::message;
use super::metadata::needed;
use super::profile::Profile;
use crate::error::{Code, Result};
use crate::http::{Url, form_value};
use crate::jose::Claims;
use crate::runtime::{Call, Response};

pub fn start(client: Client) -> Result<Call> {
    Ok(Call::get(needed(&client.metadata.endpoints.authorization_endpoint)?))
}

/// Where to send the browser, and the `state` that it will come back with.
pub fn parse_start(response: &Response) -> Result<(String, String)> {
    let reply: Claims = message::json(response, "the authorization service")?;
    let url = reply.text("authorization_url").or(reply.text("location"));
    let url = url.and_then(|url| Url::parse(url).ok());
    url.and_then(|url| Some((url.as_str().into(), form_value(url.query().as_bytes(), "state")?)))
        .ok_or_else(|| {
            Code::ProviderMisconfigured
                .because("the authorization service gave no URL with a state")
        })
}

pub fn decide(client: Client, code: &str, state: &str) -> Result<Call> {
    let body = json!({"code": code, "state": state}).to_string();
    let call =
        Call::post(needed(&client.metadata.endpoints.token_endpoint)?, "application/json", body);
    Ok(Call { secrets: vec![code.into()], ..call })
}

pub fn parse_decision(response: &Response) -> Result<Profile> {
    let what = "token_decision";
    match response.status {
        200 => {}
        403 => {
            return Err(message::denial(response)
                .unwrap_or(Code::LoginDenied.because("token_decision answered 403")));
        }
        400..500 => return Err(message::unexpected(response, what).reported_as(Code::LoginFailed)),
        _ => return Err(message::unexpected(response, what)),
    }
    let mut claims: Claims = message::json(response, what)?;
    let user = claims.text("user").map(String::from);
    let user = user.ok_or_else(|| Code::LoginFailed.because("token_decision names no user"))?;
    claims.0.extend(["sub", "preferred_username"].map(|name| (name.into(), user.as_str().into())));
    Ok(Profile(claims))
}
