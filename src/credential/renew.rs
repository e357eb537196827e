//! Where sessions come from: a login, a refresh, or Envoy's oauth2 filter.

use crate::config::Kind;
use crate::encoding::{Digest, base64url, digest};
use crate::error::{Code, Failure, Result, quote};
use crate::gate::Gate;
use crate::idp::{Idp, Lane};
use crate::jose::{Claims, Jwt, Purpose, Verified};
use crate::limits;
use crate::provider::Metadata;
use crate::provider::profile::Profile;
use crate::provider::token::{self, Tokens};
use crate::runtime::{Counter, Histogram, Millis};
use crate::session::{EnvoySession, Facts, Session, Site};
use crate::state::Renewed;

/// How long tokens count when the provider does not say, if they can be refreshed.
const ASSUMED_LIFE: Millis = 3_600_000;
/// How long an ID token counts that only the clock skew keeps alive.
const SKEWED_LIFE: Millis = 10_000;

/// A new session that holds only what the provider said of the user.
pub fn from_profile(idp: Idp, mut profile: Option<Profile>) -> Result<Session> {
    let (io, now) = (idp.io(), idp.io().now());
    profile.iter_mut().for_each(|profile| trim(idp, profile));
    let facts = Facts {
        provider: idp.config.name.clone(),
        id: base64url(io.random::<16>()?),
        login: now,
        issued: now,
        expires: Millis::MAX,
        auth_time: Some(now / 1000),
        sid: None,
        scope: idp.config.scope(),
    };
    Ok(Session { facts, id_token: None, access_token: None, refresh_token: None, profile })
}

/// A new session from the reply to a code.
pub async fn from_login(
    idp: Idp<'_>,
    metadata: &Metadata,
    tokens: &Tokens,
    nonce: &str,
) -> Result<Session> {
    let mut session = from_profile(idp, None)?;
    let mut verified = None;
    if idp.config.kind == Kind::Oidc {
        let missing = || Code::LoginFailed.because("the token endpoint gave no id_token");
        let id_token = tokens.id_token().ok_or_else(missing)?;
        let claims =
            verified.insert(idp.verify_fresh(id_token, Purpose::Login { nonce }).await?).claims();
        describe(&mut session.facts, claims);
        session.id_token = Some(id_token.into());
    }
    let unstated = if tokens.refresh_token().is_some() { ASSUMED_LIFE } else { Millis::MAX };
    take_tokens(idp, &mut session, tokens, verified.as_ref(), unstated);
    if idp.config.uses_userinfo() {
        session.profile = Some(fetch_profile(idp, metadata, &session).await?);
    }
    Ok(session)
}

/// The same session each time for the same cookies, so that a logout ends Envoy's copy too.
pub fn from_envoy<'a>(
    gate: &'a Gate,
    site: &Site,
    theirs: EnvoySession,
) -> Result<(Idp<'a>, Session)> {
    let name = site.settings.import_envoy.as_ref().and_then(|import| import.provider.as_ref());
    let mut candidates = gate.login_idps().filter(|idp| idp.config.kind == Kind::Oidc);
    let idp = candidates.find(|idp| name.is_none_or(|name| *name == idp.config.name));
    let idp = idp.ok_or_else(|| Code::Internal.because("no provider to import into"))?;
    let id_token = Jwt::parse(&theirs.id_token).map_err(|f| f.reported_as(Code::SessionInvalid))?;
    let claims = id_token.unverified_claims();
    let mut facts = from_profile(idp, None)?.facts;
    describe(&mut facts, claims);
    facts.id = base64url(digest(&[&theirs.hmac]));
    facts.login = (claims.seconds("iat").unwrap_or(0) * 1000).min(facts.issued);
    (facts.issued, facts.expires) = (facts.login, theirs.expires * 1000);
    // Envoy does not keep the scopes that were granted. The next refresh tells them.
    facts.scope.clear();
    let [id_token, access_token, refresh_token] =
        [theirs.id_token, theirs.access_token, theirs.refresh_token]
            .map(|t| Some(t).filter(|t| !t.is_empty()));
    Ok((idp, Session { facts, id_token, access_token, refresh_token, profile: None }))
}

