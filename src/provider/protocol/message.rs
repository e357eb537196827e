//! What the replies of all endpoints have in common.

use serde::de::DeserializeOwned;

use crate::error::{Code, Failure, Result, quote};
use crate::jose::Claims;
use crate::runtime::Response;

/// The JSON of a successful reply. `what` names the endpoint for the log.
pub fn json<T: DeserializeOwned>(response: &Response, what: &str) -> Result<T> {
    if !(200..300).contains(&response.status) {
        return Err(unexpected(response, what));
    }
    serde_json::from_slice(&response.body).map_err(|_| {
        Code::ProviderUnavailable.because(format!("{what} did not answer the expected JSON"))
    })
}

/// Why a reply is not the success that was hoped for.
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
pub fn denial(response: &Response) -> Option<Failure> {
    let body: Claims = serde_json::from_slice(&response.body).ok()?;
    let message = body.text("message").filter(|_| response.status == 403)?;
    Some(
        Code::LoginDenied
            .because("the provider answered 403 with a message for the user")
            .showing(message),
    )
}
