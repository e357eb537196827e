//! Plugin JSON to checked settings. The doc comments on the fields become the JSON Schema.

mod assertion;
mod check;
mod claim_use;
pub mod cluster;
mod credentials;
mod filter_state;
mod headers;
mod pages;
mod paths;
pub mod presets;
mod provider;
mod read;
mod requirement;
mod resource;
mod routes;
mod secret;
mod session;
mod store;

use std::rc::Rc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

pub use assertion::AssertionConfig;
pub use claim_use::ClaimUse;
pub use credentials::{BasicAuth, CertificateUser, ClientCertificates, TokenSource};
pub use filter_state::{StateEntry, StateValue};
pub use headers::{HeaderValue, Headers};
pub use pages::{PageConfig, Text};
pub use paths::{Endpoint, Paths};
pub use provider::{
    AssertionAudience, ClientAuth, Endpoints, JwtCheck, Kind, LogoutValue, Opaque, ProviderConfig,
    TokenRequest,
};
#[cfg(all(feature = "cli", not(target_arch = "wasm32")))]
pub use read::Document;
pub use requirement::{Impersonation, Requirement};
pub use resource::{authorization_servers, metadata_path};
pub use routes::{Access, Route, StepUp, each};
pub use secret::{Environment, Secret};
pub use session::{EnvoyImport, SameSite, SessionConfig};
pub use store::StoreConfig;

use self::read::{Check, ConfigError};
use crate::encoding::{Digest, digest};
use crate::http::{HostPattern, Origin, Url};

