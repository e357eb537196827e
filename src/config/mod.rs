//! Plugin JSON to checked settings. The doc comments on the fields become the JSON Schema.

mod claim_use;
pub mod cluster;
mod credentials;
mod headers;
mod paths;
pub mod presets;
mod provider;
mod read;
mod requirement;
mod routes;
mod secret;
mod session;
mod store;

use std::rc::Rc;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

pub use claim_use::ClaimUse;
pub use credentials::{BasicAuth, CertificateUser, ClientCertificates, TokenSource};
pub use headers::{HeaderValue, Headers};
pub use paths::{Endpoint, Paths};
pub use provider::{
    AssertionAudience, ClientAuth, Endpoints, JwtCheck, Kind, LogoutValue, Opaque, ProviderConfig,
    TokenRequest,
};
#[cfg(all(feature = "cli", not(target_arch = "wasm32")))]
pub use read::Document;
pub use requirement::{Impersonation, Requirement};
pub use routes::{Access, Route, StepUp, each};
pub use secret::{Environment, Secret};
pub use session::{EnvoyImport, SameSite, SessionConfig};
pub use store::StoreConfig;

use self::read::{Check, ConfigError, ensure, nearest};
use crate::encoding::digest;
use crate::http::{HostPattern, Origin, Url};

/// The configuration of the oidc-gate filter.
#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// For editors. The filter ignores it.
    #[serde(rename = "$schema")]
    _schema: Option<String>,
    /// Starts the names of metrics and filter state, and keeps shared data apart.
    pub name: String,
    /// The origin that browsers see. Without it, the request's scheme and authority.
    pub base_url: Option<Rc<Origin>>,
    /// The only hosts served, apart from public routes and back-channel logouts.
    pub allowed_hosts: Vec<HostPattern>,
    /// Without `base_url`, take the origin from `X-Forwarded-Proto` and `X-Forwarded-Host`.
    pub trust_proxy: bool,
    /// Who logs users in and vouches for tokens.
    pub providers: Vec<Rc<ProviderConfig>>,
    /// Session cookies. Needed when a provider logs users in.
    pub session: Option<Rc<SessionConfig>>,
    /// The filter's own endpoints.
    pub paths: Paths,
    /// Where the browser ends up after a logout. Without it, the page at `paths.signed_out`.
    pub post_logout_url: Option<Url>,
    /// The redirect URIs that `paths.spa_token` redeems codes for.
    pub spa_redirect_uris: Vec<Url>,
    /// Whether `paths.spa_token` insists on a PKCE `codeVerifier`.
    pub spa_verifier: SpaVerifier,
    /// Where bearer tokens are looked for, in order.
    pub tokens: Vec<TokenSource>,
    /// What happens to a bearer token that belongs to none of the providers.
    pub foreign_tokens: ForeignTokens,
    /// Passwords from an htpasswd file.
    pub basic_auth: Option<Rc<BasicAuth>>,
    /// X.509 client certificates that the listener has validated.
    pub client_certificates: Option<ClientCertificates>,
    /// The headers that tell the app who is calling.
    pub headers: Headers,
    /// Who may reach what. The first match wins.
    pub routes: Rc<[Route]>,
    /// What everyone who is identified must meet, beside a route's own requirement.
    pub require: Option<Requirement>,
    /// What a request without a credential gets.
    pub unauthenticated: Unauthenticated,
    /// Pass CORS preflights on, without identity.
    pub allow_cors_preflight: bool,
    /// Add the `system:` user and roles.
    pub virtual_groups: bool,
    /// Who may act as whom, with `Impersonate-User`.
    pub impersonation: Vec<Impersonation>,
    /// How far a provider's clock may differ when a token's times are checked.
    pub clock_skew_s: u32,
    /// Memory per worker for credentials that have been verified.
    pub cache_mb: u16,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Unauthenticated {
    /// A redirect for navigations, 401 for the rest.
    Auto,
    /// A redirect for everything but gRPC.
    Redirect,
    /// Always 401.
    Challenge,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ForeignTokens {
    /// It gets 401.
    Refuse,
    /// It is the app's own: it is passed on unchecked, and the session decides.
    Ignore,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SpaVerifier {
    /// A body without one gets 400.
    Required,
    /// For an app that does not use PKCE. Whoever steals a code can then redeem it.
    Optional,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            _schema: None,
            name: "oidc_gate".into(),
            base_url: None,
            allowed_hosts: Vec::new(),
            trust_proxy: false,
            providers: Vec::new(),
            session: None,
            paths: Paths::default(),
            post_logout_url: None,
            spa_redirect_uris: Vec::new(),
            spa_verifier: SpaVerifier::Required,
            tokens: vec![TokenSource::Header {
                name: "authorization".into(),
                prefix: "Bearer ".into(),
            }],
            foreign_tokens: ForeignTokens::Refuse,
            basic_auth: None,
            client_certificates: None,
            headers: Headers::default(),
            routes: Rc::default(),
            require: None,
            unauthenticated: Unauthenticated::Auto,
            allow_cors_preflight: false,
            virtual_groups: false,
            impersonation: Vec::new(),
            clock_skew_s: 60,
            cache_mb: 44,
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
        config.prepare_parts(environment)?;
        let claim_use = ClaimUse::new(&config);
        for provider in &mut config.providers {
            let provider = unshared(provider)?;
            provider.session_claims = claim_use.kept_in_session(provider);
            provider.claims_read = claim_use.read_from(provider).cloned().collect();
        }
        config.check_basics()?;
        config.check_providers()?;
        config.check_references()?;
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

    /// The site's requirement and those of all routes.
    pub fn requirements(&self) -> impl Iterator<Item = &Requirement> {
        self.require.iter().chain(self.routes.iter().filter_map(|route| route.require.as_ref()))
    }

    fn prepare_parts(&mut self, environment: Environment) -> Check {
        for (i, provider) in self.providers.iter_mut().enumerate() {
            unshared(provider)?
                .prepare(environment)
                .map_err(|e| e.within(&format!("providers[{i}]")))?;
        }
        let shows_access_token =
            self.headers.shows(&HeaderValue::AccessToken) || self.paths.token_display.is_some();
        if let Some(session) = &mut self.session {
            let keeps = shows_access_token || session.forward_cookies || !session.encrypt;
            unshared(session)?.keeps_access_token = keeps;
            unshared(session)?
                .prepare(self.base_url.as_deref(), environment)
                .map_err(|e| e.within("session"))?;
        }
        if let Some(basic) = &mut self.basic_auth {
            unshared(basic)?.prepare(environment).map_err(|e| e.within("basic_auth"))?;
        }
        self.paths.check().map_err(|e| e.within("paths"))?;
        for (key, path) in [("callback", &self.paths.callback), ("logout", &self.paths.logout)] {
            let reached = self.session.as_ref().is_none_or(|session| session.reaches(path));
            ensure(
                reached,
                &format!("paths.{key}"),
                "must lie within session.path, or it never sees the cookies",
            )?;
        }
        routes::check(&self.routes)
    }

    fn check_basics(&self) -> Check {
        let simple = |b: u8| b.is_ascii_lowercase() || b.is_ascii_digit() || b == b'_';
        let name_is_simple = self.name.starts_with(char::is_alphabetic)
            && !self.name.ends_with('_')
            && self.name.bytes().all(simple);
        ensure(
            name_is_simple,
            "name",
            "expected a name like oidc_gate: lower-case letters and digits, with _ between them",
        )?;
        ensure(self.clock_skew_s <= 3600, "clock_skew_s", "at most 3600")?;
        ensure((1..=1024).contains(&self.cache_mb), "cache_mb", "expected 1 to 1024")?;
        let spa = self.paths.spa_token.is_some();
        ensure(
            !spa || !self.spa_redirect_uris.is_empty(),
            "spa_redirect_uris",
            "paths.spa_token needs it",
        )?;
        ensure(
            self.spa_redirect_uris.iter().all(|uri| uri.path() != self.paths.callback),
            "spa_redirect_uris",
            "must not contain paths.callback, or scripts could redeem the filter's own codes",
        )?;
        for (i, source) in self.tokens.iter().enumerate() {
            if let (TokenSource::Cookie(name), Some(session)) = (source, &self.session) {
                // Only a sealed token can be told from a bare one in the same cookie.
                let names = &session.cookie_names;
                let sealed = session.encrypt && session.import_envoy.is_none();
                let shareable = sealed && [&names.id_token, &names.access_token].contains(&name);
                ensure(
                    shareable || !names.all().contains(&name.as_str()),
                    &format!("tokens[{i}].cookie"),
                    "is a session cookie; only those of the ID and access tokens can also hold a bare \
                     token, and not with import_envoy or \"encrypt\": false",
                )?;
            }
        }
        Ok(())
    }

    fn check_providers(&self) -> Check {
        ensure(
            !self.providers.is_empty()
                || self.basic_auth.is_some()
                || self.client_certificates.is_some(),
            "providers",
            "nobody could be identified: add a provider, basic_auth or client_certificates",
        )?;
        let logs_in = self.login_providers().next().is_some();
        ensure(
            !logs_in || self.session.is_some(),
            "session",
            "is needed when a provider logs users in",
        )?;
        ensure(
            logs_in || self.unauthenticated != Unauthenticated::Redirect,
            "unauthenticated",
            "no provider logs users in, so there is nowhere to redirect to",
        )?;
        for (i, provider) in self.providers.iter().enumerate() {
            let at = |key: &str| format!("providers[{i}]{key}");
            for earlier in self.providers.iter().take(i) {
                ensure(
                    earlier.name != provider.name,
                    &at(".name"),
                    "each provider needs a name of its own",
                )?;
                ensure(
                    !earlier.shares_opaque_tokens_with(provider),
                    &at(".opaque_prefixes"),
                    format!(
                        "a token could be meant for {:?} too; give them different prefixes",
                        earlier.name
                    ),
                )?;
            }
            ensure(
                provider.everyone_welcome || self.restricts(&provider.name),
                &at(""),
                "anyone on the internet can log in here: add a top-level require with users, \
                 roles, email_domains or claims, or set everyone_welcome to true",
            )?;
        }
        Ok(())
    }

    /// Whether no route that looks at credentials is open to every account of `provider`.
    pub fn restricts(&self, provider: &str) -> bool {
        let narrows =
            |require: &Option<Requirement>| require.as_ref().is_some_and(|r| r.narrows(provider));
        // A route's `provider` keeps out only the other providers that log users in.
        let logs_in = self.login_providers().any(|own| own.name == provider);
        let closed = |route: &Route| {
            route.access == Access::Public
                || narrows(&route.require)
                || (logs_in && route.provider.as_ref().is_some_and(|fixed| fixed != provider))
        };
        narrows(&self.require)
            || (self.routes.iter().any(Route::matches_all) && self.routes.iter().all(closed))
    }

    /// Everything that names a provider must name one that exists.
    fn check_references(&self) -> Check {
        let logins: Vec<&str> = self.login_providers().map(|p| p.name.as_str()).collect();
        let all: Vec<&str> = (self.providers.iter().map(|p| p.name.as_str()))
            .chain(self.basic_auth.as_ref().map(|_| BasicAuth::PROVIDER))
            .chain(self.client_certificates.as_ref().map(|_| ClientCertificates::PROVIDER))
            .collect();
        let known = |name: &String, names: &[&str], path: &str| {
            let problem = format!("no such provider here{}", nearest(name, names));
            ensure(names.contains(&name.as_str()), path, problem)
        };
        let requirement = |require: &Option<Requirement>, path: &str| {
            let Some(require) = require else { return Ok(()) };
            require.check().map_err(|e| e.within(path))?;
            let mut names = require.providers.iter().flatten();
            names.try_for_each(|name| known(name, &all, &format!("{path}.providers")))
        };
        requirement(&self.require, "require")?;
        for (i, route) in self.routes.iter().enumerate() {
            requirement(&route.require, &format!("routes[{i}].require"))?;
            if let Some(name) = &route.provider {
                known(name, &logins, &format!("routes[{i}].provider"))?;
            }
        }
        for (i, rule) in self.impersonation.iter().enumerate() {
            rule.check().map_err(|e| e.within(&format!("impersonation[{i}]")))?;
        }
        let Some(import) = self.session.as_ref().and_then(|s| s.import_envoy.as_ref()) else {
            return Ok(());
        };
        let oidc = self.login_providers().filter(|p| p.kind == Kind::Oidc);
        let oidc: Vec<&str> = oidc.map(|p| p.name.as_str()).collect();
        let path = "session.import_envoy.provider";
        match &import.provider {
            Some(name) => known(name, &oidc, path),
            None => {
                ensure(oidc.len() == 1, path, "name the OIDC provider that Envoy's filter used")
            }
        }
    }
}

/// Parts of the settings are shared with whatever uses them, but only once they are prepared.
fn unshared<T>(part: &mut Rc<T>) -> Check<&mut T> {
    Rc::get_mut(part).ok_or_else(|| ConfigError::new("", "a setting is already in use"))
}
