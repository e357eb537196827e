//! Makes a session from what a provider, or Envoy's oauth2 filter, has handed out.

use crate::config::Kind;
use crate::encoding::{base64url, digest};
use crate::error::{Code, Result, quote};
use crate::gate::Gate;
use crate::idp::{Idp, Lane};
use crate::jose::{Claims, Jwt, Purpose, Verified};
use crate::provider::Metadata;
use crate::provider::profile::Profile;
use crate::provider::token::Tokens;
use crate::runtime::Millis;
use crate::session::{EnvoySession, Facts, Session, Site};

/// How long tokens count when the provider does not say, if they can be refreshed.
const ASSUMED_LIFE: Millis = 3_600_000;
/// How long an ID token counts that only the clock skew keeps alive.
pub(super) const SKEWED_LIFE: Millis = 10_000;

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
        auth_time: None,
        sid: None,
        scope: idp.config.scope(),
    };
    Ok(Session {
        facts,
        id_token: None,
        access_token: None,
        refresh_token: None,
        profile,
        cookies: None,
    })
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
    Ok((
        idp.trusted(),
        Session { facts, id_token, access_token, refresh_token, profile: None, cookies: None },
    ))
}

fn describe(facts: &mut Facts, id_token: &Claims) {
    facts.auth_time = id_token.seconds("auth_time");
    facts.sid = id_token.text("sid").map(Into::into);
}

/// Takes what the reply has and keeps the rest. The tokens count for `unstated` if nothing says.
pub(super) fn take_tokens(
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
pub(super) async fn fetch_profile(
    idp: Idp<'_>,
    metadata: &Metadata,
    session: &Session,
) -> Result<Profile> {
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
