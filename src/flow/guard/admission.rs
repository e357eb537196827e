//! From the caller to whom the request acts as: impersonation, and the requirements of the
//! site and of the routes.

use std::rc::Rc;

use crate::config::{Config, Requirement, Verdict};
use crate::error::{Code, Failure, Result, quote};
use crate::flow::audit::Audit;
use crate::flow::exchange::Exchange;
use crate::http::Request;
use crate::identity::{Identity, IdentityBuilder};
use crate::policy::Rules;
use crate::policy::requirement::{self, Facts};
use crate::runtime::warn;

pub const IMPERSONATE_USER: &str = "impersonate-user";

pub struct Admission {
    pub config: Rc<Config>,
    pub identities: Rc<IdentityBuilder>,
}

impl Admission {
    /// The site's requirement holds for the caller and for the identity that they act as.
    pub(in crate::flow) fn admit(
        &self,
        exchange: &mut Exchange,
        caller: &Rc<Identity>,
    ) -> Result<Rc<Identity>> {
        exchange.identity = Some(caller.clone());
        let facts = Facts::new(caller, exchange.request.client);
        self.check_site(exchange, &facts)?;
        let Some(who) = self.impersonate(exchange.request, caller)? else {
            return Ok(caller.clone());
        };

        exchange.identity = Some(who.clone());
        self.check_site(exchange, &facts.acting_as(&who))?;
        Ok(who)
    }

    pub(in crate::flow) fn check_site(&self, exchange: &mut Exchange, facts: &Facts) -> Result<()> {
        let Some(require) = &self.config.require else { return Ok(()) };
        let Err(failure) = requirement::check(require, facts) else { return Ok(()) };
        if !self.config.dry_run {
            return Err(within(None, failure));
        }
        exchange.dry_run_refusal.get_or_insert(within(None, failure));
        Ok(())
    }

    pub(super) fn check_routes(
        &self,
        exchange: &mut Exchange,
        rules: &Rules,
        facts: &Facts,
    ) -> Result<()> {
        for own in rules.route_requirements() {
            let facts = Facts { captures: own.captures, ..*facts };
            let Err(failure) = requirement::check(own.require, &facts) else { continue };
            if !self.config.is_dry_run(own.route) {
                return Err(within(Some(own.number), failure));
            }
            exchange.dry_run_refusal.get_or_insert(within(Some(own.number), failure));
        }
        Ok(())
    }

    /// Whether a request without a credential may pass on these optional routes. A dry run still
    /// demands a credential where the rule does, and forgives only the address.
    pub(super) fn admits_anonymous(
        &self,
        exchange: &mut Exchange,
        rules: &Rules,
        who: Option<&Identity>,
    ) -> bool {
        let facts = Facts { who, client: exchange.request.client, ..Facts::default() };
        let mut forgiven = None;
        if let Some(require) = self.config.require.as_ref().filter(|_| self.config.dry_run) {
            forgiven = check_address(None, require, exchange.request).err();
        }
        for own in rules.route_requirements() {
            let facts = Facts { captures: own.captures, ..facts };
            let Err(failure) = requirement::check(own.require, &facts) else { continue };
            if !self.config.is_dry_run(own.route)
                || !requirement::is_met_from_somewhere(own.require, &facts)
            {
                return false;
            }
            forgiven.get_or_insert(within(Some(own.number), failure));
        }
        exchange.dry_run_refusal = forgiven;
        true
    }

    /// Refuses a client whose address rules it out, whoever it may turn out to be.
    pub(super) fn check_address(&self, request: &Request, rules: &Rules) -> Result<()> {
        if !self.config.reads_client_address {
            return Ok(());
        }
        if let Some(require) = self.config.require.as_ref().filter(|_| !self.config.dry_run) {
            check_address(None, require, request)?;
        }
        let mut enforced =
            rules.route_requirements().filter(|own| !self.config.is_dry_run(own.route));
        enforced.try_for_each(|own| check_address(Some(own.number), own.require, request))
    }

    fn impersonate(&self, request: &Request, caller: &Identity) -> Result<Option<Rc<Identity>>> {
        let mut targets = request.all(IMPERSONATE_USER);
        let Some(target) = targets.next() else { return Ok(None) };
        let [caller_name, target_name] = [caller.user.as_bytes(), target].map(quote);
        let denied = || {
            Code::ImpersonationDenied
                .because(format!("no rule lets {caller_name} act as {target_name}"))
        };
        let (Ok(user), None) = (str::from_utf8(target), targets.next()) else {
            return Err(denied());
        };
        let rule = requirement::impersonation(&self.config.impersonation, caller, user);
        let who = self.identities.impersonated(caller, rule.ok_or_else(denied)?, user)?;

        Audit::new("impersonation", request).by(caller).with("as", user).write();
        // Log filters written for earlier releases look for these words.
        warn(format!(
            "impersonation: {caller_name} of {} acts as {target_name} (request {})",
            caller.provider,
            request.trace_id()
        ));
        Ok(Some(Rc::new(who)))
    }
}

fn check_address(route: Option<usize>, require: &Requirement, request: &Request) -> Result<()> {
    let facts = Facts { client: request.client, ..Facts::default() };
    match requirement::verdict(require, &facts) {
        Verdict::Unmet => requirement::check(require, &facts).map_err(|e| within(route, e)),
        Verdict::NeedsLogin | Verdict::Met => Ok(()),
    }
}

/// Names the route whose requirement failed, or else the site's.
fn within(route: Option<usize>, failure: Failure) -> Failure {
    let place = route.map(|number| format!("routes[{number}].")).unwrap_or_default();
    Failure { cause: format!("{}, in {place}require", failure.cause), ..failure }
}
