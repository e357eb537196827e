//! The logout that a user asks for.

use super::Exchange;
use super::page::Page;
use crate::config::LogoutValue;
use crate::credential::issue::from_envoy;
use crate::error::Result;
use crate::http::{Reply, Url, form, with_query};
use crate::idp::{Idp, Lane};
use crate::provider::token;
use crate::runtime::Counter;
use crate::session::{Session, Site};
use crate::state::Mark;

/// Providers refuse longer request lines: Keycloak's limit is 4096.
const URL_BYTES: usize = 4000;

/// Whatever the provider does, the session ends here and the cookies go.
pub(super) async fn serve(x: &mut Exchange<'_>) -> Result<Reply> {
    let (gate, site) = (x.gate, x.gate.site(x.request)?);
    x.cookies = site.clear(&x.jar);
    let own_page = || site.origin.url(&gate.config.paths.signed_out);
    let return_url =
        gate.config.post_logout_url.as_ref().map_or_else(own_page, |url| url.as_str().into());
    let Some((idp, session)) = find(x, &site) else { return Ok(Reply::redirect(return_url)) };

    let own = Mark::session(&session.facts.id);
    let first_time = !idp.is_recorded(own);
    if first_time {
        // The login may have been on a replica whose clock is ahead.
        let at = gate.io.now().max(session.facts.login);
        let marks = [own].into_iter().chain(session.facts.sid.as_deref().map(Mark::sid));
        marks.into_iter().try_for_each(|mark| idp.record_logout(mark, at))?;
        gate.io.metrics.count(Counter::Logouts);
    }
    let metadata = match idp.trusted().metadata().await {
        Ok(metadata) => metadata,
        Err(failure) => {
            x.failure = Some(failure);
            return Ok(Reply::redirect(return_url));
        }
    };
    if let Some((url, refresh_token)) = metadata
        .revocation_endpoint
        .as_ref()
        .zip(session.refresh_token.as_ref())
        .filter(|_| first_time)
    {
        let call = || token::revoke(idp.client(&metadata), url, refresh_token);
        x.failure = idp.ask(Lane::Session, call, token::parse_revoked).await.err();
    }
    let at_provider = metadata
        .end_session_endpoint
        .as_ref()
        .map(|url| end_session(idp, url, &session, &return_url));
    Ok(Reply::redirect(at_provider.unwrap_or(return_url)))
}

pub(super) fn signed_out(x: &Exchange) -> Reply {
    let page = Page::new("Signed out", "You have been signed out of this site.");
    page.link("Sign in again", &x.gate.config.paths.login).reply(200)
}

fn find<'a>(x: &Exchange<'a>, site: &Site) -> Option<(Idp<'a>, Session)> {
    match site.read(&x.jar) {
        Ok((session, _)) => Some((x.gate.login_idp(&session.facts.provider).ok()?, session)),
        Err(_) => {
            from_envoy(x.gate, site, site.read_envoy(&x.jar, x.request.header(":authority"))?.ok()?)
                .ok()
        }
    }
}

/// OpenID Connect RP-Initiated Logout §2. Without the hint, a provider asks the user to confirm.
fn end_session(idp: Idp, endpoint: &Url, session: &Session, return_url: &str) -> String {
    let url = |id_token: Option<&str>| {
        let parameters = idp.config.logout_params.iter().filter_map(|(name, value)| match value {
            LogoutValue::IdToken => Some((name, id_token?)),
            LogoutValue::ClientId => Some((name, idp.config.client_id.as_deref()?)),
            LogoutValue::ReturnUrl => Some((name, return_url)),
        });
        with_query(endpoint.as_str(), &form(&parameters.collect::<Vec<_>>()))
    };
    Some(url(session.id_token.as_deref()))
        .filter(|url| url.len() <= URL_BYTES)
        .unwrap_or_else(|| url(None))
}
