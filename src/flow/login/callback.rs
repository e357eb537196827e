//! The browser's return from the provider.

use std::rc::Rc;

use super::query::RETRY;
use super::response::AuthorizationResponse;
use crate::config::{Config, Kind};
use crate::credential::Sessions;
use crate::error::{Code, Failure, Result};
use crate::flow::audit::Audit;
use crate::flow::exchange::Exchange;
use crate::flow::oauth_server::AuthorizationServer;
use crate::flow::pages::{login_link, prompt_parameters};
use crate::flow::routing::Routing;
use crate::http::{Reply, ReturnAddress};
use crate::policy::requirement;
use crate::provider::protocol::authorization::Prompt;
use crate::provider::protocol::{authorization, delegated, token};
use crate::provider::{CallPurpose, Provider, Providers, Requester};
use crate::revocation::{LoginStart, Revocations};
use crate::runtime::{Counter, Histogram, Series};
use crate::session::cookie::{
    LoginAttempt, LoginCookies, LoginParameters, LoginState, Site, State, format,
};
use crate::session::{ReturnPaths, Session, advice, issue};

pub struct Callback {
    pub config: Rc<Config>,
    pub routing: Rc<Routing>,
    pub providers: Rc<Providers>,
    pub sessions: Rc<Sessions>,
    pub revocations: Rc<Revocations>,
    pub return_paths: Rc<ReturnPaths>,
    pub oauth_server: Option<Rc<AuthorizationServer>>,
}

/// A login that this browser began, and that it has now come back from.
struct Returned<'a> {
    site: &'a Site,
    provider: &'a Rc<Provider>,
    requester: Requester,
    attempt: LoginAttempt,
    response: &'a AuthorizationResponse,
    may_retry: bool,
}

impl Callback {
    pub(in crate::flow) async fn serve(&self, exchange: &mut Exchange<'_>) -> Result<Reply> {
        // It would spend the code. Browsers discard a prefetch that fails, and ask again.
        if exchange.request.is_prefetch() {
            return Ok(Reply::new(412));
        }
        let site = &self.routing.site(exchange.request)?;
        let requester = Requester::Unauthenticated(site.io.client_address());
        let response = &AuthorizationResponse::read(exchange, site).await?;
        let found = LoginCookies(site).find(&response.state, &exchange.jar);
        if response.may_lack_cookies(&found) {
            return response.relay(&self.config, site);
        }

        let state = LoginParameters(site).open_state(&response.state);
        let LoginState::Open(mut attempt) = found else {
            return self.serve_closed(exchange, site, response, &found, state);
        };
        let provider = self.providers.named(&attempt.provider)?;
        let may_retry = state.as_ref().is_some_and(|state| !state.is_retry);
        if let Some(state) = state {
            attempt.return_path = state.return_to.path;
        }
        if attempt.long_link
            && let Some(whole) = self.return_paths.find(provider, &response.state)
        {
            attempt.return_path = whole;
        }
        let login = Returned { site, provider, requester, attempt, response, may_retry };
        self.finish(exchange, &login).await
    }

    /// For a login that is over, or whose cookie is gone.
    fn serve_closed(
        &self,
        exchange: &mut Exchange,
        site: &Site,
        response: &AuthorizationResponse,
        found: &LoginState,
        state: Option<State>,
    ) -> Result<Reply> {
        let may_retry = state.as_ref().is_some_and(|state| !state.is_retry);
        let page = match (state, found) {
            (Some(state), _) => state.return_to,
            (None, LoginState::Finished(page)) => {
                self.routing.return_address(exchange.request, page)?
            }
            (None, _) => ReturnAddress::root(),
        };
        if format::read(site, &self.providers, &exchange.jar).is_ok() {
            return Ok(response.go_on(&self.config, &page.location()));
        }

        let cause = match found {
            LoginState::Finished(_) => "this login has already finished",
            LoginState::Expired => "this login began over 30 minutes ago",
            // Other tabs' logins have taken its place.
            _ if may_retry && LoginCookies(site).are_crowded(&exchange.jar) => {
                return Ok(Reply::redirect(login_link(&self.config.paths, &page, &[RETRY])));
            }
            _ => {
                "no login cookie matches the state: it is old, cookies are blocked, or the login \
                 began on another host"
            }
        };
        // A page and not a redirect, which could loop.
        exchange.retry_link = Some(login_link(&self.config.paths, &page, &[]));
        site.io.metrics.count(Counter::LoginsFailed);
        site.io.metrics.labelled.count(Series::Logins { provider: "", result: "failed" });
        let failure = Code::LoginStale.because(cause);
        Audit::new("login_failed", exchange.request).write_failure(&site.io, &failure);
        Err(failure)
    }

