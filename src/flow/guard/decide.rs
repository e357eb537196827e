//! A request for the app: route, credential, impersonation, requirement.

use std::rc::Rc;

use super::admission::{Admission, IMPERSONATE_USER};
use super::authenticate::{Authenticator, Caller};
use super::forward::Forwarder;
use super::mcp::McpAccess;
use super::repeat::{self, Repeats};
use crate::config::{Access, Config, Unauthenticated};
use crate::error::{Code, Failure, Result};
use crate::flow::decision::{Action, Edits, Outcome};
use crate::flow::endpoints::resource::{self, Resources};
use crate::flow::exchange::{Challenge, Exchange};
use crate::flow::login::Login;
use crate::flow::routing::Routing;
use crate::http::Request;
use crate::identity::{Identity, IdentityBuilder, Via};
use crate::policy::requirement::{self, Facts};
use crate::policy::{Rules, scopes};
use crate::runtime::Io;

pub struct Guard {
    pub io: Rc<Io>,
    pub config: Rc<Config>,
    pub routing: Rc<Routing>,
    pub authenticator: Rc<Authenticator>,
    pub admission: Rc<Admission>,
    pub identities: Rc<IdentityBuilder>,
    pub login: Rc<Login>,
    pub resources: Rc<Resources>,
    pub repeats: Rc<Repeats>,
    pub forwarder: Forwarder,
}

impl Guard {
    pub(in crate::flow) async fn decide(
        &self,
        exchange: &mut Exchange<'_>,
    ) -> Result<(Outcome, Action)> {
        let rules = self.routing.rules(exchange.request)?;
        exchange.route = rules.named_route();
        let result = self.apply(exchange, &rules).await;
        if let Err(failure) = &result {
            exchange.challenge = self.challenge(exchange.request, &rules, failure);
        }
        result
    }

    async fn apply(
        &self,
        exchange: &mut Exchange<'_>,
        rules: &Rules<'_>,
    ) -> Result<(Outcome, Action)> {
        let request = exchange.request;
        match rules.access {
            Access::Denied => return Err(denied(rules)),
            Access::Public => {}
            Access::Optional | Access::Required => self.admission.check_address(request, rules)?,
        }
        if let Some(resource) = rules.resource {
            self.resources.check_origin(request, rules, resource)?;
        }
        if rules.access == Access::Public || self.passes_as_preflight(request, rules) {
            // An internal redirect may lead from here to the logout, which must not seem to work.
            if exchange.jar.has_session() && self.repeats.earlier_run().is_none() {
                exchange.coverage = Some(self.repeats.nothing_checked());
            }
            return Ok((
                Outcome::Public,
                Action::Forward(self.forwarder.without_credential(exchange, rules)),
            ));
        }
        self.routing.check_host(request)?;

        // Asking the host costs time, so it is done only for a request that looks like a repeat.
        let may_be_repeat = self.forwarder.has_identity_header(request)
            || !(exchange.jar.has_session() || request.all("authorization").next().is_some());
        let earlier = if may_be_repeat { self.repeats.earlier_run() } else { None };
        let is_repeat = earlier
            .as_ref()
            .is_some_and(|run| self.repeats.removed_credential(run, rules, request));
        if let Some(earlier) = earlier.filter(|earlier| self.repeats.covers(earlier, rules)) {
            exchange.filter_state = earlier.state;
            exchange.closed_with = earlier.closed_with;
            return Ok((Outcome::Allowed, Action::Forward(Edits::default())));
        }

        let caller = match rules.resource {
            Some(resource) => {
                Box::pin(self.authenticator.identify_for_resource(
                    exchange,
                    rules,
                    resource.as_str(),
                ))
                .await?
            }
            None => self.authenticator.identify(exchange, rules).await?,
        };
        match caller {
            Caller::Known(caller) => self.admit(exchange, rules, caller).await,
            Caller::Nobody(_) if is_repeat => Err(repeat::cannot_check_again()),
            Caller::Nobody(reason) => Box::pin(self.nobody(exchange, rules, reason)).await,
        }
    }

    fn passes_as_preflight(&self, request: &Request, rules: &Rules) -> bool {
        let wanted = self.config.allow_cors_preflight
            || resource::lists_origin(rules, request.header("origin"));
        wanted && request.is_preflight()
    }

    /// What a client needs to know in order to come back with a better token.
    pub(in crate::flow) fn challenge(
        &self,
        request: &Request,
        rules: &Rules,
        failure: &Failure,
    ) -> Challenge {
        let mut challenge = Challenge::default();
        if rules.resource.is_some() || failure.code == Code::InsufficientScope {
            let routes: Vec<_> = rules.routes().map(|(_, route)| route).collect();
            challenge.scope = scopes::advertised(&self.config, &routes).join(" ");
        }
        challenge.resource_metadata = rules.resource.map(resource::metadata_url);
        challenge.shared_with_origin = resource::lists_origin(rules, request.header("origin"));
        challenge.basic = rules.challenges_with_basic();
        challenge
    }

