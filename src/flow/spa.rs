//! Redeems grants for a single-page app, so that the client's secret stays in the proxy.

use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::{Exchange, endpoints};
use crate::error::{Code, Result, quote};
use crate::http::Reply;
use crate::idp::{Idp, Lane};
use crate::provider::authorization::Binding;
use crate::provider::{Client, token};
use crate::runtime::Call;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct CodeGrant {
    code: String,
    redirect_uri: String,
    code_verifier: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RefreshGrant {
    refresh_token: String,
}

pub(super) async fn token(x: &Exchange<'_>) -> Result<Reply> {
    let idp = endpoints::provider_for(x)?;
    let grant: CodeGrant = read(x, "code, redirectUri and codeVerifier").await?;
    if !x.gate.config.spa_redirect_uris.iter().any(|uri| uri.as_str() == grant.redirect_uri) {
        let failure = Code::BadRequest
            .because(format!("{} is not in spa_redirect_uris", quote(&grant.redirect_uri)));
        return Err(failure.showing("That redirectUri is not allowed."));
    }
    // RFC 7636 §4.1. Providers take an empty verifier for none.
    if !(43..=128).contains(&grant.code_verifier.len()) {
        return Err(Code::BadRequest
            .because("bad codeVerifier")
            .showing("codeVerifier must have 43 to 128 characters."));
    }
    let binding = Binding {
        state: String::new(),
        nonce: String::new(),
        verifier: grant.code_verifier,
        redirect_uri: grant.redirect_uri,
    };
    relay(idp, Code::LoginFailed, |client| token::redeem(client, &grant.code, &binding)).await
}

pub(super) async fn refresh(x: &Exchange<'_>) -> Result<Reply> {
    let idp = endpoints::provider_for(x)?;
    let grant: RefreshGrant = read(x, "refreshToken").await?;
    relay(idp, Code::RefreshRefused, |client| token::refresh(client, &grant.refresh_token)).await
}

async fn read<T: DeserializeOwned>(x: &Exchange<'_>, fields: &str) -> Result<T> {
    let (own, origin) = (x.gate.site(x.request)?.origin, x.request.header("origin"));
    if origin != own.text.as_bytes() {
        return Err(Code::OriginRefused.because(format!(
            "expected Origin {:?}, found {}",
            own.text,
            quote(origin)
        )));
    }
    if !x.request.is_json() {
        return Err(Code::MediaType.because("the content type is not application/json"));
    }
    serde_json::from_slice(&endpoints::read_body(x).await?).map_err(|_| {
        Code::BadRequest
            .because("the body is not the expected JSON")
            .showing(&format!("Expected a JSON object with {fields}."))
    })
}

async fn relay(
    idp: Idp<'_>,
    refused: Code,
    build: impl FnOnce(Client) -> Result<Call>,
) -> Result<Reply> {
    let metadata = idp.metadata().await?;
    let tokens = idp
        .ask(Lane::Spa, || build(idp.client(&metadata)), |reply| token::parse(reply, refused))
        .await?;
    Ok(Reply::json(200, &tokens.into_json()))
}
