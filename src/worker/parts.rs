//! Builds the parts that own a worker's state, from the settings.

use std::rc::Rc;

use crate::config::Config;
use crate::credential::{CredentialCache, Grants, Sessions};
use crate::encoding::Digest;
use crate::error::Result;
use crate::flow::Routing;
use crate::flow::guard::Repeats;
use crate::identity::IdentityBuilder;
use crate::policy::{Assertions, IdentityHeaders};
use crate::provider::Providers;
use crate::revocation::Revocations;
use crate::runtime::Io;
use crate::session::cookie::CookieKeys;
use crate::session::grant::Ledger;
use crate::session::{Refresher, ReturnPaths, SessionStorage};
use crate::store::Store;

/// Only the worker and its driver see this. A flow gets the parts that it uses.
pub struct Parts {
    pub io: Rc<Io>,
    pub config: Rc<Config>,
    pub routing: Rc<Routing>,
    pub providers: Rc<Providers>,
    pub headers: Rc<IdentityHeaders>,
    pub revocations: Rc<Revocations>,
    pub repeats: Rc<Repeats>,
    pub(super) sessions: Rc<Sessions>,
    pub(super) grants: Rc<Grants>,
    pub(super) return_paths: Rc<ReturnPaths>,
    pub identities: Rc<IdentityBuilder>,
    pub(super) cache: Rc<CredentialCache>,
    pub(super) assertions: Option<Rc<Assertions>>,
}

impl Parts {
    pub(super) fn new(io: Rc<Io>, config: Rc<Config>) -> Result<Self> {
        let secrets = config.session.iter().flat_map(|session| &session.secrets);
        let keys: Rc<[CookieKeys]> =
            secrets.map(|secret| CookieKeys::derive(secret.expose())).collect::<Result<_>>()?;
        let shared_secrets: Vec<Digest> = keys.iter().map(|keys| keys.shared).collect();
        let budget = usize::from(config.cache_mb) * 1_000_000;

        let providers = Rc::new(Providers::new(&io, &config, &shared_secrets)?);
        let store = Store::new(&io, &config);
        let storage = Rc::new(SessionStorage::new(&io, &config, &shared_secrets, store.as_ref()));
        let revocations = Rc::new(Revocations::new(&io, &config, &shared_secrets, store.as_ref()));
        let identities = Rc::new(IdentityBuilder::new(&config));
        let cache = Rc::new(CredentialCache::new(&io, revocations.clone(), budget)?);
        let sessions = Rc::new(Sessions {
            providers: providers.clone(),
            revocations: revocations.clone(),
            refresher: Refresher::new(storage.clone()),
            identities: identities.clone(),
            cache: cache.clone(),
        });
        let assertions = Assertions::new(&io, &config, budget)?.map(Rc::new);

        Ok(Self {
            routing: Rc::new(Routing::new(io.clone(), config.clone(), keys)),
            headers: Rc::new(IdentityHeaders::new(&config)),
            repeats: Rc::new(Repeats::new(io.clone(), &config)),
            grants: Rc::new(Grants { sessions: sessions.clone(), ledger: Ledger(storage.clone()) }),
            return_paths: Rc::new(ReturnPaths(storage)),
            io,
            config,
            providers,
            revocations,
            sessions,
            identities,
            cache,
            assertions,
        })
    }
}