/// The configuration of the oidc-gate filter.
#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// For editors. The filter ignores it.
    #[serde(rename = "$schema")]
    _schema: Option<String>,
    /// Names this instance: it starts the names of its metrics and filter state. Give each instance
    /// in one Envoy its own.
    pub name: String,
    /// The origin that browsers see, such as `https://app.example.com`. It starts the redirect URI,
    /// and makes cookies `Secure` if it is `https`. Default: the request's scheme and host.
    pub base_url: Option<Rc<Origin>>,
    /// The hosts that this instance serves, such as `app.example.com` or `*.example.com`. A login
    /// or logout may also return to them. Default: any host.
    pub allowed_hosts: Vec<HostPattern>,
    /// What a request for a host outside `allowed_hosts` gets.
    pub other_hosts: OtherHosts,
    /// Without `base_url`, take the origin from `X-Forwarded-Proto` and `X-Forwarded-Host`.
    pub trust_proxy: bool,
    /// The identity providers. One with a `client_id` logs users in; any other only has its bearer
    /// tokens accepted.
    pub providers: Vec<Rc<ProviderConfig>>,
    /// The session cookies. Needed when a provider logs users in.
    pub session: Option<Rc<SessionConfig>>,
    /// The paths that the filter answers itself.
    pub paths: Paths,
    /// Where the provider sends the browser after a logout. Register it there. Default: the page at
    /// `paths.signed_out`.
    pub post_logout_url: Option<Url>,
    /// The redirect URIs that `paths.spa_token` redeems codes for.
    pub spa_redirect_uris: Vec<Url>,
    /// Whether `paths.spa_token` insists on a PKCE `codeVerifier`.
    pub spa_verifier: SpaVerifier,
    /// Where bearer tokens are looked for, in order. Each entry names one place. Default:
    /// `Authorization: Bearer`.
    pub tokens: Vec<TokenSource>,
    /// What happens to a bearer token that belongs to none of the providers.
    pub foreign_tokens: ForeignTokens,
    /// Accept the passwords of an htpasswd file.
    pub basic_auth: Option<Rc<BasicAuth>>,
    /// Accept the client certificates that the listener has validated. `{}` turns this on.
    pub client_certificates: Option<ClientCertificates>,
    /// The headers that tell the app who is calling, each with a claim or a variable such as
    /// `$user`. Default: `x-forwarded-user`, `x-forwarded-email` and `x-forwarded-groups`.
    pub headers: Headers,
    /// A signed identity for the app, which `headers` passes on as `$assertion`.
    pub assertion: Option<Rc<AssertionConfig>>,
    /// What is put into Envoy's filter state: any of `outcome`, `user`, `provider`, `impersonator`,
    /// `error`, `roles` and `claims.NAME`. `outcome` is always there. Default: the first five.
    #[schemars(with = "Vec<String>")]
    pub filter_state: Vec<StateEntry>,
    /// How the filter's own pages look.
    pub pages: PageConfig,
    /// Who may reach what. The first match wins, and a request that matches none needs a
    /// credential.
    pub routes: Rc<[Route]>,
    /// What every user must meet, on top of a route's own `require`. All of its keys must be met.
    pub require: Option<Requirement>,
    /// What a request without a credential gets.
    pub unauthenticated: Unauthenticated,
    /// Let CORS preflights through to the app without a credential.
    pub allow_cors_preflight: bool,
    /// Add roles such as `system:authenticated`, and call an anonymous user `system:anonymous`.
    pub virtual_groups: bool,
    /// Who may act as whom, with `Impersonate-User`.
    pub impersonation: Vec<Impersonation>,
    /// Seconds of leeway when a token's times are checked, at most 3600. It never delays a refresh.
    pub clock_skew_s: u32,
    /// Megabytes, on each worker thread, for remembering credentials that have been checked.
    pub cache_mb: u16,
    /// Where signatures are checked.
    pub signatures: SignatureEngine,
    /// Make an address that sends many forged tokens wait for its new tokens to be checked.
    pub slow_bad_signatures: bool,
    /// A digest of these settings as written.
    #[serde(skip)]
    pub fingerprint: Digest,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Unauthenticated {
    /// A browser that opens a page is sent to log in, and the rest get 401.
    Auto,
    /// Everything but gRPC is sent to log in.
    Redirect,
    /// Always 401.
    Challenge,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ForeignTokens {
    /// It gets 401.
    Refuse,
    /// It is the app's own: it is passed on unchecked, and the session decides.
    Ignore,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SpaVerifier {
    /// A body without one gets 400.
    Required,
    /// For an app that does not use PKCE. Whoever steals a code can then redeem it.
    Optional,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum OtherHosts {
    /// 400, apart from public routes and back-channel logouts.
    Refuse,
    /// It passes unchecked, on every path, without forged identity headers.
    Pass,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SignatureEngine {
    /// In the wasm module.
    Vm,
    /// By Envoy, for RSA PKCS#1 and ECDSA. This is faster where most tokens are new.
    Host,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            _schema: None,
            name: "oidc_gate".into(),
            base_url: None,
            allowed_hosts: Vec::new(),
            other_hosts: OtherHosts::Refuse,
            trust_proxy: false,
            providers: Vec::new(),
            session: None,
            paths: Paths::default(),
            post_logout_url: None,
            spa_redirect_uris: Vec::new(),
            spa_verifier: SpaVerifier::Required,
            tokens: vec![TokenSource::authorization()],
            foreign_tokens: ForeignTokens::Refuse,
            basic_auth: None,
            client_certificates: None,
            headers: Headers::default(),
            assertion: None,
            filter_state: StateEntry::defaults(),
            pages: PageConfig::default(),
            routes: Rc::default(),
            require: None,
            unauthenticated: Unauthenticated::Auto,
            allow_cors_preflight: false,
            virtual_groups: false,
            impersonation: Vec::new(),
            clock_skew_s: 60,
            cache_mb: 54,
            signatures: SignatureEngine::Vm,
            slow_bad_signatures: true,
            fingerprint: Digest::default(),
        }
    }
}

impl Config {
    pub fn from_json(json: &[u8], environment: Environment) -> Check<Self> {
        Self::new(read::Document::from_json(json)?.0, environment)
    }

    pub fn new(mut document: Value, environment: Environment) -> Check<Self> {
        presets::apply(&mut document)?;
        let mut config: Self = read::typed(&document)?;
        let written = document.get("providers").and_then(Value::as_array).into_iter().flatten();
        for (provider, written) in config.providers.iter_mut().zip(written) {
            unshared(provider)?.fingerprint = digest(&[written.to_string().as_bytes()]);
        }
        config.fingerprint = digest(&[document.to_string().as_bytes()]);
        check::complete(&mut config, environment)?;
        Ok(config)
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

    /// The OAuth protected resources, as often as routes name them.
    pub fn resources(&self) -> impl Iterator<Item = &Url> {
        self.routes.iter().filter_map(|route| route.resource.as_ref())
    }

    /// The site's requirement and those of all routes.
    pub fn requirements(&self) -> impl Iterator<Item = &Requirement> {
        self.require.iter().chain(self.routes.iter().filter_map(|route| route.require.as_ref()))
    }

    /// Whether no route that looks at credentials is open to every account of `provider`.
    /// `narrows` says whether a requirement keeps some of them out.
    pub fn restricts(&self, provider: &str, narrows: fn(&Requirement, &str) -> bool) -> bool {
        let narrows =
            |require: &Option<Requirement>| require.as_ref().is_some_and(|r| narrows(r, provider));
        // A route's `provider` keeps out only the other providers that log users in, unless
        // the route is a resource.
        let logs_in = self.login_providers().any(|own| own.name == provider);
        let closed = |route: &Route| {
            route.access == Access::Public
                || narrows(&route.require)
                || ((logs_in || route.resource.is_some())
                    && route.provider.as_ref().is_some_and(|fixed| fixed != provider))
        };
        narrows(&self.require)
            || (self.routes.iter().any(Route::matches_all) && self.routes.iter().all(closed))
    }
}

/// Parts of the settings are shared with whatever uses them, but only once they are prepared.
fn unshared<T>(part: &mut Rc<T>) -> Check<&mut T> {
    Rc::get_mut(part).ok_or_else(|| ConfigError::new("", "a setting is already in use"))
}
