//! Finds and serves the filter's own endpoints. The small ones live here.

use serde_json::json;

use super::page::Page;
use super::{Exchange, backchannel, callback, guard, login, logout, spa};
use crate::config::{Endpoint, Kind};
use crate::credential::{self, Caller, session};
use crate::error::{Code, Result};
use crate::gate::Gate;
use crate::http::{Reply, Request};
use crate::idp::Idp;
use crate::limits;
use crate::policy::Rules;

/// Claims that belong to the protocol and say nothing of the user.
const PROTOCOL_CLAIMS: [&str; 7] =
    ["nonce", "at_hash", "c_hash", "s_hash", "jti", "sid", "session_state"];

/// Where nobody logs in, the login paths belong to the app.
pub fn find(gate: &Gate, request: &Request) -> Option<Endpoint> {
    let path = request.path();
    let (endpoint, ..) = gate.config.paths.all().find(|(_, _, own)| own.as_bytes() == path)?;
    (endpoint == Endpoint::Userinfo || gate.login_idps().next().is_some()).then_some(endpoint)
}

pub(super) fn methods(endpoint: Endpoint) -> &'static [&'static str] {
    match endpoint {
        Endpoint::BackchannelLogout | Endpoint::SpaToken | Endpoint::SpaRefresh => &["POST"],
        Endpoint::Login | Endpoint::Logout => &["GET", "POST"],
        Endpoint::Callback | Endpoint::TokenDisplay => &["GET"],
        Endpoint::SignedOut | Endpoint::Userinfo | Endpoint::ClientConfig => &["GET", "HEAD"],
    }
}

pub(super) async fn serve(x: &mut Exchange<'_>, endpoint: Endpoint) -> Result<Reply> {
    // A provider may know the proxy by an internal name.
    if endpoint != Endpoint::BackchannelLogout {
        x.gate.check_host(x.request)?;
    }
    if !methods(endpoint).iter().any(|method| method.as_bytes() == x.request.method()) {
        return Err(
            Code::MethodNotAllowed.because(format!("{endpoint:?} takes {:?}", methods(endpoint)))
        );
    }
    match endpoint {
        Endpoint::Callback => callback::serve(x).await,
        Endpoint::Login => login::serve(x).await,
        Endpoint::Logout => logout::serve(x).await,
        Endpoint::SignedOut => Ok(logout::signed_out(x)),
        Endpoint::BackchannelLogout => backchannel::serve(x).await,
        Endpoint::Userinfo => userinfo(x).await,
        Endpoint::ClientConfig => client_config(x).await,
        Endpoint::TokenDisplay => token_display(x).await,
        Endpoint::SpaToken => spa::token(x).await,
        Endpoint::SpaRefresh => spa::refresh(x).await,
    }
}

/// Must come before any other wait.
pub(super) async fn read_body(x: &Exchange<'_>) -> Result<Vec<u8>> {
    let too_large =
        || Code::BodyTooLarge.because(format!("the limit is {} bytes", limits::BODY_BYTES));
    let declared =
        str::from_utf8(x.request.header("content-length")).ok().and_then(|n| n.parse::<u64>().ok());
    if declared.is_some_and(|size| size > limits::BODY_BYTES as u64) {
        return Err(too_large());
    }
    if !x.request.has_body {
        return Ok(Vec::new());
    }
    let _seat = x.gate.waiting.take()?;
    match x.gate.io.body(x.request.id).await {
        Some(body) if body.len() > limits::BODY_BYTES => Err(too_large()),
        Some(body) => Ok(body),
        None => Err(Code::BodyMissing.because(
            "the client is slow, or a later filter or the route answered before the body came",
        )),
    }
}

/// The provider named by `?provider=`, else that of this host, else the only one.
pub(super) fn provider_for<'a>(x: &Exchange<'a>) -> Result<Idp<'a>> {
    let (gate, asked) = (x.gate, x.request.parameter("provider"));
    let rules = gate.rules(x.request)?;
    let idp = login::choose(gate, asked.as_deref().or(rules.provider))?;
    let unclear = || {
        Code::BadRequest
            .because("no OAuth provider is named")
            .showing("Name an OAuth provider with ?provider=.")
    };
    idp.filter(|idp| idp.config.kind != Kind::Delegated).map(Idp::for_client).ok_or_else(unclear)
}

async fn userinfo(x: &mut Exchange<'_>) -> Result<Reply> {
    let rules = x.gate.rules(x.request)?;
    let who = match credential::identify(x, rules.provider).await? {
        Caller::Known(caller) => guard::admit(x, &caller)?,
        Caller::Nobody(reason) => return Err(reason),
    };
    let mut claims = who.claims.clone();
    claims.0.retain(|name, _| !PROTOCOL_CLAIMS.contains(&name.as_str()));
    let body = json!({
        "user": who.user,
        "email": claims.text("email"),
        "roles": who.roles,
        "provider": who.provider,
        "impersonator": who.impersonator,
        "claims": claims,
    });
    Ok(Reply::json(200, &body))
}

async fn client_config(x: &Exchange<'_>) -> Result<Reply> {
    let idp = provider_for(x)?;
    let metadata = idp.metadata().await?;
    let body = json!({
        "provider": idp.config.name,
        "issuer": idp.config.issuer,
        "client_id": idp.config.client_id,
        "scopes": idp.config.scope().split_whitespace().collect::<Vec<_>>(),
        "authorization_endpoint": metadata.authorization_endpoint,
        "token_endpoint": metadata.token_endpoint,
        "device_authorization_endpoint": metadata.device_authorization_endpoint,
        "end_session_endpoint": metadata.end_session_endpoint,
    });
    Ok(Reply::json(200, &body))
}

/// Shows the token that this filter would accept back as a bearer token.
async fn token_display(x: &mut Exchange<'_>) -> Result<Reply> {
    // The token is in an HttpOnly cookie so that scripts cannot read it. Keep it that way.
    if !matches!(x.request.header("sec-fetch-dest"), b"" | b"document") {
        return Err(
            Code::OriginRefused.because("the token page was asked for by a script or a frame")
        );
    }
    let site = x.gate.site(x.request)?;
    let (known, session) = match session::load(x, &site).await {
        Err(reason) if reason.code.status() == 401 && x.request.is_navigation() => {
            return login::interrupt(x, &Rules::unmatched(), None, &reason).await;
        }
        loaded => loaded?,
    };
    guard::admit(x, &known.identity)?;
    let opaque = x.gate.login_idp(&session.facts.provider)?.config.opaque_tokens.is_some();
    let token = session
        .access_token
        .clone()
        .filter(|_| opaque)
        .or(session.id_token)
        .or(session.access_token);
    let token = token.ok_or_else(|| {
        Code::BadRequest.because("no token").showing("Your sign-in has no token to show.")
    })?;
    let minutes = known.until.saturating_sub(x.gate.io.now()) / 60_000;
    let life =
        if minutes < 2 { "a minute or less".into() } else { format!("about {minutes} minutes") };
    let page = Page::new(
        "Your token",
        &format!("It lets anyone act as {} for {life}. Keep it secret.", known.identity.user),
    );
    Ok(page.code(&token).link("Back to the site", "/").reply(200))
}
