//! The etcd through which replicas share refreshes and logouts.

use schemars::JsonSchema;
use serde::Deserialize;

use super::cluster;
use super::read::{Check, ensure};
use super::secret::{Environment, Secret};
use crate::http::Url;

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Store")]
pub struct StoreConfig {
    /// etcd's client URL, or a list with one for each member.
    pub etcd: Members,
    /// The Envoy cluster for its calls. `{host}` and `{port}` are filled in from the URL called.
    #[serde(default = "cluster::istio")]
    pub cluster: String,
    /// An etcd user who may read and write the keys that start with `oidc-gate/`.
    pub user: Option<String>,
    /// The password of `user`.
    pub password: Option<Secret>,
    /// Exchange logouts with replicas of release 0.2.0, and honour those that they stored. Turn it
    /// off once none has run for `lifetime_s`, and at least 7 days.
    #[serde(default = "yes")]
    pub shares_with_0_2: bool,
}

fn yes() -> bool {
    true
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(
    untagged,
    expecting = "expected an http or https URL such as http://etcd:2379, or a list of them"
)]
pub enum Members {
    One(Url),
    Several(Vec<Url>),
}

impl StoreConfig {
    pub fn members(&self) -> &[Url] {
        match &self.etcd {
            Members::One(url) => std::slice::from_ref(url),
            Members::Several(urls) => urls,
        }
    }

    pub fn cluster_for(&self, url: &Url) -> String {
        cluster::name(&self.cluster, url)
    }

    pub(super) fn prepare(&mut self, environment: Environment) -> Check {
        ensure((1..=7).contains(&self.members().len()), "etcd", "expected 1 to 7 members")?;
        ensure(
            self.members().iter().all(|url| url.query().is_empty()),
            "etcd",
            "expected a URL without a query",
        )?;
        ensure(!self.cluster.trim().is_empty(), "cluster", "is empty")?;
        ensure(self.user.as_deref() != Some(""), "user", "is empty")?;
        ensure(
            self.user.is_some() == self.password.is_some(),
            "",
            "user and password need each other",
        )?;
        if let Some(password) = &mut self.password {
            password.resolve("password", environment)?;
        }
        Ok(())
    }
}