/// Reissues Envoy's session. Like any other, it admits nobody until its ID token is checked.
pub async fn import(gate: &Gate, site: &Site<'_>, theirs: EnvoySession) -> Result<Renewed> {
    let (idp, mut session) = from_envoy(gate, site, theirs)?;
    let marks = super::session::check_alive(idp, site, &session)?;
    let key = digest(&[b"import", site.name().as_bytes(), session.facts.id.as_bytes()]);
    let work = async {
        if idp.io().now() < session.facts.expires {
            let admitted = super::session::admit(idp, site, &session, marks).await;
            admitted.map_err(|failure| lasting(failure, Code::SessionInvalid))?;
            if idp.config.merge_userinfo {
                let fetched = fetch_profile(idp, &*idp.metadata().await?, &session).await;
                session.profile =
                    Some(fetched.map_err(|failure| lasting(failure, Code::SessionInvalid))?);
            }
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
            Err(failure) if failure.code.is_temporary() => {
                session.refresh_token =
                    tokens.refresh_token().map(Into::into).or(session.refresh_token);
                session.facts.issued += 1;
                session.facts.expires = session.facts.expires.min(idp.io().now());
                return Ok(Renewed {
                    cookies: site.write(&session, idp.config)?,
                    failure: Some(failure),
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

fn describe(facts: &mut Facts, id_token: &Claims) {
    facts.auth_time = id_token.seconds("auth_time");
    facts.sid = id_token.text("sid").map(Into::into);
}

/// Takes what the reply has and keeps the rest. The tokens count for `unstated` if nothing says.
fn take_tokens(
    idp: Idp,
    session: &mut Session,
    tokens: &Tokens,
    id_token: Option<&Verified>,
    unstated: Millis,
) {
    let Session { facts, access_token, refresh_token, .. } = session;
    *access_token = tokens.access_token().map(Into::into).or(access_token.take());
    *refresh_token = tokens.refresh_token().map(Into::into).or(refresh_token.take());
    facts.scope = tokens.scope().unwrap_or(std::mem::take(&mut facts.scope));

    let now = idp.io().now();
    let id_life = id_token.and_then(|token| token.claims().seconds("exp")).map(|exp| {
        match (exp * 1000).checked_sub(now) {
            Some(life) => life.max(1_000),
            None => SKEWED_LIFE,
        }
    });
    let stated = tokens.expires_in().map(|seconds| seconds * 1000).into_iter().chain(id_life).min();
    // A little early, so that a forwarded token does not expire on its way to the app.
    let margin = |life: Millis| if refresh_token.is_some() { (life / 10).min(10_000) } else { 0 };
    facts.issued = now;
    facts.expires = now.saturating_add(stated.map_or(unstated, |life| life - margin(life)));
}

/// OpenID Connect Core §5.3.2: userinfo must speak of the user that we already have.
async fn fetch_profile(idp: Idp<'_>, metadata: &Metadata, session: &Session) -> Result<Profile> {
    let missing = || Code::LoginFailed.because("the token endpoint gave no access_token");
    let mut profile = idp
        .userinfo(Lane::Session, metadata, session.access_token.as_ref().ok_or_else(missing)?)
        .await?;
    let id_token = session.unverified_claims();
    let known = id_token.text("sub").or(session.profile.as_ref().map(Profile::subject));
    if let Some(known) = known.filter(|&known| known != profile.subject()) {
        let cause = format!(
            "expected sub {} from userinfo, found {}",
            quote(known),
            quote(profile.subject())
        );
        return Err(Code::TokenClaims.because(cause));
    }
    trim(idp, &mut profile);
    Ok(profile)
}

fn trim(idp: Idp, profile: &mut Profile) {
    profile.retain(|claim| idp.gate.claim_use.wants(idp.config, claim));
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
