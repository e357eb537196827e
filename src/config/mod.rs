//! Plugin JSON to checked settings.
//!
//! A type named `...Settings` holds keys as they were parsed. The `...Config` of the same name is
//! made from it only by checking it, and adds what follows from the keys.

mod api_keys;
mod assertion;
mod check;
mod claim_use;
pub mod cluster;
mod credentials;
mod filter_state;
mod headers;
mod impersonation;
mod lists;
mod mcp;
mod networks;
mod oauth_server;
mod pages;
mod path_pattern;
mod paths;
pub mod presets;
mod provider;
mod read;
mod requirement;
mod resource;
mod revocation;
mod routes;
mod secret;
mod session;
mod settings;
mod store;

use std::ops::Deref;
use std::rc::Rc;

use serde_json::Value;

pub use api_keys::ApiKeyConfig;
#[cfg(not(target_arch = "wasm32"))]
pub use api_keys::Timestamp;
pub use assertion::AssertionConfig;
pub use claim_use::ClaimUse;
pub use credentials::{BasicAuth, CertificateUser, ClientCertificates, TokenSource};
pub use filter_state::{StateEntry, StateValue};
pub use headers::{Header, HeaderPattern, HeaderValue, Headers};
pub use impersonation::Impersonation;
pub use mcp::{Mcp, Primitive, Unnamed};
pub use networks::Networks;
pub use oauth_server::OauthServer;
pub use pages::{PageConfig, Text};
pub use path_pattern::{PathPattern, Segment};
pub use paths::{Endpoint, OauthEndpoint, Paths};
pub use provider::{
    AssertionAudience, ClientAuth, Endpoints, GroupsApi, JwtCheck, Kind, LogoutValue, Opaque,
    ProviderConfig, ResponseMode, TokenRequest,
};
#[cfg(all(feature = "cli", not(target_arch = "wasm32")))]
pub use read::Document;
pub use requirement::{Condition, CredentialKind, Node, Requirement, Verdict, Wanted};
pub use resource::{authorization_servers, metadata_path};
pub use revocation::{Revocation, WhenUnknown};
pub use routes::{Access, Route, StepUp, each};
pub use secret::{Environment, Secret};
pub use session::{EnvoyImport, SameSite, SessionConfig};
pub use settings::{
    ForeignTokens, OtherHosts, Settings, SignatureEngine, SpaVerifier, Unauthenticated,
};
pub use store::StoreConfig;

use self::read::Check;
use crate::encoding::Digest;

/// All settings, checked. The parts that have a checked type of their own have moved out of
/// `settings`.
pub struct Config {
    settings: Settings,
    pub providers: Vec<Rc<ProviderConfig>>,
    pub session: Option<Rc<SessionConfig>>,
    pub basic_auth: Option<Rc<BasicAuth>>,
    pub api_keys: Option<Rc<ApiKeyConfig>>,
    pub assertion: Option<Rc<AssertionConfig>>,
    pub claim_use: Rc<ClaimUse>,
    /// Whether a route or a requirement names networks.
    pub reads_client_address: bool,
    /// A digest of the settings as written.
    pub fingerprint: Digest,
}

impl Deref for Config {
    type Target = Settings;

    fn deref(&self) -> &Settings {
        &self.settings
    }
}

impl Config {
    /// The domain or host that the session's cookies are for, if that is fixed.
    pub fn site(&self) -> &str {
        let domain = self.session.as_ref().and_then(|session| session.domain.as_ref());
        domain.or(self.base_url.as_ref().map(|base| &base.host)).map_or("", String::as_str)
    }

    pub fn from_json(json: &[u8], environment: Environment) -> Check<Self> {
        Self::new(read::Document::from_json(json)?.0, environment)
    }

    pub fn new(mut document: Value, environment: Environment) -> Check<Self> {
        presets::apply(&mut document)?;
        check::complete(read::typed(&document)?, &document, environment)
    }

    /// Only before anything else holds the session's settings.
    #[cfg(not(target_arch = "wasm32"))]
    pub fn remove_store(&mut self) {
        if let Some(session) = self.session.as_mut().and_then(Rc::get_mut) {
            session.settings.store = None;
        }
    }

    /// The names under which passwords, API keys and certificates count as providers.
    pub fn local_providers<'a>(&self) -> impl Iterator<Item = &'a str> {
        let passwords = self.basic_auth.as_ref().map(|_| BasicAuth::PROVIDER);
        let keys = self.api_keys.as_ref().map(|_| ApiKeyConfig::PROVIDER);
        let certificates = self.client_certificates.as_ref().map(|_| ClientCertificates::PROVIDER);
        [passwords, keys, certificates].into_iter().flatten()
    }

    /// The providers that can log users in.
    pub fn login_providers(&self) -> impl Iterator<Item = &ProviderConfig> {
        self.providers.iter().map(Rc::as_ref).filter(|provider| provider.logs_in())
    }

    /// Whether `origin`, the value of an `Origin` header, is in `session.trusted_origins`.
    pub fn trusts_origin(&self, origin: &[u8]) -> bool {
        let trusted = self.session.as_ref().and_then(|session| session.trusted_origins.as_ref());
        trusted.into_iter().flatten().any(|own| own.text.as_bytes() == origin)
    }

    /// Whether no route that looks at credentials is open to every account of `provider`.
    /// `narrows` says whether a requirement keeps some of them out. One in a dry run does not.
    pub fn restricts(&self, provider: &str, narrows: fn(&Requirement, &str) -> bool) -> bool {
        let narrows =
            |require: &Option<Requirement>| require.as_ref().is_some_and(|r| narrows(r, provider));
        // A route's `provider` keeps out only the other providers that log users in, unless
        // the route is a resource.
        let logs_in = self.login_providers().any(|own| own.name == provider);
        let closed = |route: &Route| {
            matches!(route.access, Access::Public | Access::Denied)
                || (narrows(&route.require) && !self.is_dry_run(route))
                || ((logs_in || route.resource.is_some())
                    && route.provider.as_ref().is_some_and(|fixed| fixed != provider))
        };
        (narrows(&self.require) && !self.dry_run)
            || (self.routes.iter().any(Route::matches_all) && self.routes.iter().all(closed))
    }
}
