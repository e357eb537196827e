//! Gives each request to its flow, and turns the flow's result into a decision.

use std::rc::Rc;

use super::cross_origin::CrossOrigin;
use super::decision::{Action, Decision, Outcome};
use super::endpoints::{Account, ClientConfig, Readiness, Resources, SinglePageApps};
use super::exchange::Exchange;
use super::filter_state::FilterState;
use super::guard::mcp::BodyCheck;
use super::guard::{Guard, Repeats, SharedGateway, repeat};
use super::login::{Callback, Login};
use super::logout::{BackchannelLogout, EndSessions, FrontchannelLogout, Logout, SecurityEvents};
use super::oauth_server::AuthorizationServer;
use super::pages::Refusals;
use super::routing::Routing;
use crate::config::{Config, Endpoint, ResponseMode};
use crate::credential::CookieUpdate;
use crate::error::{Code, Result};
use crate::http::{Reply, Request};
use crate::policy::Assertions;
use crate::runtime::{Counter, Io, Series};

pub struct Dispatcher {
    pub io: Rc<Io>,
    pub config: Rc<Config>,
    pub routing: Rc<Routing>,
    pub cross_origin: Rc<CrossOrigin>,
    pub gateway: SharedGateway,
    pub repeats: Rc<Repeats>,
    pub filter_state: FilterState,
    pub refusals: Refusals,
    pub guard: Guard,
    pub login: Rc<Login>,
    pub callback: Callback,
    pub logout: Logout,
    pub backchannel: BackchannelLogout,
    pub frontchannel: FrontchannelLogout,
    pub end_sessions: EndSessions,
    pub security_events: SecurityEvents,
    pub readiness: Readiness,
    pub account: Account,
    pub client_config: Rc<ClientConfig>,
    pub spa: SinglePageApps,
    pub oauth_server: Option<Rc<AuthorizationServer>>,
    pub resources: Rc<Resources>,
    pub assertions: Option<Rc<Assertions>>,
}

impl Dispatcher {
    pub async fn decide(self: Rc<Self>, mut request: Request) -> Decision {
        if self.config.reads_client_address {
            request.client = request.client.or_else(|| self.io.client_ip());
        }
        self.gateway.restore(&mut request);
        let mut exchange = Exchange::new(&request, &self.config);
        if let Some(edits) = self.gateway.pass(&request, &mut exchange.filter_state) {
            return self.conclude(exchange, Outcome::Public, Action::Forward(edits));
        }

        let endpoint = self.routing.endpoint(&request);
        let (outcome, action) = match self.run(&mut exchange, endpoint).await {
            Ok(done) => done,
            Err(failure) => {
                let reply = self.refusals.reply(&exchange, endpoint, &failure);
                let outcome = Outcome::of_refusal(&failure);
                exchange.failure = Some(failure);
                (outcome, Action::Reply(reply))
            }
        };

        let Some(access) = exchange.mcp.take() else {
            return self.conclude(exchange, outcome, action);
        };
        if !request.has_body {
            // A stream that is resumed repeats earlier answers.
            let list_filter = Some(access.into_list_filter());
            return Decision { list_filter, ..self.conclude(exchange, outcome, action) };
        }
        let head = self.assemble(exchange, outcome, action);
        Decision { body_check: Some(Box::new(BodyCheck { request, access })), ..head }
    }

    pub(super) fn conclude(
        &self,
        exchange: Exchange,
        outcome: Outcome,
        action: Action,
    ) -> Decision {
        let request = exchange.request;
        let decision = self.assemble(exchange, outcome, action);
        self.report(request, &decision);
        decision
    }

    /// Counts and logs a final decision.
    pub(super) fn report(&self, request: &Request, decision: &Decision) {
        let route =
            decision.route.and_then(|number| self.config.routes.get(number)?.name.as_deref());
        self.io.metrics.count(decision.outcome.counter());
        self.io.metrics.labelled.count(Series::Requests {
            route: route.unwrap_or_default(),
            provider: decision.identity.as_ref().map_or("", |who| &who.provider),
            outcome: decision.outcome.name(),
            error: decision.failure.as_ref().map_or("", |failure| failure.code.name()),
        });
        // Arriving without a credential is how every visit starts, and not worth a line.
        if let Some(failure) = &decision.failure
            && failure.code != Code::NoCredential
        {
            self.io.warn_rate_limited(format_args!("{failure} (request {})", request.trace_id()));
        }
        if let Some(failure) = &decision.dry_run_refusal {
            self.io.metrics.count(Counter::DryRunRefusals);
            let id = request.trace_id();
            self.io
                .warn_rate_limited(format_args!("dry_run: would refuse: {failure} (request {id})"));
        }
    }