    async fn finish(&self, exchange: &mut Exchange<'_>, login: &Returned<'_>) -> Result<Reply> {
        let Returned { site, attempt, response, .. } = login;
        let (io, return_to) = (&site.io, attempt.return_to());
        exchange.retry_link = Some(self.link_to_repeat(attempt, &[]));

        let start = io.now();
        let result = self.start_session(exchange, login).await;
        io.metrics.record(Histogram::Login, io.elapsed(start));
        let provider = &login.provider.config.name;
        let label = if result.is_ok() { "succeeded" } else { "failed" };
        io.metrics.labelled.count(Series::Logins { provider, result: label });
        let session = match result {
            Ok(session) => session,
            Err(failure) => {
                io.metrics.count(Counter::LoginsFailed);
                let audit = Audit::new("login_failed", exchange.request);
                audit.with("provider", &attempt.provider).write_failure(io, &failure);
                // After an outage the code may still be good, so reloading this page should work.
                if !failure.code.is_temporary() {
                    exchange.set_cookies.push(LoginCookies(site).abandon(&response.state));
                }
                return self.recover(exchange, login, failure);
            }
        };

        io.metrics.count(Counter::LoginsSucceeded);
        if let Some(server) = &self.oauth_server
            && self.config.is_client_login(&return_to)
        {
            exchange.set_cookies.push(LoginCookies(site).abandon(&response.state));
            return server.ask(exchange, &return_to, &login.provider.config, &session).await;
        }
        exchange.set_cookies.push(LoginCookies(site).finish(&response.state, &return_to));
        Ok(response.go_on(&self.config, &return_to.location()))
    }

    /// Starts the login again where that may help, each time for a reason that cannot recur.
    fn recover(
        &self,
        exchange: &mut Exchange,
        login: &Returned,
        failure: Failure,
    ) -> Result<Reply> {
        let attempt = &login.attempt;
        let mut parameters = vec![("provider", attempt.provider.as_str())];
        // A provider may have answered a step-up from its own session. Then it is made to ask.
        let fell_short = failure.code == Code::StepUpFailed;
        if fell_short || attempt.reauthenticates {
            parameters.extend(prompt_parameters(Prompt::Reauthenticate));
        }

        if fell_short && attempt.reauthenticates {
            exchange.retry_link = Some(self.link_to_repeat(attempt, &parameters));
            return Err(failure);
        }
        if !fell_short {
            if !login.may_retry || !authorization::asks_for_retry(&login.response.form) {
                return Err(failure);
            }
            parameters.push(RETRY);
        }
        exchange.failure = Some(failure);
        Ok(Reply::redirect(self.link_to_repeat(attempt, &parameters)))
    }

    fn link_to_repeat(&self, attempt: &LoginAttempt, parameters: &[(&str, &str)]) -> String {
        login_link(&self.config.paths, &attempt.return_to(), parameters)
    }

    /// Sets the session's cookies, once it is certain that the next request will accept them. A
    /// login for an OAuth client leaves the browser's own session as it is.
    async fn start_session(
        &self,
        exchange: &mut Exchange<'_>,
        login: &Returned<'_>,
    ) -> Result<Session> {
        let Returned { site, provider, attempt, .. } = login;
        let (start, mut session) = self.redeem(login).await?;
        advice::after_login(provider, &session);
        session.history.first_lifetime_s = Some(site.config.lifetime_s);
        session.order_login(provider, &self.revocations, &start).await?;
        let lineage = self.sessions.check_alive(site, provider, &session)?;
        let cookies = format::write(site, &session, &provider.config)?;
        let who = self.sessions.admit(site, provider, &session, lineage.clone()).await?.identity;
        if let Some(step_up) = &attempt.step_up {
            let met = requirement::check_step_up(step_up, &who, site.io.now());
            met.map_err(|failure| Code::StepUpFailed.because(failure.cause))?;
        }

        let is_for_browser = !self.config.is_client_login(&attempt.return_to());
        if is_for_browser {
            self.sessions.replace_with(&exchange.session_cookies(site), &session)?;
        }
        self.revocations.note_session(&lineage)?;
        // The session's next request, or its logout, may go to another replica.
        self.revocations.wait_until_sent().await;
        if is_for_browser {
            exchange.set_cookies = site.store(&cookies, site.end_of(&session), &exchange.jar);
        }
        exchange.identity = Some(who);
        Audit::new("login", exchange.request).of_session(&provider.config, &session).write();
        Ok(session)
    }

    async fn redeem(&self, login: &Returned<'_>) -> Result<(LoginStart, Session)> {
        let &Returned { site, provider, requester, ref attempt, response, .. } = login;
        let state = &response.state;
        let metadata = provider.key_cache.metadata(requester).await?;
        let code = authorization::parse_callback(&provider.config, &metadata, &response.form)?;
        if provider.config.kind == Kind::Oidc {
            // Without keys the reply could not be checked, and the code would be spent for nothing.
            provider.key_cache.keys(requester).await?;
        }
        let start = self.revocations.start_login(provider.index).await?;
        if provider.config.kind == Kind::Delegated {
            let decision = provider.call(
                CallPurpose::RedeemCode,
                requester,
                |client| delegated::decide(client, &code, state),
                delegated::parse_decision,
            );
            return Ok((start, issue::from_profile(provider, decision.await?)?));
        }

        let binding = attempt.binding(state.clone(), site.origin.url(&self.config.paths.callback));
        let tokens = provider.call(
            CallPurpose::RedeemCode,
            requester,
            |client| token::redeem(client, &code, &binding),
            |reply| token::parse(reply, Code::LoginFailed),
        );
        let tokens = tokens.await.map_err(|mut failure| {
            if failure.code == Code::LoginFailed && metadata.offers_dpop {
                failure.cause += "; the provider offers DPoP, which is not supported: if it binds \
                                  this client's tokens, that may be the cause";
            }
            failure
        });
        Ok((start, issue::from_login(provider, &tokens?, attempt).await?))
    }
}
