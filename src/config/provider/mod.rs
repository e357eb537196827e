//! One provider's settings.

mod check;
mod endpoints;

pub use endpoints::Endpoints;

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use super::{Secret, cluster};
use crate::encoding::Digest;
use crate::http::Url;
use crate::jose::{Algorithm, ClaimName, Claims, Issuer, KeySet, Signer};
use crate::limits::Millis;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Provider")]
pub struct ProviderConfig {
    /// Names it in routes, logs and sessions. Defaults to the preset, or to `default`.
    #[serde(default = "text::default")]
    pub name: String,
    /// Shown on the page that offers several providers. Defaults to the name.
    pub label: Option<String>,
    /// Defaults for a well-known provider.
    #[serde(rename = "preset")]
    #[schemars(extend("enum" = super::presets::all().keys().collect::<Vec<_>>()))]
    _preset: Option<String>,
    /// How it tells who the user is.
    #[serde(default)]
    pub kind: Kind,
    /// Its `iss`, exactly. It may contain `{tenantid}`. A plain OAuth 2 provider needs none.
    #[serde(default)]
    pub issuer: String,
    /// Other spellings of `iss` in its tokens.
    #[serde(default)]
    pub issuer_aliases: Vec<String>,
    /// The tenants accepted for `{tenantid}`.
    #[serde(default)]
    pub tenants: Vec<String>,
    /// Where its metadata is, if not at the issuer's well-known address.
    pub discovery_url: Option<Url>,
    /// Overrides discovery.
    pub authorization_endpoint: Option<Url>,
    /// Overrides discovery.
    pub token_endpoint: Option<Url>,
    /// Overrides discovery.
    pub userinfo_endpoint: Option<Url>,
    /// Overrides discovery.
    pub end_session_endpoint: Option<Url>,
    /// Overrides discovery.
    pub revocation_endpoint: Option<Url>,
    /// Overrides discovery.
    pub introspection_endpoint: Option<Url>,
    /// Overrides discovery.
    pub device_authorization_endpoint: Option<Url>,
    /// Overrides discovery.
    pub pushed_authorization_request_endpoint: Option<Url>,
    /// Lists the user's addresses as `{email, primary, verified}`. The primary one becomes `email`.
    pub emails_endpoint: Option<Url>,
    /// Overrides discovery. It may return a key set, a JWK or a PEM public key.
    pub jwks_uri: Option<Url>,
    /// The keys themselves, in any of those forms.
    jwks: Option<Value>,
    /// A bearer token to send with the fetches of its metadata and keys, as Kubernetes wants.
    pub metadata_token: Option<Secret>,
    /// The Envoy cluster for its calls. `{host}` and `{port}` are filled in from the URL called.
    #[serde(default = "cluster::istio")]
    pub cluster: String,
    /// Origins that only discovery names, so that the `oidc-gate` command writes clusters for them.
    #[serde(default)]
    #[cfg_attr(target_arch = "wasm32", expect(dead_code, reason = "only the command reads it"))]
    pub extra_hosts: Vec<Url>,
    /// How long a call, or a request's wait for the keys, may take.
    #[serde(default = "number::<4000>")]
    pub timeout_ms: u32,
    /// How often metadata and keys are fetched again.
    #[serde(default = "number::<300>")]
    pub keys_refresh_s: u32,
    /// Our client at the provider. With one, the provider logs users in.
    pub client_id: Option<String>,
    /// Set to `false` to use the client only for introspection and as the audience.
    #[serde(default = "yes")]
    login: bool,
    /// The client's secret. A public client has none.
    pub client_secret: Option<Secret>,
    /// The client's RSA or P-256 private key in PEM, for `private_key_jwt`.
    client_key: Option<Secret>,
    /// The `kid` of that key.
    client_key_id: Option<String>,
    /// What that key signs with: RS256, PS256 or ES256. Defaults to RS256 or ES256, by the key.
    client_key_algorithm: Option<Algorithm>,
    /// How the client authenticates. By default this follows the credentials and discovery.
    pub client_auth: Option<ClientAuth>,
    /// The `aud` of a `private_key_jwt` assertion.
    #[serde(default)]
    pub client_assertion_audience: AssertionAudience,
    /// The scopes asked for. Defaults to `openid profile email` for OIDC, else to none.
    scopes: Option<Vec<String>>,
    /// Name the scopes again in each refresh. By default only if one starts with `api://`, as
    /// Entra then demands.
    scopes_on_refresh: Option<bool>,
    /// More parameters for the authorization request. `resource` also goes to the token endpoint.
    #[serde(default)]
    pub authorization_params: BTreeMap<String, String>,
    /// Push authorization requests (RFC 9126). By default only if discovery demands it.
    pub pushed_authorization: Option<bool>,
    /// The `prompt` behind the link that switches accounts.
    #[serde(default = "text::login")]
    pub switch_prompt: String,
    /// How requests to the token endpoint are encoded.
    #[serde(default)]
    pub token_request: TokenRequest,
    /// The parameters for `end_session_endpoint`, each with what it holds.
    #[serde(default = "standard_logout")]
    pub logout_params: BTreeMap<String, LogoutValue>,
    /// Revoke the refresh token at a logout. Google would end the user's other sessions too.
    #[serde(default = "yes")]
    pub revoke_on_logout: bool,
    /// Seconds that a session lasts if the provider gives no refresh token. Without this, it lasts
    /// until its first token expires.
    pub session_without_refresh_s: Option<u32>,
    /// Add claims from userinfo at login and refresh.
    #[serde(default)]
    pub merge_userinfo: bool,
    /// The audiences accepted in bearer tokens. Defaults to the client id.
    #[serde(default)]
    pub audiences: Vec<String>,
    /// The claim that holds a bearer token's audience.
    #[serde(default = "claim::audience")]
    pub audience_claim: ClaimName,
    /// The signature algorithms accepted. Defaults to all that are supported.
    pub algorithms: Option<Vec<Algorithm>>,
    /// The field of a userinfo reply that identifies the user for good.
    #[serde(default = "claim::subject")]
    pub subject_claim: ClaimName,
    /// The claim that gives `$user`.
    #[serde(default = "claim::user")]
    pub user_claim: ClaimName,
    /// The claim that gives `$roles`.
    #[serde(default = "claim::roles")]
    pub roles_claim: ClaimName,
    /// Splits roles that come in one string, such as `" "` for `"admin user"`.
    pub roles_separator: Option<String>,
    /// Take every `email` as verified, whatever the provider marks. Only for a provider at which
    /// users cannot choose their address.
    #[serde(default)]
    pub assume_email_verified: bool,
    /// Keep an `email` that is marked unverified. `email_domains` still refuses it.
    #[serde(default)]
    pub allow_unverified_email: bool,
    /// How bearer tokens that are not JWTs are checked. Off by default.
    pub opaque_tokens: Option<Opaque>,
    /// Only opaque tokens that start with one of these are sent to this provider.
    #[serde(default)]
    pub opaque_prefixes: Vec<String>,
    /// A bearer token must show that it is an access token, so ID tokens are refused.
    #[serde(default)]
    pub access_tokens_only: bool,
    /// Accept a token that is bound to a certificate or key (`cnf`) without proof. For where TLS
    /// ends before Envoy.
    #[serde(default)]
    pub ignore_token_binding: bool,
    /// Refuse an introspection reply without `aud`, which is how Okta answers for a refresh token.
    #[serde(default)]
    pub introspection_requires_aud: bool,
    /// How its bearer JWTs are checked.
    #[serde(default)]
    pub jwt_check: JwtCheck,
    /// How long its answer about a bearer token is remembered.
    #[serde(default = "number::<60>")]
    pub lookup_cache_s: u32,
    /// With `false`, the configuration is refused unless a `require` keeps some accounts out.
    #[serde(default = "yes")]
    pub everyone_welcome: bool,
    /// A digest of these settings as written.
    #[serde(skip)]
    pub fingerprint: Digest,
    /// The claims that headers and requirements read.
    #[serde(skip)]
    pub claims_read: Vec<ClaimName>,
    /// The claims from userinfo that a session keeps.
    #[serde(skip)]
    pub session_claims: BTreeSet<String>,
    #[serde(skip)]
    pub inline_keys: Option<Rc<KeySet>>,
    #[serde(skip)]
    pub signer: Option<Signer>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// With an ID token.
    #[default]
    Oidc,
    /// Through `userinfo_endpoint`.
    Oauth2,
    /// Through a service that does the OAuth work itself.
    Delegated,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ClientAuth {
    ClientSecretBasic,
    ClientSecretPost,
    PrivateKeyJwt,
    None,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum AssertionAudience {
    /// The issuer, which another provider cannot pose as.
    #[default]
    Issuer,
    /// The URL called.
    Endpoint,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum TokenRequest {
    #[default]
    Form,
    Json,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum LogoutValue {
    IdToken,
    ClientId,
    ReturnUrl,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Opaque {
    Introspection,
    Userinfo,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum JwtCheck {
    /// By the provider's keys.
    #[default]
    Signature,
    /// By asking the provider, for tokens that its published keys do not sign.
    Introspection,
    /// By the keys, and then by asking, so that a revoked token is refused.
    Both,
}

mod text {
    pub fn default() -> String {
        "default".into()
    }

    pub fn login() -> String {
        "login".into()
    }
}

mod claim {
    use crate::jose::ClaimName;

    pub fn audience() -> ClaimName {
        ClaimName::first_of(&["aud"])
    }

    pub fn subject() -> ClaimName {
        ClaimName::first_of(&["sub"])
    }

    pub fn user() -> ClaimName {
        ClaimName::first_of(&["preferred_username", "email", "sub"])
    }

    pub fn roles() -> ClaimName {
        ClaimName::first_of(&["roles", "groups"])
    }
}

fn number<const N: u32>() -> u32 {
    N
}

fn yes() -> bool {
    true
}

fn standard_logout() -> BTreeMap<String, LogoutValue> {
    BTreeMap::from([
        ("id_token_hint".into(), LogoutValue::IdToken),
        ("client_id".into(), LogoutValue::ClientId),
        ("post_logout_redirect_uri".into(), LogoutValue::ReturnUrl),
    ])
}

impl ProviderConfig {
    #[cfg(not(target_arch = "wasm32"))]
    pub const ISTIO_CLUSTER: &str = cluster::ISTIO;

    pub fn logs_in(&self) -> bool {
        self.login && (self.client_id.is_some() || self.kind == Kind::Delegated)
    }

    pub fn timeout(&self) -> Millis {
        self.timeout_ms.into()
    }

    pub fn client_id(&self) -> &str {
        self.client_id.as_deref().unwrap_or_default()
    }

    /// The scopes, separated by spaces.
    pub fn scope(&self) -> String {
        match (&self.scopes, self.kind) {
            (Some(scopes), _) => scopes.join(" "),
            (None, Kind::Oidc) => "openid profile email".into(),
            (None, _) => String::new(),
        }
    }

    pub fn names_scopes_on_refresh(&self) -> bool {
        let for_entra_api =
            || self.scopes.iter().flatten().any(|scope| scope.starts_with("api://"));
        self.scopes_on_refresh.unwrap_or_else(for_entra_api)
    }

    pub fn issuer(&self) -> Issuer<'_> {
        Issuer { name: &self.issuer, aliases: &self.issuer_aliases, tenants: &self.tenants }
    }

    /// Those of `claims` that name the user, and never one that gives roles.
    pub fn naming_claims(&self, mut claims: Claims) -> Claims {
        let reads = |names: &ClaimName, claim: &str| names.roots().any(|root| root == claim);
        claims.0.retain(|claim, _| {
            let is_address = ["email", "email_verified", "xms_edov"].contains(&claim.as_str());
            (is_address || reads(&self.user_claim, claim)) && !reads(&self.roles_claim, claim)
        });
        claims
    }

    pub fn shares_issuer_with(&self, other: &Self) -> bool {
        let names =
            |own: &Self, name: &String| own.issuer == *name || own.issuer_aliases.contains(name);
        if self.issuer.is_empty() {
            return self.name == other.name;
        }
        names(self, &other.issuer) || other.issuer_aliases.iter().any(|alias| names(self, alias))
    }

    /// What a session is tied to: it opens only under a provider with the same values.
    pub fn binding(&self) -> [&[u8]; 2] {
        let address = match self.kind {
            Kind::Delegated => self.discovery_url.as_ref(),
            _ if self.issuer.is_empty() => {
                self.token_endpoint.as_ref().or(self.discovery_url.as_ref())
            }
            _ => None,
        };
        [address.map_or(&*self.issuer, Url::as_str).as_bytes(), self.client_id().as_bytes()]
    }

    pub fn cluster_for(&self, url: &Url) -> String {
        cluster::name(&self.cluster, url)
    }

    /// Whether it signs tokens that we verify.
    pub fn has_keys(&self) -> bool {
        self.jwks_uri.is_some()
            || self.jwks.is_some()
            || (self.kind == Kind::Oidc
                && (self.logs_in() || self.jwt_check != JwtCheck::Introspection))
    }

    /// Whether a session's claims come from userinfo, in part or whole.
    pub fn uses_userinfo(&self) -> bool {
        self.logs_in() && (self.merge_userinfo || self.kind == Kind::Oauth2)
    }

    pub fn introspects(&self) -> bool {
        self.opaque_tokens == Some(Opaque::Introspection) || self.jwt_check != JwtCheck::Signature
    }

    pub(super) fn shares_opaque_tokens_with(&self, other: &Self) -> bool {
        let overlap =
            |a: &String| other.opaque_prefixes.iter().any(|b| a.starts_with(b) || b.starts_with(a));
        self.opaque_tokens.is_some()
            && other.opaque_tokens.is_some()
            && ((self.opaque_prefixes.is_empty() && other.opaque_prefixes.is_empty())
                || self.opaque_prefixes.iter().any(overlap))
    }
}
