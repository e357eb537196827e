//! What an identity is not sure of. A claim or role that it has is always true of the user, but
//! one that it lacks may only have been left out.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::caller::Identity;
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
    /// The roles are among those, or a later name in `roles_claim` has one that a `not` asks about.
    pub roles_elsewhere: bool,
    /// With `only_mapped_roles`, the roles that were not dropped.
    pub only_roles: Option<Rc<BTreeSet<String>>>,
}

/// What an identity's claims were read from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Basis {
    /// All that the settings gather at a login.
    Session,
    /// A bearer token, or what introspection says of it.
    Token,
    /// What userinfo says of a bearer token's holder.
    Userinfo,
}

impl Gaps {
    pub fn in_claims(provider: &ProviderConfig, claims: &Claims, basis: Basis) -> Self {
        let may_lack = |name: &ClaimName| may_lack(name, provider, claims, basis);
        Self {
            outdated: false,
            claims_elsewhere: provider.claims_read.iter().any(may_lack),
            roles_elsewhere: may_lack(&provider.roles_claim),
            only_roles: provider.only_roles.clone(),
        }
    }
}

/// Whether the provider may have values for `name` that `claims` lack. A user can choose to send a
/// bearer token in place of a session, and so must gain nothing by what only sessions gather.
fn may_lack(name: &ClaimName, provider: &ProviderConfig, claims: &Claims, basis: Basis) -> bool {
    if name.roots().any(|root| claims.is_held_elsewhere(&root)) {
        return true;
    }
    if basis == Basis::Session {
        return false;
    }
    let is_absent = |root: &str| !claims.0.contains_key(root);
    if basis == Basis::Token && provider.uses_userinfo() && name.roots().all(|own| is_absent(&own))
    {
        return true;
    }
    let mut added = provider.access_token_roots();
    added.extend(provider.fetch_groups.then(|| "groups".into()));
    name.roots().any(|root| is_absent(&root) && added.iter().any(|own| *own == root))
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