    fn assemble(&self, mut exchange: Exchange, outcome: Outcome, action: Action) -> Decision {
        let request = exchange.request;
        let mut filter_state = self.filter_state.entries(
            outcome,
            exchange.identity.as_deref(),
            exchange.failure.as_ref(),
        );
        if let Some(coverage) = &exchange.coverage {
            self.repeats.add_note(coverage, exchange.closed_with.as_ref(), &mut filter_state);
        }
        filter_state.append(&mut exchange.filter_state);
        let action = match action {
            Action::Reply(reply) => Action::Reply(self.cross_origin.share(request, reply)),
            Action::Forward(edits) => {
                self.gateway.note_added(&edits, &mut filter_state);
                Action::Forward(edits)
            }
        };

        let dry_run_refusal =
            exchange.dry_run_refusal.take().filter(|_| exchange.failure.is_none());
        let Exchange { route, identity, failure, set_cookies, cookie_update, closed_with, .. } =
            exchange;
        let CookieUpdate { lines: mut cookies, condition } = cookie_update;
        if condition.as_ref().is_some_and(|condition| !condition.holds(self.io.now())) {
            cookies.clear();
        }
        cookies.extend(set_cookies);
        Decision {
            action,
            outcome,
            route,
            identity,
            failure,
            dry_run_refusal,
            cookies,
            cookie_condition: condition,
            private_response: self.config.private_responses && outcome == Outcome::Allowed,
            closed_with,
            filter_state,
            body_check: None,
            list_filter: None,
        }
    }

    async fn run(
        &self,
        exchange: &mut Exchange<'_>,
        endpoint: Option<Endpoint>,
    ) -> Result<(Outcome, Action)> {
        exchange.jar.check_complete()?;
        let Some(endpoint) = endpoint else { return self.guard.decide(exchange).await };
        let reply = Box::pin(self.serve(exchange, endpoint)).await?;
        Ok((Outcome::Answered, Action::Reply(reply)))
    }

    async fn serve(&self, exchange: &mut Exchange<'_>, endpoint: Endpoint) -> Result<Reply> {
        let request = exchange.request;
        // A provider or an app may know the proxy by an internal name.
        if !matches!(
            endpoint,
            Endpoint::BackchannelLogout
                | Endpoint::EndSessions
                | Endpoint::SecurityEvents
                | Endpoint::Jwks
                | Endpoint::Ready
        ) {
            self.routing.check_host(request)?;
        }
        if request.is_preflight() && endpoint == Endpoint::ResourceMetadata {
            return self.resources.metadata(request);
        }
        if request.is_preflight() && endpoint.serves_any_origin() {
            let reply = Reply::preflight(request, endpoint.methods());
            return Ok(reply.header("access-control-allow-origin", "*"));
        }
        if request.is_preflight() && self.config.trusts_origin(request.header("origin")) {
            return Ok(Reply::preflight(request, endpoint.methods()));
        }
        check_method(&self.config, request, endpoint)?;
        // A logout that no longer sees the session would only seem to end it.
        let needs_credential =
            matches!(endpoint, Endpoint::Logout | Endpoint::Userinfo | Endpoint::TokenDisplay);
        if needs_credential && !exchange.jar.has_session() && self.repeats.earlier_run().is_some() {
            return Err(repeat::cannot_check_again());
        }

        match endpoint {
            Endpoint::Callback => self.callback.serve(exchange).await,
            Endpoint::Login => self.login.serve(exchange).await,
            Endpoint::Logout => {
                self.cross_origin.check_cookie_use(request)?;
                self.logout.serve(exchange).await.map(|reply| self.clear_site_data(reply))
            }
            Endpoint::SignedOut => self.logout.signed_out(exchange),
            Endpoint::BackchannelLogout => self.backchannel.serve(exchange).await,
            Endpoint::FrontchannelLogout => self.frontchannel.serve(exchange).await,
            Endpoint::EndSessions => self.end_sessions.serve(exchange).await,
            Endpoint::SecurityEvents => self.security_events.serve(exchange).await,
            Endpoint::Ready => Ok(self.readiness.serve()),
            Endpoint::Userinfo => self.account.userinfo(exchange).await,
            Endpoint::TokenDisplay => self.account.token_display(exchange).await,
            Endpoint::ClientConfig => self.client_config.serve(request).await,
            Endpoint::SpaToken => self.spa.token(exchange).await,
            Endpoint::SpaRefresh => self.spa.refresh(exchange).await,
            Endpoint::ResourceMetadata => self.resources.metadata(request),
            Endpoint::Oauth(own) => match &self.oauth_server {
                Some(server) => server.serve(exchange, own).await,
                None => Err(Code::Internal.because("oauth_server is off")),
            },
            Endpoint::Jwks => Ok(Reply::json(
                200,
                &self.assertions.as_ref().map(|own| own.key_set()).unwrap_or_default(),
            )),
        }
    }

    /// For the reply to a logout, unless that was only a prefetch.
    fn clear_site_data(&self, reply: Reply) -> Reply {
        match self.config.session.as_ref().and_then(|session| session.site_data_to_clear()) {
            Some(kinds) if reply.status < 400 => reply.header("clear-site-data", kinds),
            _ => reply,
        }
    }
}

fn check_method(config: &Config, request: &Request, endpoint: Endpoint) -> Result<()> {
    let methods = endpoint.methods();
    if methods.iter().any(|method| method.as_bytes() == request.method()) {
        return Ok(());
    }
    if endpoint == Endpoint::Callback && request.method() == b"POST" {
        if config.login_providers().any(|own| own.response_mode == ResponseMode::FormPost) {
            return Ok(());
        }
        let cause = "the provider posts its answer; set its response_mode to form_post";
        return Err(Code::MethodNotAllowed.because(cause).showing("form_post is not turned on."));
    }
    Err(Code::MethodNotAllowed.because(format!("{endpoint:?} takes {methods:?}")))
}
