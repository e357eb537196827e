//! Builds each flow, and hands it the parts that it uses.

use std::rc::Rc;

use super::parts::Parts;
use crate::credential::{ApiKeys, BearerTokens, Certificates, Passwords};
use crate::flow::endpoints::{Account, ClientConfig, Readiness, Resources, SinglePageApps};
use crate::flow::guard::{Admission, Authenticator, Forwarder, Guard, SharedGateway};
use crate::flow::login::{Callback, Login};
use crate::flow::logout::{
    BackchannelLogout, EndSessions, FrontchannelLogout, Logout, SecurityEvents,
};
use crate::flow::oauth_server::{AuthorizationServer, Clients};
use crate::flow::{CrossOrigin, Dispatcher, FilterState, Refusals};
use crate::runtime::SingleFlight;

pub fn dispatcher(parts: &Parts) -> Dispatcher {
    let Parts { io, config, routing, providers, sessions, revocations, .. } = parts;
    let cross_origin = Rc::new(CrossOrigin { config: config.clone(), routing: routing.clone() });
    let authenticator = Rc::new(authenticator(parts, cross_origin.clone()));
    let admission =
        Rc::new(Admission { config: config.clone(), identities: parts.identities.clone() });
    let login = Rc::new(login(parts));
    let oauth_server = oauth_server(parts).map(Rc::new);
    let resources = Rc::new(Resources { config: config.clone(), routing: routing.clone() });
    let client_config =
        Rc::new(ClientConfig { routing: routing.clone(), providers: providers.clone() });

    Dispatcher {
        guard: Guard {
            io: io.clone(),
            config: config.clone(),
            routing: routing.clone(),
            authenticator: authenticator.clone(),
            admission: admission.clone(),
            identities: parts.identities.clone(),
            login: login.clone(),
            resources: resources.clone(),
            repeats: parts.repeats.clone(),
            forwarder: forwarder(parts),
        },
        end_sessions: EndSessions {
            io: io.clone(),
            config: config.clone(),
            authenticator: authenticator.clone(),
            revocations: revocations.clone(),
        },
        security_events: SecurityEvents {
            io: io.clone(),
            providers: providers.clone(),
            revocations: revocations.clone(),
        },
        readiness: Readiness { providers: providers.clone(), revocations: revocations.clone() },
        account: Account {
            config: config.clone(),
            providers: providers.clone(),
            routing: routing.clone(),
            sessions: sessions.clone(),
            login: login.clone(),
            authenticator,
            admission,
        },
        spa: SinglePageApps {
            config: config.clone(),
            routing: routing.clone(),
            client_config: client_config.clone(),
        },
        callback: callback(parts, oauth_server.clone()),
        logout: logout(parts),
        backchannel: BackchannelLogout {
            io: io.clone(),
            providers: providers.clone(),
            revocations: revocations.clone(),
        },
        frontchannel: frontchannel(parts),
        gateway: gateway(parts),
        filter_state: FilterState::new(config, parts.headers.clone()),
        refusals: Refusals { config: config.clone() },
        io: io.clone(),
        config: config.clone(),
        routing: routing.clone(),
        repeats: parts.repeats.clone(),
        assertions: parts.assertions.clone(),
        cross_origin,
        login,
        client_config,
        resources,
        oauth_server,
    }
}

fn authenticator(parts: &Parts, cross_origin: Rc<CrossOrigin>) -> Authenticator {
    let Parts { io, config, identities, cache, .. } = parts;
    let passwords = |own| Passwords::new(io.clone(), own, identities.clone(), cache.clone());
    let api_keys = |config| ApiKeys {
        io: io.clone(),
        config,
        identities: identities.clone(),
        revocations: parts.config.operators().map(|_| parts.revocations.clone()),
    };
    let certificates = |user| Certificates {
        io: io.clone(),
        user,
        identities: identities.clone(),
        reads_expiry: config.assertion.is_some(),
    };
    Authenticator {
        config: config.clone(),
        routing: parts.routing.clone(),
        cross_origin,
        tokens: BearerTokens {
            io: io.clone(),
            providers: parts.providers.clone(),
            revocations: parts.revocations.clone(),
            identities: identities.clone(),
            cache: cache.clone(),
            lookups: SingleFlight::default(),
        },
        passwords: config.basic_auth.clone().map(passwords),
        api_keys: config.api_keys.clone().map(api_keys),
        sessions: parts.sessions.clone(),
        grants: parts.grants.clone(),
        certificates: config.client_certificates.as_ref().map(|own| certificates(own.user)),
        #[cfg(not(target_arch = "wasm32"))]
        assumed: Default::default(),
    }
}

fn forwarder(parts: &Parts) -> Forwarder {
    Forwarder {
        config: parts.config.clone(),
        routing: parts.routing.clone(),
        headers: parts.headers.clone(),
        assertions: parts.assertions.clone(),
    }
}

fn gateway(parts: &Parts) -> SharedGateway {
    SharedGateway {
        io: parts.io.clone(),
        config: parts.config.clone(),
        routing: parts.routing.clone(),
        headers: parts.headers.clone(),
    }
}

fn login(parts: &Parts) -> Login {
    Login {
        config: parts.config.clone(),
        routing: parts.routing.clone(),
        providers: parts.providers.clone(),
        return_paths: parts.return_paths.clone(),
    }
}

fn oauth_server(parts: &Parts) -> Option<AuthorizationServer> {
    Some(AuthorizationServer {
        clients: Clients::new(parts.io.clone(), parts.config.oauth_server.clone()?),
        config: parts.config.clone(),
        routing: parts.routing.clone(),
        grants: parts.grants.clone(),
    })
}

fn callback(parts: &Parts, oauth_server: Option<Rc<AuthorizationServer>>) -> Callback {
    Callback {
        oauth_server,
        config: parts.config.clone(),
        routing: parts.routing.clone(),
        providers: parts.providers.clone(),
        sessions: parts.sessions.clone(),
        revocations: parts.revocations.clone(),
        return_paths: parts.return_paths.clone(),
    }
}

fn logout(parts: &Parts) -> Logout {
    Logout {
        config: parts.config.clone(),
        routing: parts.routing.clone(),
        sessions: parts.sessions.clone(),
        revocations: parts.revocations.clone(),
    }
}

fn frontchannel(parts: &Parts) -> FrontchannelLogout {
    FrontchannelLogout {
        routing: parts.routing.clone(),
        providers: parts.providers.clone(),
        sessions: parts.sessions.clone(),
        revocations: parts.revocations.clone(),
    }
}
