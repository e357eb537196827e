//! One refresh at the provider (RFC 6749 §6), and the cookies that follow from it.

use std::rc::Rc;

use super::table::Refreshed;
use crate::config::{Kind, ProviderConfig};
use crate::error::{Code, Failure, Result};
use crate::jose::{Claims, Jwt, Purpose, texts};
use crate::provider::protocol::token;
use crate::provider::{CallPurpose, Provider, Requester, TokenResponse};
use crate::runtime::{Counter, Histogram, Series};
use crate::session::contents::Session;
use crate::session::cookie::{Site, format};
use crate::session::issue::{SKEWED_LIFE, take_tokens};
use crate::session::profile;

/// Writes a session of Envoy's oauth2 filter in our format.
pub async fn import(provider: Rc<Provider>, site: Site, mut session: Session) -> Result<Refreshed> {
    let (provider, site) = (&*provider, &site);
    if provider.config.keeps_profile() && provider.io.now() < session.info.expires {
        let fetched = profile::fetch(provider, &session).await;
        session.profile = Some(fetched.map_err(|failure| lasting(failure, Code::SessionInvalid))?);
    }
    provider.io.metrics.count(Counter::SessionsImported);
    Ok(Refreshed { cookies: format::write(site, &session, &provider.config)?, failure: None })
}

pub async fn refresh(provider: Rc<Provider>, site: Site, session: Session) -> Result<Refreshed> {
    let io = &provider.io;
    let start = io.now();
    let result = redeem(&provider, &site, session).await;
    let (counter, label) = match result {
        Ok(Refreshed { failure: None, .. }) => (Counter::RefreshesSucceeded, "succeeded"),
        _ => (Counter::RefreshesFailed, "failed"),
    };
    io.metrics.count(counter);
    io.metrics.labelled.count(Series::Refreshes { provider: &provider.config.name, result: label });
    io.metrics.record(Histogram::Refresh, io.elapsed(start));
    result.map_err(|failure| lasting(failure, Code::RefreshRefused))
}

async fn redeem(provider: &Provider, site: &Site, old: Session) -> Result<Refreshed> {
    let tokens = ask_for_tokens(provider, &old).await?;
    let mut session = old.clone();
    session.history.refreshed_from = Some(old.info.issued);
    session.history.tokens.clear();
    for token in old.issued_tokens(provider.io.now(), provider.token_grace() / 1000) {
        session.history.remember(token);
    }

    let mut verified = None;
    if provider.config.kind == Kind::Oidc
        && let Some(id_token) = tokens.id_token()
        && Some(id_token) != old.id_token.as_deref()
    {
        let token = match provider.verify_fresh(id_token, Purpose::Refresh).await {
            Err(failure) if failure.code.is_temporary() || failure.code.is_about_keys() => {
                return save_refresh_token(provider, site, session, &tokens, failure);
            }
            result => result?,
        };
        check_same_user(&old.unverified_claims(), token.claims())?;
        session.id_token = Some(id_token.into());
        verified = Some(token);
    }

    let as_before = old.info.expires.saturating_sub(old.info.issued);
    take_tokens(provider, &mut session, &tokens, verified.as_ref(), as_before.max(SKEWED_LIFE));
    // The time names the next refresh, so it must differ even if a clock is behind.
    session.info.issued = session.info.issued.max(old.info.issued + 1);
    if provider.config.keeps_profile() && session.access_token.is_some() {
        match profile::fetch(provider, &session).await {
            Ok(profile) => session.profile = Some(profile),
            // Roles come from there, and must not outlast their time because of an outage.
            Err(failure) if failure.code.is_temporary() && provider.config.adds_claims() => {
                let due = Session { history: session.history, ..old };
                return save_refresh_token(provider, site, due, &tokens, failure);
            }
            Err(failure) if failure.code.is_temporary() => {
                provider.io.warn_rate_limited(format!("{failure}; the session keeps its claims"));
            }
            Err(failure) => return Err(failure),
        }
    }
    if verified.is_some() {
        carry_over(&provider.config, &old, &mut session);
    }
    Ok(Refreshed { cookies: format::write(site, &session, &provider.config)?, failure: None })
}

/// OpenID Connect Core §12.2 lets a refreshed ID token say less than the first. The session keeps
/// its step-up, and its user's name and address. For those it keeps the token that had them, since
/// the cookie secret alone must not be able to name a user.
fn carry_over(provider: &ProviderConfig, old: &Session, new: &mut Session) {
    let mut claims = new.unverified_claims();
    let old_acr =
        old.unverified_claims().get("acr").and_then(|acr| texts(acr).next()).map(String::from);
    new.history.acr = old_acr.or(old.history.acr.clone()).filter(|_| claims.get("acr").is_none());

    if let Some(profile) = &new.profile {
        claims.fill_from(profile.claims());
    }
    let naming =
        |claims: &Claims| (provider.user_claim.identifier(claims), claims.get("email").cloned());
    let adds_something = |token: &&String| {
        let Ok(earlier) = Jwt::parse(token) else { return false };
        let mut filled = claims.clone();
        filled.fill_from(&provider.naming_claims(earlier.into_unverified_claims()));
        naming(&filled) != naming(&claims)
    };
    new.earlier_id_token =
        [&old.earlier_id_token, &old.id_token].into_iter().flatten().find(adds_something).cloned();
}

async fn ask_for_tokens(provider: &Provider, session: &Session) -> Result<TokenResponse> {
    if provider.config.kind == Kind::Oidc {
        // Without keys the reply could not be checked, and the token would be spent for nothing.
        provider.key_cache.keys(Requester::Trusted).await?;
    }
    let refresh_token = session.refresh_token.as_deref().unwrap_or_default();
    let exchange = provider.call(
        CallPurpose::Refresh,
        Requester::Trusted,
        |client| token::refresh(client, refresh_token),
        |reply| token::parse(reply, Code::RefreshRefused),
    );
    exchange.await
}

/// The new tokens cannot be used yet, and the old refresh token is spent. This saves the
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
    // New cookies clear the record of the last use, so their time must stand for it.
    session.info.issued = provider.io.now().max(session.info.issued + 1);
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
