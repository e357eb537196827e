//! What an identity is not sure of. A claim or role that it has is always true of the user, but
//! one that it lacks may only have been left out.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::caller::{Identity, Via};
use super::virtual_groups;
use crate::config::ProviderConfig;
use crate::jose::{ClaimName, ClaimSource as _, Claims};

/// The default is to know everything.
#[derive(Default)]
pub(super) struct Gaps {
    /// The session's cookie was written under settings that kept other claims or roles.
    pub outdated: bool,
    /// The provider holds some claims elsewhere, and they were not fetched.
    pub claims_elsewhere: bool,
    /// The roles are among those.
    pub roles_elsewhere: bool,
    /// With `only_mapped_roles`, the roles that were not dropped.
    pub only_roles: Option<Rc<BTreeSet<String>>>,
}

impl Gaps {
    pub fn in_claims(provider: &ProviderConfig, claims: &Claims, via: Via) -> Self {
        // Groups are fetched only for sessions.
        let lacks_groups =
            provider.fetch_groups && via == Via::Token && claims.get("groups").is_none();
        let is_elsewhere = |name: &ClaimName| {
            name.roots_consulted(claims)
                .any(|root| claims.is_held_elsewhere(&root) || (lacks_groups && root == "groups"))
        };
        Self {
            outdated: false,
            claims_elsewhere: provider.claims_read.iter().any(is_elsewhere),
            roles_elsewhere: is_elsewhere(&provider.roles_claim),
            only_roles: provider.only_roles.clone(),
        }
    }
}

impl Identity {
    /// Whether a value that this claim lacks here is one that the user does not have.
    pub fn knows_claim(&self, name: &ClaimName) -> bool {
        let may_be_missing = |root: &str| {
            let dropped = root == "email" && self.email_unverified;
            (dropped || self.gaps.claims_elsewhere) && self.claim(root).is_none()
        };
        !self.gaps.outdated && !name.roots_consulted(self).any(|root| may_be_missing(&root))
    }

    /// Whether it would have `role` if the user did.
    pub fn knows_role(&self, role: &str) -> bool {
        let is_kept = self.gaps.only_roles.as_ref().is_none_or(|all| all.contains(role));
        (is_kept || virtual_groups::is_virtual(role)) && self.knows_all_roles()
    }

    /// Whether it has every role that today's settings give the user.
    pub fn knows_all_roles(&self) -> bool {
        !self.gaps.outdated && !self.gaps.roles_elsewhere
    }

    /// Whether a refresh or a new login may tell more. Neither leaves a session outdated.
    pub fn is_outdated(&self) -> bool {
        self.gaps.outdated
    }
}
