//! One refresh at the provider (RFC 6749 §6), and the cookies that follow from it.

use super::table::Refreshed;
use crate::config::Kind;
use crate::error::{Code, Failure, Result};
use crate::jose::{Claims, Purpose};
use crate::limits;
use crate::provider::protocol::token;
use crate::provider::{CallPurpose, Provider, Requester, TokenResponse};
use crate::runtime::{Counter, Histogram};
use crate::session::contents::Session;
use crate::session::cookie::{Site, format};
use crate::session::issue::{SKEWED_LIFE, fetch_profile, take_tokens};

/// Writes a session of Envoy's oauth2 filter in our format.
pub async fn import(provider: &Provider, site: &Site, mut session: Session) -> Result<Refreshed> {
    if provider.config.merge_userinfo && provider.io.now() < session.info.expires {
        let fetched = fetch_profile(provider, &session).await;
        session.profile = Some(fetched.map_err(|failure| lasting(failure, Code::SessionInvalid))?);
    }
    provider.io.metrics.count(Counter::SessionsImported);
    Ok(Refreshed { cookies: format::write(site, &session, &provider.config)?, failure: None })
}

pub async fn refresh(provider: &Provider, site: &Site, session: Session) -> Result<Refreshed> {
    let io = &provider.io;
    let start = io.now();
    let result = redeem(provider, site, session).await;
    io.metrics.count(match result {
        Ok(Refreshed { failure: None, .. }) => Counter::RefreshesSucceeded,
        _ => Counter::RefreshesFailed,
    });
    io.metrics.record(Histogram::Refresh, io.elapsed(start));
    result.map_err(|failure| lasting(failure, Code::RefreshRefused))
}

async fn redeem(provider: &Provider, site: &Site, mut session: Session) -> Result<Refreshed> {
    let tokens = ask_for_tokens(provider, &session).await?;
    session.history.tokens =
        session.issued_tokens(provider.io.now(), provider.token_grace() / 1000);
    session.history.tokens.truncate(limits::REMEMBERED_TOKENS + 1);

    let mut verified = None;
    if provider.config.kind == Kind::Oidc
        && let Some(id_token) = tokens.id_token()
        && Some(id_token) != session.id_token.as_deref()
    {
        let token = match provider.verify_fresh(id_token, Purpose::Refresh).await {
            Err(failure) if failure.code.is_temporary() || failure.code.is_about_keys() => {
                return save_refresh_token(provider, site, session, &tokens, failure);
            }
            result => result?,
        };
        check_same_user(&session.unverified_claims(), token.claims())?;
        session.id_token = Some(id_token.into());
        verified = Some(token);
    }

    let as_before = session.info.expires.saturating_sub(session.info.issued);
    take_tokens(provider, &mut session, &tokens, verified.as_ref(), as_before.max(SKEWED_LIFE));
    if provider.config.uses_userinfo() {
        match fetch_profile(provider, &session).await {
            Ok(profile) => session.profile = Some(profile),
            Err(failure) if failure.code.is_temporary() => {
                provider.io.warn_rate_limited(format!("{failure}; the session keeps its claims"));
            }
            Err(failure) => return Err(failure),
        }
    }
    Ok(Refreshed { cookies: format::write(site, &session, &provider.config)?, failure: None })
}

async fn ask_for_tokens(provider: &Provider, session: &Session) -> Result<TokenResponse> {
    if provider.config.kind == Kind::Oidc {
        // Without keys the reply could not be checked, and the token would be spent for nothing.
        provider.key_cache.keys(Requester::Trusted).await?;
    }
    let refresh_token = session.refresh_token.as_deref().unwrap_or_default();
    let exchange = provider.call(
        CallPurpose::Session,
        Requester::Trusted,
        |client| token::refresh(client, refresh_token),
        |reply| token::parse(reply, Code::RefreshRefused),
    );
    exchange.await
}

/// The new ID token cannot be checked yet, and the old refresh token is spent. This saves the
/// new one, in a session that is still due.
fn save_refresh_token(
    provider: &Provider,
    site: &Site,
    mut session: Session,
    tokens: &TokenResponse,
    failure: Failure,
) -> Result<Refreshed> {
    if let Some(token) = tokens.refresh_token() {
        session.refresh_token = Some(token.into());
    }
    session.info.issued += 1;
    session.info.expires = session.info.expires.min(provider.io.now());
    Ok(Refreshed {
        cookies: format::write(site, &session, &provider.config)?,
        failure: Some(lasting(failure, Code::RefreshRefused)),
    })
}

/// OpenID Connect Core §12.2. The issuer has passed its own check, and may be spelled in two ways.
fn check_same_user(old: &Claims, new: &Claims) -> Result<()> {
    let changed = |name: &&str| old.get(name).is_some() && old.get(name) != new.get(name);
    match ["sub", "tid"].into_iter().find(changed) {
        Some(name) => {
            Err(Code::TokenClaims.because(format!("the refreshed ID token has another {name}")))
        }
        None => Ok(()),
    }
}

/// A failure that another login would cure is reported as `code`, which leads to one.
fn lasting(failure: Failure, code: Code) -> Failure {
    match failure.code.status() {
        400 | 401 => failure.reported_as(code),
        _ if failure.code == Code::LoginDenied => failure.reported_as(code),
        _ => failure,
    }
}
