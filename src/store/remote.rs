//! The etcd of one configuration.

use std::rc::Rc;

use super::etcd::Etcd;
use super::namespace::Namespace;
use crate::config::Config;
use crate::encoding::{Digest, digest};
use crate::runtime::Io;

pub struct Store {
    pub etcd: Rc<Etcd>,
    /// Tells it from another etcd, of which this process may have notes too.
    pub address: Digest,
}

impl Store {
    pub fn new(io: &Rc<Io>, config: &Config) -> Option<Self> {
        let store = config.session.as_ref()?.store.as_ref()?;
        let urls = store.members().iter().map(|url| url.as_str().as_bytes());
        let address = digest(&urls.chain([store.cluster.as_bytes()]).collect::<Vec<_>>());
        // Instances of one site take turns with one log, so each must hear what the other finds.
        let owner = if config.site().is_empty() { &config.name } else { config.site() };
        let status = Namespace::plain(io, &[b"store", owner.as_bytes(), &address]);
        Some(Self { etcd: Rc::new(Etcd::new(io, Rc::new(store.clone()), status)), address })
    }
}
