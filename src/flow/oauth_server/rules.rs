//! Whether a resource's routes would let someone in, asked at consent and for each new token.

use super::AuthorizationServer;
use crate::config::Route;
use crate::error::{Code, Result, quote};
use crate::identity::Identity;
use crate::policy::requirement;
use crate::session::cookie::Site;
use crate::session::grant::Grant;

impl AuthorizationServer {
    /// One route is enough. Each request is checked in full anyway.
    pub(super) fn check_rules(&self, site: &Site, grant: &Grant, who: &Identity) -> Result<()> {
        if let Some(require) = self.config.require.as_ref().filter(|_| !self.config.dry_run) {
            requirement::check_user(require, who)?;
        }
        let cause = format!("the resource {} is no longer ours", quote(&grant.resource));
        let mut result = Err(Code::Forbidden.because(cause));
        for (_, route) in self.config.routes_issued_for(&grant.resource) {
            result = result.or_else(|_| self.check_route(site, route, who));
        }
        result
    }

    fn check_route(&self, site: &Site, route: &Route, who: &Identity) -> Result<()> {
        if let Some(only) = route.provider.as_deref().filter(|only| **only != *who.provider) {
            return Err(Code::WrongProvider.because(format!("the resource needs provider {only}")));
        }
        if let Some(step_up) = &route.step_up {
            requirement::check_step_up(step_up, who, site.io.now())?;
        }
        match route.require.as_ref().filter(|_| !self.config.is_dry_run(route)) {
            Some(require) => requirement::check_user(require, who),
            None => Ok(()),
        }
    }
}
