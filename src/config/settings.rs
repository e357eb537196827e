//! The top-level keys, as parsed. Their doc comments become the JSON Schema.

use std::rc::Rc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::api_keys::ApiKeySettings;
use super::assertion::AssertionSettings;
use super::credentials::BasicAuthSettings;
use super::headers::{Header, HeaderPattern, HeaderValue};
use super::provider::ProviderSettings;
use super::session::SessionSettings;
use super::{
    ClientCertificates, Headers, Impersonation, Mcp, OauthServer, PageConfig, Paths, Requirement,
    Revocation, Route, StateEntry, TokenSource,
};
use crate::http::{HostPattern, Origin, Url};

/// The configuration of the oidc-gate filter.
#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "Config")]
pub struct Settings {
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
    pub(super) providers: Vec<ProviderSettings>,
    /// The session cookies. Needed when a provider logs users in.
    pub(super) session: Option<SessionSettings>,
    /// More ways to end access. Where no provider logs users in, `{}` turns on back-channel logouts.
    pub revocation: Option<Revocation>,
    /// The paths that the filter answers itself.
    pub paths: Paths,
    /// Where the provider sends the browser after a logout. Register it there. Default: the page at
    /// `paths.signed_out`.
    pub post_logout_url: Option<Url>,
    /// The redirect URIs that `paths.spa_token` redeems codes for.
    pub spa_redirect_uris: Vec<Url>,
    /// Whether `paths.spa_token` insists on a PKCE `codeVerifier`.
    pub spa_verifier: SpaVerifier,
    /// Makes the site the authorization server of its `resource` routes. People log in at the
    /// route's provider, which then need not know the clients or the resource.
    pub oauth_server: Option<Rc<OauthServer>>,
    /// Where bearer tokens are looked for, in order. Each entry names one place. Default:
    /// `Authorization: Bearer`.
    pub tokens: Vec<TokenSource>,
    /// What happens to a bearer token that belongs to none of the providers.
    pub foreign_tokens: ForeignTokens,
    /// Accept the passwords of an htpasswd file.
    pub(super) basic_auth: Option<BasicAuthSettings>,
    /// Accept API keys, for scripts and jobs.
    pub(super) api_keys: Option<ApiKeySettings>,
    /// Accept the client certificates that the listener has validated. `{}` turns this on.
    pub client_certificates: Option<ClientCertificates>,
    /// The headers that tell the app who is calling, each with a claim or a variable such as
    /// `$user`. Default: `x-forwarded-user`, `x-forwarded-email` and `x-forwarded-groups`.
    pub headers: Headers,
    /// More headers that never reach the app from a client, such as those that an earlier gateway
    /// set. A name may end in `*`.
    pub remove_headers: Vec<HeaderPattern>,
    /// Mark each response to a request that a credential admitted as `private`, so that no shared
    /// cache gives it to someone else.
    pub private_responses: bool,
    /// A signed identity for the app, which `headers` passes on as `$assertion`.
    pub(super) assertion: Option<AssertionSettings>,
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
    /// Whoever does not meet `require`, here or in a route, is logged and counted, and let in.
    /// Credentials are still demanded and checked.
    pub dry_run: bool,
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

impl Default for Settings {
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
            revocation: None,
            paths: Paths::default(),
            post_logout_url: None,
            spa_redirect_uris: Vec::new(),
            spa_verifier: SpaVerifier::Required,
            oauth_server: None,
            tokens: vec![TokenSource::authorization()],
            foreign_tokens: ForeignTokens::Refuse,
            basic_auth: None,
            api_keys: None,
            client_certificates: None,
            headers: Headers::default(),
            remove_headers: Vec::new(),
            private_responses: false,
            assertion: None,
            filter_state: StateEntry::defaults(),
            pages: PageConfig::default(),
            routes: Rc::default(),
            require: None,
            dry_run: false,
            unauthenticated: Unauthenticated::Auto,
            allow_cors_preflight: false,
            virtual_groups: false,
            impersonation: Vec::new(),
            clock_skew_s: 60,
            cache_mb: 72,
            signatures: SignatureEngine::Vm,
            slow_bad_signatures: true,
        }
    }
}

impl Settings {
    /// The OAuth protected resources, as often as routes name them.
    pub fn resources(&self) -> impl Iterator<Item = &Url> {
        self.routes.iter().filter_map(|route| route.resource.as_ref())
    }

    /// Whether those who do not meet the requirement of `route` are let in all the same.
    pub fn is_dry_run(&self, route: &Route) -> bool {
        route.dry_run.unwrap_or(self.dry_run)
    }

    /// The headers that the app may get, on any route.
    pub fn identity_headers(&self) -> impl Iterator<Item = &Header> {
        let of_routes = self.routes.iter().filter_map(|route| route.headers.as_ref());
        [&self.headers].into_iter().chain(of_routes).flat_map(|headers| &headers.0)
    }

    /// Whether some header holds `value`.
    pub fn shows(&self, value: &HeaderValue) -> bool {
        self.identity_headers().any(|header| header.source == *value)
    }

    /// The claims and variables that headers and requirements read.
    pub fn values_read(&self) -> Vec<HeaderValue> {
        let shown = self.identity_headers().map(|header| header.source.clone());
        shown.chain(self.requirements().flat_map(Requirement::values_read)).collect()
    }

    /// The site's requirement and those of all routes.
    pub fn requirements(&self) -> impl Iterator<Item = &Requirement> {
        let of_routes = self.routes.iter().filter_map(|route| route.require.as_ref());
        let of_mcp = self.mcp_rules().flat_map(Mcp::requirements).map(|(_, require)| require);
        self.require.iter().chain(of_routes).chain(of_mcp).chain(self.operators())
    }

    pub fn operators(&self) -> Option<&Requirement> {
        self.revocation.as_ref()?.operators.as_ref()
    }

    pub fn mcp_rules(&self) -> impl Iterator<Item = &Mcp> {
        self.routes.iter().filter_map(|route| route.mcp.as_ref())
    }
}
