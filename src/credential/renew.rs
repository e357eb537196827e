//! Replaces a session's cookies, once for the whole process.

use super::issue::{SKEWED_LIFE, fetch_profile, take_tokens};
use crate::config::Kind;
use crate::encoding::{Digest, digest};
use crate::error::{Code, Failure, Result};
use crate::idp::{Idp, Lane};
use crate::jose::{Claims, Purpose};
use crate::limits;
use crate::provider::token;
use crate::runtime::{Counter, Histogram};
use crate::session::{Session, Site};
use crate::state::Renewed;

/// Writes a session of Envoy's oauth2 filter in our format.
pub async fn import(idp: Idp<'_>, site: &Site<'_>, mut session: Session) -> Result<Renewed> {
    let key = digest(&[b"import", site.name().as_bytes(), session.facts.id.as_bytes()]);
    let work = async {
        if idp.config.merge_userinfo && idp.io().now() < session.facts.expires {
            let fetched = fetch_profile(idp, &*idp.metadata().await?, &session).await;
            session.profile =
                Some(fetched.map_err(|failure| lasting(failure, Code::SessionInvalid))?);
        }
        idp.io().metrics.count(Counter::SessionsImported);
        Ok(Renewed { cookies: site.write(&session, idp.config)?, failure: None })
    };
    once(idp, 0, key, work).await
}

/// `secret` is the index of the one that opened `session`: during a reload that rotates
/// secrets, that is the one which the old and the new configuration have in common.
pub async fn refresh(
    idp: Idp<'_>,
    site: &Site<'_>,
    session: &Session,
    secret: usize,
) -> Result<Renewed> {
    let Some(refresh_token) = &session.refresh_token else {
        return Err(Code::SessionExpired
            .because("its tokens are no longer good, and there is no refresh token"));
    };
    // A provider may keep one refresh token for good, so the key also says which refresh this is.
    let facts = &session.facts;
    let key = digest(&[
        site.name().as_bytes(),
        facts.id.as_bytes(),
        &facts.issued.to_be_bytes(),
        refresh_token.as_bytes(),
    ]);
    let work = async {
        let (io, start) = (idp.io(), idp.io().now());
        let result = redeem(idp, site, session.clone(), refresh_token).await;
        let renewed = result.as_ref().is_ok_and(|renewed| renewed.failure.is_none());
        io.metrics.count(if renewed {
            Counter::RefreshesSucceeded
        } else {
            Counter::RefreshesFailed
        });
        io.metrics.record(Histogram::Refresh, io.now().saturating_sub(start));
        result.map_err(|failure| lasting(failure, Code::RefreshRefused))
    };
    once(idp, secret, key, work).await
}

async fn once(
    idp: Idp<'_>,
    secret: usize,
    key: Digest,
    work: impl Future<Output = Result<Renewed>>,
) -> Result<Renewed> {
    let space =
        idp.state.spaces.get(secret).ok_or_else(|| Code::Internal.because("no such secret"))?;
    // At worst: waits for metadata and keys, the token call, a key fetch, two profile calls.
    let lease = 7 * idp.timeout() + limits::KEY_REFETCH;
    idp.gate.renewals.once(idp.io(), space, key, lease, Box::pin(work)).await
}

async fn redeem(
    idp: Idp<'_>,
    site: &Site<'_>,
    mut session: Session,
    refresh_token: &str,
) -> Result<Renewed> {
    let metadata = idp.metadata().await?;
    let is_oidc = idp.config.kind == Kind::Oidc;
    if is_oidc {
        // Without keys the reply could not be checked, and the token would be spent for nothing.
        idp.keys().await?;
    }
    let call = || token::refresh(idp.client(&metadata), refresh_token);
    let tokens =
        idp.ask(Lane::Session, call, |reply| token::parse(reply, Code::RefreshRefused)).await?;

    let mut verified = None;
    if let Some(id_token) =
        tokens.id_token().filter(|&new| is_oidc && Some(new) != session.id_token.as_deref())
    {
        match idp.verify_fresh(id_token, Purpose::Refresh).await {
            Ok(token) => {
                check_same_user(&session.unverified_claims(), verified.insert(token).claims())?
            }
            // The old refresh token is spent. Save the new one, in a session that is still due.
            Err(failure) if failure.code.is_temporary() || failure.code.is_about_keys() => {
                session.refresh_token =
                    tokens.refresh_token().map(Into::into).or(session.refresh_token);
                session.facts.issued += 1;
                session.facts.expires = session.facts.expires.min(idp.io().now());
                return Ok(Renewed {
                    cookies: site.write(&session, idp.config)?,
                    failure: Some(lasting(failure, Code::RefreshRefused)),
                });
            }
            Err(failure) => return Err(failure),
        }
        session.id_token = Some(id_token.into());
    }
    let as_before = session.facts.expires.saturating_sub(session.facts.issued);
    take_tokens(idp, &mut session, &tokens, verified.as_ref(), as_before.max(SKEWED_LIFE));
    if idp.config.uses_userinfo() {
        match fetch_profile(idp, &metadata, &session).await {
            Ok(profile) => session.profile = Some(profile),
            Err(failure) if failure.code.is_temporary() => {
                idp.gate.warn(|| format!("{failure}; the session keeps its claims"))
            }
            Err(failure) => return Err(failure),
        }
    }
    Ok(Renewed { cookies: site.write(&session, idp.config)?, failure: None })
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
