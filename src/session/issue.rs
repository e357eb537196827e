//! Makes a session from what a provider, or Envoy's oauth2 filter, has handed out.

use std::rc::Rc;

use super::contents::{IssuedToken, Session, SessionInfo};
use super::cookie::{Jar, LoginAttempt, Site, envoy};
use super::profile;
use crate::config::Kind;
use crate::encoding::{base64url, digest};
use crate::error::{Code, Result};
use crate::jose::{Claims, Jwt, Purpose, Verified};
use crate::limits::Millis;
use crate::provider::{Profile, Provider, Providers, TokenResponse};

/// How long tokens count when the provider does not say, if they can be refreshed.
const ASSUMED_LIFE: Millis = 3_600_000;
/// How long an ID token counts that only the clock skew keeps alive.
pub(super) const SKEWED_LIFE: Millis = 10_000;

/// A new session that holds only what a delegated provider said of the user.
pub fn from_profile(provider: &Provider, mut profile: Profile) -> Result<Session> {
    profile.trim(&provider.config);
    Ok(Session { profile: Some(profile), ..begin(provider)? })
}

/// A new session from the reply to a code.
pub async fn from_login(
    provider: &Provider,
    tokens: &TokenResponse,
    attempt: &LoginAttempt,
) -> Result<Session> {
    let mut session = begin(provider)?;
    // RFC 6749 §5.1 lets a reply leave out the scopes if they are those of the request. But the
    // user can edit a request that travels through the browser.
    if attempt.pushed {
        session.info.scope = provider.config.scope();
    }

    let mut verified = None;
    if provider.config.kind == Kind::Oidc {
        let missing = || Code::LoginFailed.because("the token endpoint gave no id_token");
        let id_token = tokens.id_token().ok_or_else(missing)?;
        let token =
            provider.verify_fresh(id_token, Purpose::Login { nonce: &attempt.nonce() }).await?;
        describe(&mut session.info, token.claims());
        session.id_token = Some(id_token.into());
        verified = Some(token);
    }

    let unstated = if tokens.refresh_token().is_some() { ASSUMED_LIFE } else { Millis::MAX };
    take_tokens(provider, &mut session, tokens, verified.as_ref(), unstated);
    if let (None, Some(seconds)) =
        (&session.refresh_token, provider.config.session_without_refresh_s)
    {
        session.info.expires = session.info.issued + u64::from(seconds) * 1000;
    }
    if provider.config.keeps_profile() {
        session.profile = Some(profile::fetch(provider, &session).await?);
    }
    Ok(session)
}

/// The session in the cookies of Envoy's oauth2 filter, where those are imported. It is the same
/// each time for the same cookies, so that a logout ends Envoy's copy too.
pub fn from_envoy(
    site: &Site,
    providers: &Providers,
    jar: &Jar,
    authority: &[u8],
) -> Result<Option<(Rc<Provider>, Session)>> {
    let Some(import) = &site.config.import_envoy else { return Ok(None) };
    let Some(theirs) = envoy::read(import, jar, authority)? else { return Ok(None) };
    let provider = match &import.provider {
        Some(name) => providers.named(name).ok(),
        None => providers.with_login().find(|provider| provider.config.kind == Kind::Oidc),
    };
    let provider = provider.ok_or_else(|| Code::Internal.because("no provider to import into"))?;
    let id_token = Jwt::parse(&theirs.id_token).map_err(|f| f.reported_as(Code::SessionInvalid))?;
    let claims = id_token.into_unverified_claims();

    let mut session = begin(provider)?;
    let info = &mut session.info;
    describe(info, &claims);
    info.id = base64url(digest(&[&theirs.hmac]));
    info.login = info.login.min(claims.seconds("iat").unwrap_or(0) * 1000);
    info.issued = info.login;
    info.expires = theirs.expires * 1000;

    let present = |token: String| (!token.is_empty()).then_some(token);
    session.id_token = present(theirs.id_token);
    session.access_token = present(theirs.access_token);
    session.refresh_token = present(theirs.refresh_token);
    if let Some(token) = &session.access_token {
        session.history.remember(IssuedToken::new(token, Some(theirs.expires)));
    }
    Ok(Some((provider.clone(), session)))
}

fn begin(provider: &Provider) -> Result<Session> {
    let now = provider.io.now();
    let info = SessionInfo {
        provider: provider.config.name.clone(),
        id: base64url(provider.io.random::<16>()?),
        login: now,
        issued: now,
        expires: Millis::MAX,
        auth_time: None,
        sid: None,
        scope: String::new(),
    };
    Ok(Session { info, ..Session::default() })
}

fn describe(info: &mut SessionInfo, id_token: &Claims) {
    info.auth_time = id_token.seconds("auth_time");
    info.sid = id_token.text("sid").map(Into::into);
}

/// Takes what the reply has and keeps the rest. The tokens count for `unstated` if nothing says.
pub(super) fn take_tokens(
    provider: &Provider,
    session: &mut Session,
    tokens: &TokenResponse,
    id_token: Option<&Verified>,
    unstated: Millis,
) {
    let now = provider.io.now();
    if let Some(token) = tokens.access_token() {
        let stated = tokens.expires_in().map(|seconds| now / 1000 + seconds);
        session.history.remember(IssuedToken::new(token, stated));
        session.access_token = Some(token.into());
    }
    if let Some(token) = tokens.refresh_token() {
        session.refresh_token = Some(token.into());
    }
    if let Some(scope) = tokens.scope() {
        session.info.scope = scope;
    }

    let life = match stated_life(tokens, id_token, now) {
        // A little early, so that a forwarded token does not expire on its way to the app.
        Some(life) if session.refresh_token.is_some() => life - (life / 10).min(10_000),
        Some(life) => life,
        None => unstated,
    };
    session.info.issued = now;
    session.info.expires = now.saturating_add(life);
}

/// How long the shorter-lived of the ID and access tokens lasts.
fn stated_life(tokens: &TokenResponse, id_token: Option<&Verified>, now: Millis) -> Option<Millis> {
    let access_life = tokens.expires_in().map(|seconds| seconds * 1000);
    let Some(exp) = id_token.and_then(|token| token.claims().seconds("exp")) else {
        return access_life;
    };
    let id_life = (exp * 1000).checked_sub(now).map_or(SKEWED_LIFE, |life| life.max(1_000));
    Some(id_life.min(access_life.unwrap_or(Millis::MAX)))
}
