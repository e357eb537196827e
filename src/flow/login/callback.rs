//! The browser's return from the provider.

use std::rc::Rc;

use crate::config::{Config, Kind};
use crate::credential::Sessions;
use crate::error::{Code, Failure, Result};
use crate::flow::audit::Audit;
use crate::flow::exchange::Exchange;
use crate::flow::pages::{login_link, prompt_parameters};
use crate::flow::routing::Routing;
use crate::http::{Reply, ReturnAddress};
use crate::policy::requirement;
use crate::provider::protocol::authorization::Prompt;
use crate::provider::protocol::{authorization, delegated, token};
use crate::provider::{CallPurpose, Provider, Providers, Requester};
use crate::runtime::{Counter, Histogram};
use crate::session::cookie::{LoginAttempt, LoginCookies, LoginState, Site, format};
use crate::session::{Logouts, ReturnPaths, Session, advice, issue};

pub struct Callback {
    pub config: Rc<Config>,
    pub routing: Rc<Routing>,
    pub providers: Rc<Providers>,
    pub sessions: Rc<Sessions>,
    pub logouts: Rc<Logouts>,
    pub return_paths: Rc<ReturnPaths>,
}

/// A login that this browser began, and that it has now come back from.
struct Returned<'a> {
    site: &'a Site,
    provider: &'a Rc<Provider>,
    attempt: LoginAttempt,
    state: String,
}

impl Callback {
    pub(in crate::flow) async fn serve(&self, exchange: &mut Exchange<'_>) -> Result<Reply> {
        let site = self.routing.site(exchange.request)?;
        let state = exchange.request.parameter("state").unwrap_or_default();
        let (page, cause) = match LoginCookies(&site).find(&state, &exchange.jar) {
            LoginState::Open(attempt) => {
                let provider = self.providers.named(&attempt.provider)?;
                return self
                    .finish(exchange, Returned { site: &site, provider, attempt, state })
                    .await;
            }
            LoginState::Finished(page) => (
                self.routing.return_address(exchange.request, &page)?,
                "this login has already finished",
            ),
            LoginState::Expired => (ReturnAddress::root(), "this login began over 30 minutes ago"),
            LoginState::Missing => (
                ReturnAddress::root(),
                "no login cookie matches the state: it is old, cookies are blocked, or the login \
                 began on another host",
            ),
        };

        // Someone who has a session goes on to the site. Anyone else gets a page and never another
        // redirect, which could loop.
        if format::read(&site, &self.providers, &exchange.jar).is_ok() {
            return Ok(Reply::redirect(page.location()));
        }
        exchange.retry_link = Some(login_link(&self.config.paths, &page, &[]));
        site.io.metrics.count(Counter::LoginsFailed);
        let failure = Code::LoginStale.because(cause);
        Audit::new("login_failed", exchange.request).write_failure(&site.io, &failure);
        Err(failure)
    }

    async fn finish(&self, exchange: &mut Exchange<'_>, login: Returned<'_>) -> Result<Reply> {
        let Returned { site, provider, attempt, state } = &login;
        let io = &site.io;
        let mut return_to = attempt.return_to();
        exchange.retry_link = Some(login_link(&self.config.paths, &return_to, &[]));
        if attempt.long_link {
            return_to.path = self.return_paths.find(provider, state).unwrap_or(return_to.path);
        }

        let start = io.now();
        let result = self.start_session(exchange, &login).await;
        io.metrics.record(Histogram::Login, io.elapsed(start));
        if let Err(failure) = result {
            io.metrics.count(Counter::LoginsFailed);
            let audit = Audit::new("login_failed", exchange.request);
            audit.with("provider", &attempt.provider).write_failure(io, &failure);
            // After an outage the code may still be good, so reloading this page should work.
            if !failure.code.is_temporary() {
                exchange.set_cookies.push(LoginCookies(site).abandon(state));
            }
            return self.recover(exchange, attempt, failure);
        }

        io.metrics.count(Counter::LoginsSucceeded);
        exchange.set_cookies.push(LoginCookies(site).finish(state, &return_to));
        Ok(Reply::redirect(return_to.location()))
    }

    /// A provider may have answered a step-up from its own session. Then it is made to ask, once.
    fn recover(
        &self,
        exchange: &mut Exchange,
        attempt: &LoginAttempt,
        failure: Failure,
    ) -> Result<Reply> {
        if failure.code != Code::StepUpFailed {
            return Err(failure);
        }
        let mut parameters = prompt_parameters(Prompt::Reauthenticate).to_vec();
        parameters.push(("provider", &attempt.provider));
        let link = login_link(&self.config.paths, &attempt.return_to(), &parameters);
        if attempt.reauthenticates {
            exchange.retry_link = Some(link);
            return Err(failure);
        }
        exchange.failure = Some(failure);
        Ok(Reply::redirect(link))
    }

    /// Sets the session's cookies, once it is certain that the next request will accept them.
    async fn start_session(&self, exchange: &mut Exchange<'_>, login: &Returned<'_>) -> Result<()> {
        let Returned { site, provider, attempt, .. } = login;
        let mut session = self.redeem(exchange.request.query(), login).await?;
        advice::after_login(provider, &session);
        self.logouts.wait_until_loaded().await?;
        self.logouts.begin_session(provider, &mut session)?;
        let cookies = format::write(site, &session, &provider.config)?;
        let who = self.sessions.admit(site, provider, &session).await?.identity;
        if let Some(step_up) = &attempt.step_up {
            let met = requirement::check_step_up(step_up, &who, site.io.now());
            met.map_err(|failure| Code::StepUpFailed.because(failure.cause))?;
        }

        // Nobody could log the replaced session out later, since its cookies are about to go.
        for (old_provider, old) in self.sessions.find_all(&exchange.session_cookies(site)) {
            self.logouts.replace_session(&old_provider, &old, &session)?;
        }
        exchange.set_cookies = site.store(&cookies, site.end_of(&session), &exchange.jar);
        exchange.identity = Some(who);
        Audit::new("login", exchange.request).of_session(&provider.config, &session).write();
        Ok(())
    }

    async fn redeem(&self, query: &[u8], login: &Returned<'_>) -> Result<Session> {
        let Returned { site, provider, attempt, state } = login;
        let requester = Requester::Unauthenticated(site.io.client_address());
        let metadata = provider.key_cache.metadata(requester).await?;
        let code = authorization::parse_callback(&provider.config, &metadata, query)?;
        if provider.config.kind == Kind::Delegated {
            let decision = provider.call(
                CallPurpose::RedeemCode,
                requester,
                |client| delegated::decide(client, &code, state),
                delegated::parse_decision,
            );
            return issue::from_profile(provider, decision.await?);
        }

        if provider.config.kind == Kind::Oidc {
            // Without keys the reply could not be checked, and the code would be spent for nothing.
            provider.key_cache.keys(requester).await?;
        }
        let binding = attempt.binding(state.clone(), site.origin.url(&self.config.paths.callback));
        let tokens = provider.call(
            CallPurpose::RedeemCode,
            requester,
            |client| token::redeem(client, &code, &binding),
            |reply| token::parse(reply, Code::LoginFailed),
        );
        issue::from_login(provider, &tokens.await?, attempt).await
    }
}
