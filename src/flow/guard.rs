//! A request for the app: route, credential, impersonation, requirement.

use std::rc::Rc;

use super::admission::{Admission, IMPERSONATE_USER};
use super::authenticate::{Authenticator, Caller};
use super::decision::{Action, Outcome};
use super::exchange::Exchange;
use super::forward::Forwarder;
use super::login::Login;
use super::routing::Routing;
use crate::config::{Access, Config, Unauthenticated};
use crate::error::{Code, Failure, Result};
use crate::identity::{Identity, IdentityBuilder, Via};
use crate::policy::{Rules, requirement};
use crate::runtime::Io;

pub struct Guard {
    pub io: Rc<Io>,
    pub config: Rc<Config>,
    pub routing: Rc<Routing>,
    pub authenticator: Rc<Authenticator>,
    pub admission: Rc<Admission>,
    pub identities: Rc<IdentityBuilder>,
    pub login: Rc<Login>,
    pub forwarder: Forwarder,
}

impl Guard {
    pub(super) async fn decide(&self, exchange: &mut Exchange<'_>) -> Result<(Outcome, Action)> {
        let request = exchange.request;
        let rules = self.routing.rules(request)?;
        if rules.access == Access::Public
            || (self.config.allow_cors_preflight && request.is_preflight())
        {
            return Ok((Outcome::Public, self.forwarder.forward(exchange)));
        }

        self.routing.check_host(request)?;
        let caller = match self.authenticator.identify(exchange, &rules).await? {
            Caller::Known(caller) => caller,
            Caller::Nobody(reason) => return Box::pin(self.nobody(exchange, &rules, reason)).await,
        };
        let who = self.admission.admit(exchange, &caller)?;
        rules.requirements().try_for_each(|require| requirement::check(require, &who))?;

        // Step-up is about the login that took place, so it asks the real caller.
        if let Some(step_up) = &rules.step_up
            && let Err(reason) = requirement::check_step_up(step_up, &caller, self.io.now())
        {
            if caller.via != Via::Session {
                return Err(reason);
            }
            return Box::pin(self.send_to_login(exchange, &rules, Some(&caller), reason)).await;
        }
        Ok((Outcome::Allowed, self.forwarder.forward(exchange)))
    }

    async fn nobody(
        &self,
        exchange: &mut Exchange<'_>,
        rules: &Rules<'_>,
        reason: Failure,
    ) -> Result<(Outcome, Action)> {
        let anonymous = self.identities.anonymous();
        let meets = |require| {
            anonymous.as_ref().is_some_and(|who| requirement::check(require, who).is_ok())
        };
        let impersonates = exchange.request.all(IMPERSONATE_USER).next().is_some();
        if rules.access == Access::Optional && !impersonates && rules.requirements().all(meets) {
            exchange.identity = anonymous.map(Rc::new);
            exchange.failure = Some(reason).filter(|reason| reason.code != Code::NoCredential);
            return Ok((Outcome::Anonymous, self.forwarder.forward(exchange)));
        }

        if reason.code.status() != 401 {
            return Err(reason);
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
            Unauthenticated::Redirect => !exchange.request.is_grpc(),
            Unauthenticated::Challenge => false,
        };
        if !redirects || self.config.login_providers().next().is_none() {
            return Err(reason);
        }

        let reply = self.login.interrupt(exchange, rules, current, &reason).await?;
        exchange.failure = Some(reason);
        Ok((Outcome::Redirected, Action::Reply(reply)))
    }
}
