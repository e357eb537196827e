//! Requests to a provider, each beside the parser of its reply. Nothing here waits.

pub mod authorization;
mod client;
pub mod delegated;
pub mod keys;
pub mod metadata;
pub mod profile;
pub mod token;

pub use client::Client;
pub use metadata::Metadata;
use serde::de::DeserializeOwned;

use crate::error::{Code, Failure, Result, quote};
use crate::http::Url;
use crate::jose::Claims;
use crate::runtime::{Call, Response};

pub fn get(url: &Url) -> Call {
    let headers = vec![("accept", "application/json".into()), ("user-agent", "oidc-gate".into())];
    Call { url: url.clone(), headers, body: None }
}

fn post(url: &Url, media_type: &str, body: String) -> Call {
    let mut call = get(url);
    call.headers.push(("content-type", media_type.into()));
    Call { body: Some(body), ..call }
}

/// The JSON of a successful reply. `what` names the endpoint for the log.
fn json<T: DeserializeOwned>(response: &Response, what: &str) -> Result<T> {
    if !(200..300).contains(&response.status) {
        return Err(unexpected(response, what));
    }
    serde_json::from_slice(&response.body).map_err(|_| {
        Code::ProviderUnavailable.because(format!("{what} did not answer the expected JSON"))
    })
}

/// Why a reply is not the success that was hoped for. Only the error's code is logged, since a
/// description may repeat a token.
pub fn unexpected(response: &Response, what: &str) -> Failure {
    let body: Claims = serde_json::from_slice(&response.body).unwrap_or_default();
    let error = body.text("error").map(|error| format!(" with error {}", quote(error)));
    let code = match response.status {
        300..=405 => Code::ProviderMisconfigured,
        _ => Code::ProviderUnavailable,
    };
    code.because(format!("{what} answered {}{}", response.status, error.unwrap_or_default()))
}

/// A 403 with `{"message"}`: the provider knows the user and says no.
fn denial(response: &Response) -> Option<Failure> {
    let body: Claims = serde_json::from_slice(&response.body).ok()?;
    let message = body.text("message").filter(|_| response.status == 403)?;
    Some(
        Code::LoginDenied
            .because("the provider answered 403 with a message for the user")
            .showing(message),
    )
}
