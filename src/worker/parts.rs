//! Builds a worker's parts from the settings, and hands each the others that it uses.

use std::rc::Rc;

use crate::config::Config;
use crate::credential::{BearerTokens, Certificates, CredentialCache, Passwords, Sessions};
use crate::encoding::Digest;
use crate::error::Result;
use crate::flow::{
    Account, Admission, Authenticator, BackchannelLogout, Callback, ClientConfig, CrossOrigin,
    Dispatcher, Forwarder, FrontchannelLogout, Guard, Login, Logout, Refusals, Routing,
    SinglePageApps,
};
use crate::identity::IdentityBuilder;
use crate::policy::IdentityHeaders;
use crate::provider::Providers;
use crate::runtime::{Io, SingleFlight};
use crate::session::cookie::CookieKeys;
use crate::session::{Logouts, Refresher, ReturnPaths, SessionStorage};

/// The parts that several flows, or the worker's driver, use.
pub struct Parts {
    pub io: Rc<Io>,
    pub config: Rc<Config>,
    pub routing: Rc<Routing>,
    pub providers: Rc<Providers>,
    pub headers: Rc<IdentityHeaders>,
    pub logouts: Rc<Logouts>,
    storage: Rc<SessionStorage>,
    identities: Rc<IdentityBuilder>,
    cache: Rc<CredentialCache>,
}

impl Parts {
    pub(super) fn new(io: Rc<Io>, config: Rc<Config>) -> Result<Self> {
        let secrets = config.session.iter().flat_map(|session| &session.secrets);
        let keys: Rc<[CookieKeys]> =
            secrets.map(|secret| CookieKeys::derive(secret.expose())).collect::<Result<_>>()?;
        let shared_secrets: Vec<Digest> = keys.iter().map(|keys| keys.shared).collect();

        let providers = Rc::new(Providers::new(&io, &config, &shared_secrets)?);
        let storage = Rc::new(SessionStorage::new(&io, &config, &shared_secrets));
        let logouts = Rc::new(Logouts::new(&io, &config, &providers, &storage));
        let budget = usize::from(config.cache_mb) * 1_000_000;
        Ok(Self {
            routing: Rc::new(Routing::new(io.clone(), config.clone(), keys)),
            headers: Rc::new(IdentityHeaders::new(&config)),
            identities: Rc::new(IdentityBuilder::new(&config)),
            cache: Rc::new(CredentialCache::new(&io, logouts.clone(), budget)?),
            io,
            config,
            providers,
            logouts,
            storage,
        })
    }

    pub(super) fn flows(&self) -> Dispatcher {
        let Self { io, config, routing, providers, logouts, identities, .. } = self;
        let sessions = Rc::new(self.sessions());
        let cross_origin =
            Rc::new(CrossOrigin { config: config.clone(), routing: routing.clone() });
        let authenticator = Rc::new(self.authenticator(sessions.clone(), cross_origin.clone()));
        let admission =
            Rc::new(Admission { config: config.clone(), identities: identities.clone() });
        let return_paths = Rc::new(ReturnPaths(self.storage.clone()));
        let login = Rc::new(Login {
            config: config.clone(),
            routing: routing.clone(),
            providers: providers.clone(),
            return_paths: return_paths.clone(),
        });
        let client_config =
            Rc::new(ClientConfig { routing: routing.clone(), providers: providers.clone() });

        Dispatcher {
            io: io.clone(),
            config: config.clone(),
            routing: routing.clone(),
            cross_origin,
            refusals: Refusals { config: config.clone() },
            guard: Guard {
                io: io.clone(),
                config: config.clone(),
                routing: routing.clone(),
                authenticator: authenticator.clone(),
                admission: admission.clone(),
                identities: identities.clone(),
                login: login.clone(),
                forwarder: Forwarder { config: config.clone(), headers: self.headers.clone() },
            },
            callback: Callback {
                config: config.clone(),
                routing: routing.clone(),
                providers: providers.clone(),
                sessions: sessions.clone(),
                logouts: logouts.clone(),
                return_paths,
            },
            logout: Logout {
                config: config.clone(),
                routing: routing.clone(),
                sessions: sessions.clone(),
                logouts: logouts.clone(),
            },
            backchannel: BackchannelLogout {
                io: io.clone(),
                providers: providers.clone(),
                logouts: logouts.clone(),
            },
            frontchannel: FrontchannelLogout {
                routing: routing.clone(),
                providers: providers.clone(),
                sessions: sessions.clone(),
                logouts: logouts.clone(),
            },
            account: Account {
                config: config.clone(),
                providers: providers.clone(),
                routing: routing.clone(),
                authenticator,
                admission,
                sessions,
                login: login.clone(),
            },
            spa: SinglePageApps {
                config: config.clone(),
                routing: routing.clone(),
                client_config: client_config.clone(),
            },
            login,
            client_config,
        }
    }

    fn sessions(&self) -> Sessions {
        Sessions {
            providers: self.providers.clone(),
            logouts: self.logouts.clone(),
            refresher: Refresher::new(self.storage.clone()),
            identities: self.identities.clone(),
            cache: self.cache.clone(),
        }
    }

    fn authenticator(
        &self,
        sessions: Rc<Sessions>,
        cross_origin: Rc<CrossOrigin>,
    ) -> Authenticator {
        let Self { io, config, identities, cache, .. } = self;
        let tokens = BearerTokens {
            io: io.clone(),
            providers: self.providers.clone(),
            logouts: self.logouts.clone(),
            identities: identities.clone(),
            cache: cache.clone(),
            lookups: SingleFlight::default(),
        };
        let passwords = config
            .basic_auth
            .as_ref()
            .map(|own| Passwords::new(io.clone(), own.clone(), identities.clone(), cache.clone()));
        let certificates = config.client_certificates.as_ref().map(|own| Certificates {
            io: io.clone(),
            user: own.user,
            identities: identities.clone(),
        });
        let (config, routing) = (config.clone(), self.routing.clone());
        Authenticator { config, routing, cross_origin, tokens, passwords, sessions, certificates }
    }
}
