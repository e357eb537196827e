//! Where the sessions of each provider keep what they share: in this process, and in etcd.

use std::rc::Rc;

use crate::config::{Config, ProviderConfig};
use crate::encoding::{Digest, digest};
use crate::provider::Provider;
use crate::runtime::Io;
use crate::store::{Keyspace, Names, Namespace, Store};

/// By provider.
pub struct SessionStorage(Vec<Storage>);

/// Each list has an item for each session secret.
#[derive(Clone, Default)]
pub struct Storage {
    pub local: Rc<[Namespace]>,
    /// Empty without `session.store`.
    pub remote: Rc<[Keyspace]>,
}

impl SessionStorage {
    /// The data belongs to whoever accepts the same cookies, so it survives any other change to
    /// the configuration.
    pub fn new(io: &Rc<Io>, config: &Config, secrets: &[Digest], store: Option<&Store>) -> Self {
        let Some(session) = &config.session else { return Self(Vec::new()) };
        let (name, site) = (config.name.as_bytes(), config.site().as_bytes());
        let cookie = session.cookie_names.hmac.as_bytes();
        // Instances that share a domain share their sessions, whatever their names.
        let in_process = if session.domain.is_some() { site } else { name };

        let storage = |provider: &Rc<ProviderConfig>| {
            let [issuer, client] = provider.binding();
            let mut local = Vec::new();
            let mut remote = Vec::new();
            for secret in secrets.iter().filter(|_| provider.logs_in()) {
                local.push(Namespace::new(io, &[secret, in_process, issuer, client, cookie]));
                let names =
                    Names::sealed(io, &[&digest(&[secret, name, issuer, client, cookie, site])]);
                remote.extend(store.map(|store| Keyspace::new(store.etcd.clone(), names)));
            }
            Storage { local: local.into(), remote: remote.into() }
        };
        Self(config.providers.iter().map(storage).collect())
    }

    pub fn all(&self) -> impl Iterator<Item = &Storage> {
        self.0.iter()
    }

    pub fn of(&self, provider: &Provider) -> Storage {
        self.0.get(provider.index).cloned().unwrap_or_default()
    }
}
