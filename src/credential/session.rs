//! Session cookies to an identity, refreshing on the way where that is due.

use std::rc::Rc;

use super::{Identity, Remembered, Tokens, issue, renew};
use crate::config::Kind;
use crate::error::{Code, Result};
use crate::flow::Exchange;
use crate::idp::Idp;
use crate::jose::{Jwt, Purpose};
use crate::session::{Jar, Role, Session, Site};
use crate::state::{Mark, Marks, Renewed};

/// A straggler follows the chain of kept results to the newest session. With the shortest
/// tokens, that chain has one link for each second that a result is kept.
const MOST_RENEWALS: usize = 32;

pub async fn identify(x: &mut Exchange<'_>) -> Result<Rc<Identity>> {
    if !x.jar.all().any(|cookie| cookie.ours && cookie.role != Some(Role::Login)) {
        return Err(Code::NoCredential.because("no session cookie"));
    }
    let site = x.gate.site(x.request)?;
    if let Some(who) = x.gate.recall(credential(&site, &x.jar)) {
        return Ok(who);
    }
    let (known, _) = Box::pin(load(x, &site)).await?;
    Ok(match x.cookies.is_empty() {
        true => x.gate.remember(credential(&site, &x.jar), known),
        // These cookies are about to be replaced.
        false => known.identity,
    })
}

fn credential<'a>(site: &'a Site, jar: &'a Jar) -> impl Iterator<Item = &'a [u8]> + Clone {
    [b"session", site.name().as_bytes()]
        .into_iter()
        .chain(jar.with_role(Role::Session).map(|cookie| cookie.text))
}

/// The request's session, renewed if need be. New cookies are left in `x`.
pub async fn load(x: &mut Exchange<'_>, site: &Site<'_>) -> Result<(Remembered, Session)> {
    let (mut session, mut secret) = match site.read(&x.jar) {
        Ok(found) => found,
        Err(failure) => {
            let theirs =
                site.read_envoy(&x.jar, x.request.header(":authority")).ok_or(failure)??;
            let (idp, session) = issue::from_envoy(x.gate, site, theirs)?;
            // Envoy's cookies stay as they are unless the session is good, or due for a refresh.
            let marks = check_alive(idp, site, &session)?;
            if idp.io().now() < session.facts.expires {
                admit(idp, site, &session, marks).await?;
            }
            adopt(x, site, renew::import(idp, site, session).await?)?
        }
    };
    for renewals in 0..MOST_RENEWALS {
        let idp = x.gate.login_idp(&session.facts.provider)?.trusted();
        let marks = check_alive(idp, site, &session).inspect_err(|_| x.cookies.clear())?;
        if idp.io().now() < session.facts.expires {
            match admit(idp, site, &session, marks).await {
                // Its key has been retired, and a refresh brings a token under the new one.
                Err(failure) if renewals == 0 && failure.code.is_about_keys() => {}
                Err(failure) if failure.code.status() == 401 => {
                    return Err(failure.reported_as(Code::SessionInvalid));
                }
                result => return Ok((result?, session)),
            }
        }
        (session, secret) = adopt(x, site, renew::refresh(idp, site, &session, secret).await?)?;
        // New cookies must not undo a logout that came while they were being made.
        idp.state.logouts.catch_up();
    }
    Err(Code::SessionExpired.because("each refresh gave tokens that had already expired"))
}

fn adopt(x: &mut Exchange, site: &Site, renewed: Renewed) -> Result<(Session, usize)> {
    let lines: Vec<String> =
        renewed.cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
    let (session, secret) = site.read(&Jar::parse(lines.iter().map(String::as_bytes), None))?;
    x.cookies = site.store(&renewed.cookies, site.end_of(&session), &x.jar);
    renewed.failure.map_or(Ok((session, secret)), Err)
}

/// Fails for a session that is past its lifetime or logged out.
fn check_alive(idp: Idp, site: &Site, session: &Session) -> Result<Marks> {
    let facts = &session.facts;
    if idp.io().now() >= site.end_of(session) {
        return Err(Code::SessionExpired.because("the session is past its lifetime"));
    }
    let claims = session.unverified_claims();
    let subject = claims.text("sub");
    let at_provider =
        facts.sid.as_deref().map(Mark::sid).or_else(|| subject.map(Mark::subject_without_sid));
    let marks = Marks {
        since: facts.login,
        marks: [Some(Mark::session(&facts.id)), at_provider, subject.map(Mark::subject)],
    };
    match idp.has_ended(&marks) {
        true => Err(Code::LoggedOut.because("the session has been logged out")),
        false => Ok(marks),
    }
}

/// Checks the ID token's signature too, so that the cookie secret alone cannot mint a user.
pub async fn admit(
    idp: Idp<'_>,
    site: &Site<'_>,
    session: &Session,
    marks: Marks,
) -> Result<Remembered> {
    let Session { facts, id_token, access_token, profile, .. } = session;
    let verified = match idp.config.kind {
        Kind::Oidc => {
            let purpose = Purpose::Session { lifetime: site.settings.lifetime_s.into() };
            let checked = Jwt::parse(id_token.as_deref().unwrap_or_default())?
                .check(&idp.expected(), purpose)?;
            Some(idp.verify(&checked, facts.issued).await?)
        }
        Kind::Oauth2 | Kind::Delegated => None,
    };
    let profile = profile.as_ref().filter(|_| verified.is_none() || idp.config.merge_userinfo);
    let keys = verified.as_ref().map(|verified| verified.keys());
    let tokens = Tokens {
        access: access_token.as_deref(),
        id: id_token.as_deref(),
        cookies: session.cookies.as_deref(),
    };
    let identity =
        Identity::vouched(idp.gate, idp.config, (verified, profile), Some(facts), tokens)?.into();
    Ok(Remembered {
        identity,
        until: facts.expires.min(site.end_of(session)),
        idp: Some(idp.index),
        keys,
        marks,
    })
}