    async fn admit(
        &self,
        exchange: &mut Exchange<'_>,
        rules: &Rules<'_>,
        mut caller: Rc<Identity>,
    ) -> Result<(Outcome, Action)> {
        let mut checked = self.check_requirements(exchange, rules, &caller);
        // A session from before a rule that needs more of it is refreshed, or else replaced.
        if caller.is_outdated() && checked.as_ref().is_err_and(|e| e.code.status() == 401) {
            exchange.dry_run_refusal = None;
            checked = Box::pin(self.authenticator.renew_session(exchange)).await.and_then(|who| {
                caller = who;
                self.check_requirements(exchange, rules, &caller)
            });
        }
        if let Err(reason) = checked {
            if reason.code.status() != 401 {
                return Err(reason);
            }
            return Box::pin(self.send_to_login(exchange, rules, None, reason)).await;
        }

        // Step-up is about the login that took place, so it asks the real caller.
        if let Some(step_up) = &rules.step_up
            && let Err(reason) = requirement::check_step_up(step_up, &caller, self.io.now())
        {
            if caller.via != Via::Session {
                return Err(reason);
            }
            return Box::pin(self.send_to_login(exchange, rules, Some(&caller), reason)).await;
        }

        let mut edits = self.forwarder.admitted(exchange, &caller, rules)?;
        // A token or certificate that stays with the request can simply be checked again.
        if caller.via == Via::Session || !edits.remove.is_empty() || !edits.replace.is_empty() {
            exchange.coverage = Some(self.repeats.coverage(rules));
        }
        if self.config.revocation.as_ref().is_some_and(|own| own.close_streams) {
            exchange.closed_with = Some(caller.revocable());
        }
        let who = exchange.identity.as_ref().unwrap_or(&caller);
        if let Some(access) = McpAccess::new(&self.config, rules, exchange.request, &caller, who) {
            access.check_head(exchange.request, &mut edits)?;
            exchange.mcp = Some(access);
        }
        Ok((Outcome::Allowed, Action::Forward(edits)))
    }

    fn check_requirements(
        &self,
        exchange: &mut Exchange,
        rules: &Rules,
        caller: &Rc<Identity>,
    ) -> Result<()> {
        let who = self.admission.admit(exchange, caller)?;
        let facts = Facts::new(caller, exchange.request.client).acting_as(&who);
        self.admission.check_routes(exchange, rules, &facts)
    }

    async fn nobody(
        &self,
        exchange: &mut Exchange<'_>,
        rules: &Rules<'_>,
        reason: Failure,
    ) -> Result<(Outcome, Action)> {
        let anonymous = self.identities.anonymous();
        let impersonates = exchange.request.all(IMPERSONATE_USER).next().is_some();
        if rules.access == Access::Optional
            && !impersonates
            && self.admission.admits_anonymous(exchange, rules, anonymous.as_ref())
        {
            exchange.identity = anonymous.map(Rc::new);
            exchange.failure = Some(reason).filter(|reason| reason.code != Code::NoCredential);
            return Ok((
                Outcome::Anonymous,
                Action::Forward(self.forwarder.without_credential(exchange, rules)),
            ));
        }

        if reason.code.status() != 401 {
            return Err(reason);
        }
        if resource::is_guess_at_metadata(&self.config, exchange.request) {
            return Err(Code::NotFound.because("a client has guessed where metadata might be"));
        }
        self.send_to_login(exchange, rules, None, reason).await
    }

    /// A redirect for those who can follow one; `reason` as a 401 for the rest.
    async fn send_to_login(
        &self,
        exchange: &mut Exchange<'_>,
        rules: &Rules<'_>,
        current: Option<&Identity>,
        reason: Failure,
    ) -> Result<(Outcome, Action)> {
        let redirects = match self.config.unauthenticated {
            Unauthenticated::Auto => exchange.request.is_navigation(),
            Unauthenticated::Redirect if rules.challenges_with_basic() => {
                exchange.request.is_navigation()
            }
            Unauthenticated::Redirect => !exchange.request.is_grpc(),
            Unauthenticated::Challenge => false,
        };
        if !redirects || rules.resource.is_some() || self.config.login_providers().next().is_none()
        {
            return Err(reason);
        }

        let reply = self.login.interrupt(exchange, rules, current, &reason).await?;
        exchange.failure = Some(reason);
        Ok((Outcome::Redirected, Action::Reply(reply)))
    }
}

fn denied(rules: &Rules) -> Failure {
    let route = rules.routes().find(|(_, route)| route.access == Access::Denied);
    let number = route.map(|(number, _)| number).unwrap_or_default();
    Code::Forbidden.because(format!("access is denied, in routes[{number}]"))
}
