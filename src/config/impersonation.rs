//! Who may act as whom.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::Deserialize;

use super::lists::check_list;
use super::read::{Check, ensure};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Impersonation {
    /// The caller needs one of these roles.
    #[schemars(with = "Vec<String>")]
    pub roles: BTreeSet<String>,
    /// Whom the caller may act as. A name may end in `*`.
    pub users: Vec<String>,
    /// The roles of the new identity.
    #[serde(default)]
    pub grant_roles: Vec<String>,
}

impl Impersonation {
    pub(super) fn check(&self) -> Check {
        check_list(Some(&self.roles), "roles")?;
        check_list(Some(&self.users), "users")?;
        let plain = |user: &String| !user.strip_suffix('*').unwrap_or(user).contains('*');
        ensure(self.users.iter().all(plain), "users", "* may stand only at the end")
    }
}
