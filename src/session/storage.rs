//! Where the sessions of each provider keep what they share: in this process, and in etcd.

use std::rc::Rc;

use crate::config::{Config, ProviderConfig, StoreConfig};
use crate::encoding::{Digest, digest};
use crate::provider::Provider;
use crate::runtime::Io;
use crate::store::{Etcd, Keyspace, Names, Namespace};

/// By provider.
pub struct SessionStorage(Vec<Storage>);

/// Each list has an item for each session secret.
#[derive(Clone, Default)]
pub struct Storage {
    pub local: Rc<[Namespace]>,
    /// Empty without `session.store`.
    pub remote: Rc<[Rc<Remote>]>,
}

pub struct Remote {
    pub keyspace: Keyspace,
    /// Where this process notes how far it has followed the keyspace.
    pub progress: Namespace,
}

impl SessionStorage {
    /// The data belongs to whoever accepts the same cookies, so it survives any other change to
    /// the configuration.
    pub fn new(io: &Rc<Io>, config: &Config, secrets: &[Digest]) -> Self {
        let Some(session) = &config.session else { return Self(Vec::new()) };
        let name = config.name.as_bytes();
        let cookie = session.cookie_names.hmac.as_bytes();
        let site = session.domain.as_ref().or(config.base_url.as_ref().map(|base| &base.host));
        let site = site.map_or(&b""[..], |name| name.as_bytes());
        let store = session.store.as_ref().map(|store| {
            let address = address_of(store);
            let status = Namespace::new(io, &[&secrets.concat(), name, &address]);
            (Rc::new(Etcd::new(io, Rc::new(store.clone()), status)), address)
        });

        let storage = |provider: &Rc<ProviderConfig>| {
            let [issuer, client] = provider.binding();
            let mut local = Vec::new();
            let mut remote = Vec::new();
            for secret in secrets.iter().filter(|_| provider.logs_in()) {
                local.push(Namespace::new(io, &[secret, name, issuer, client, cookie]));
                if let Some((etcd, address)) = &store {
                    let owner = digest(&[secret, name, issuer, client, cookie, site]);
                    let keyspace = Keyspace::new(etcd.clone(), Names::sealed(io, &[&owner]));
                    let progress = Namespace::new(io, &[&owner, address]);
                    remote.push(Rc::new(Remote { keyspace, progress }));
                }
            }
            Storage { local: local.into(), remote: remote.into() }
        };
        Self(config.providers.iter().map(storage).collect())
    }

    pub fn of(&self, provider: &Provider) -> Storage {
        self.0.get(provider.index).cloned().unwrap_or_default()
    }
}

fn address_of(store: &StoreConfig) -> Digest {
    let urls = store.members().iter().map(|url| url.as_str().as_bytes());
    digest(&urls.chain([store.cluster.as_bytes()]).collect::<Vec<_>>())
}
