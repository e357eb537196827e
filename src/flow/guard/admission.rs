//! From the caller to whom the request acts as: the site's requirement, and impersonation.

use std::rc::Rc;

use crate::config::Config;
use crate::error::{Code, Result, quote};
use crate::flow::audit::Audit;
use crate::flow::exchange::Exchange;
use crate::http::Request;
use crate::identity::{Identity, IdentityBuilder};
use crate::policy::requirement;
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
        self.check_site(caller)?;
        let Some(who) = self.impersonate(exchange.request, caller)? else {
            return Ok(caller.clone());
        };

        exchange.identity = Some(who.clone());
        self.check_site(&who)?;
        Ok(who)
    }

    pub(in crate::flow) fn check_site(&self, who: &Identity) -> Result<()> {
        self.config.require.iter().try_for_each(|require| requirement::check(require, who))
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
