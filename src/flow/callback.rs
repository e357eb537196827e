//! The browser's return from the provider.

use super::{Exchange, login};
use crate::config::Kind;
use crate::credential::{issue, session};
use crate::error::{Code, Result};
use crate::http::{LocalPath, Reply};
use crate::idp::{Idp, Lane};
use crate::policy::requirement;
use crate::provider::{authorization, delegated, token};
use crate::runtime::{Counter, Histogram};
use crate::session::{Attempt, Found, Session, Site};
use crate::state::{Links, Marks};

pub(super) async fn serve(x: &mut Exchange<'_>) -> Result<Reply> {
    let (gate, io, site) = (x.gate, &x.gate.io, x.gate.site(x.request)?);
    let state = x.request.parameter("state").unwrap_or_default();
    let attempt = match site.find_login(&state, &x.jar) {
        Found::Open(attempt) => attempt,
        Found::Finished(page) => return stale(x, &site, page, "this login has already finished"),
        Found::Expired => {
            return stale(x, &site, LocalPath::root(), "this login began over 10 minutes ago");
        }
        Found::Missing => {
            let cause = "no login cookie matches the state: it is old, cookies are blocked, or the login began on another host";
            return stale(x, &site, LocalPath::root(), cause);
        }
    };
    x.retry = Some(login::link(gate, &attempt.return_to, &[]));
    let idp = gate.login_idp(&attempt.provider)?.for_client();
    let long_link = attempt.long_link.then(|| Links(&idp.state.spaces).find(io, &state)).flatten();
    let return_to = long_link.unwrap_or_else(|| attempt.return_to.clone());

    let start = io.now();
    let result = complete(x, &site, idp, &attempt, &state).await;
    io.metrics.count(if result.is_ok() { Counter::LoginsSucceeded } else { Counter::LoginsFailed });
    io.metrics.record(Histogram::Login, io.now().saturating_sub(start));
    match &result {
        Ok(()) => x.cookies.push(site.finish_login(&state, &return_to)),
        // The code may still be good, so reloading this page should work.
        Err(failure) if failure.code.is_temporary() => {}
        Err(_) => x.cookies.push(site.abandon_login(&state)),
    }
    result.map(|()| Reply::redirect(return_to.as_str()))
}

/// Someone who has a session goes on to the site. Anyone else gets a page and never another
/// redirect, which could loop.
fn stale(x: &mut Exchange, site: &Site, page: LocalPath, cause: &str) -> Result<Reply> {
    if site.read(&x.jar).is_ok() {
        return Ok(Reply::redirect(page.as_str()));
    }
    x.retry = Some(login::link(x.gate, &page, &[]));
    x.gate.io.metrics.count(Counter::LoginsFailed);
    Err(Code::LoginStale.because(cause))
}

/// Sets the session's cookies, once it is certain that the next request will accept them.
async fn complete(
    x: &mut Exchange<'_>,
    site: &Site<'_>,
    idp: Idp<'_>,
    attempt: &Attempt,
    state: &str,
) -> Result<()> {
    let session = redeem(x, site, idp, attempt, state).await?;
    let cookies = site.write(&session, idp.config)?;
    let who = session::admit(idp, site, &session, Marks::default()).await?.identity;
    if let Some(step_up) = &attempt.step_up {
        let met = requirement::check_step_up(step_up, &who, idp.io().now());
        met.map_err(|failure| Code::StepUpFailed.because(failure.cause))?;
    }
    x.cookies = site.store(&cookies, site.end_of(&session), &x.jar);
    x.identity = Some(who);
    Ok(())
}

async fn redeem(
    x: &Exchange<'_>,
    site: &Site<'_>,
    idp: Idp<'_>,
    attempt: &Attempt,
    state: &str,
) -> Result<Session> {
    let metadata = idp.metadata().await?;
    let code = authorization::parse_callback(idp.config, &metadata, x.request)?;
    match idp.config.kind {
        Kind::Delegated => {
            let call = || delegated::decide(&metadata, &code, state);
            let profile = idp.ask(Lane::Redeem, call, delegated::parse_decision).await?;
            return issue::from_profile(idp, Some(profile));
        }
        // Without keys the reply could not be checked, and the code would be spent for nothing.
        Kind::Oidc => drop(idp.keys().await?),
        Kind::Oauth2 => {}
    }
    let binding = attempt.binding(state.into(), site.origin.url(&x.gate.config.paths.callback));
    let call = || token::redeem(idp.client(&metadata), &code, &binding);
    let tokens =
        idp.ask(Lane::Redeem, call, |reply| token::parse(reply, Code::LoginFailed)).await?;
    issue::from_login(idp, &metadata, &tokens, &binding.nonce).await
}
