//! One provider's settings.

mod check;
mod defaults;
mod endpoints;
mod roles;
mod security_events;

pub use endpoints::Endpoints;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Deref;
use std::rc::Rc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use self::roles::RoleMap;
use self::security_events::SecurityEvents;
use super::{Secret, cluster};
use crate::encoding::Digest;
use crate::http::Url;
use crate::jose::{Algorithm, ClaimName, Claims, Issuer, KeySet, Signer};
use crate::limits::Millis;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Provider")]
pub struct ProviderSettings {
    /// Names the provider in routes, logs and sessions. Renaming it ends its sessions. Default: the
    /// preset's name, or `default`.
    #[serde(default = "defaults::name")]
    pub name: String,
    /// Its button on the page that offers several providers. Default: its `name`.
    pub label: Option<String>,
    /// Defaults for a well-known provider. Your own keys win, and `null` takes one of the preset's
    /// away.
    #[serde(rename = "preset")]
    #[schemars(extend("enum" = super::presets::all().keys().collect::<Vec<_>>()))]
    _preset: Option<String>,
    /// How the filter learns who has logged in.
    #[serde(default)]
    pub kind: Kind,
    /// The `iss` of its tokens, exactly. Discovery starts from it. It may contain `{tenantid}`.
    /// Required, except for the kinds `oauth2` and `delegated`.
    #[serde(default)]
    pub issuer: String,
    /// Other spellings of `iss` that its tokens may have.
    #[serde(default)]
    pub issuer_aliases: Vec<String>,
    /// The values accepted for `{tenantid}` in the issuer.
    #[serde(default)]
    pub tenants: Vec<String>,
    /// Where its discovery document is. It is not fetched if all needed endpoints are given; those
    /// may start with `{issuer}`. Default: the issuer's well-known address.
    pub discovery_url: Option<Url>,
    /// Where browsers log in. Default: from discovery.
    pub authorization_endpoint: Option<Url>,
    /// Where codes and refresh tokens are redeemed. Default: from discovery.
    pub token_endpoint: Option<Url>,
    /// Where an access token gets the user's claims. Default: from discovery.
    pub userinfo_endpoint: Option<Url>,
    /// Where browsers log out. Default: from discovery.
    pub end_session_endpoint: Option<Url>,
    /// Where a refresh token is revoked at a logout. Default: from discovery.
    pub revocation_endpoint: Option<Url>,
    /// Where tokens are introspected. Default: from discovery.
    pub introspection_endpoint: Option<Url>,
    /// Only passed on, by `paths.client_config`. Default: from discovery.
    pub device_authorization_endpoint: Option<Url>,
    /// Where authorization requests are pushed. Default: from discovery.
    pub pushed_authorization_request_endpoint: Option<Url>,
    /// Lists the user's addresses as `{email, primary, verified}`, as GitHub does. The primary one
    /// becomes `email` if it is verified.
    pub emails_endpoint: Option<Url>,
    /// Where its public keys are: a key set, one JWK, or PEM. Default: from discovery.
    pub jwks_uri: Option<Url>,
    /// Its public keys themselves, in place of `jwks_uri`: a key set, one JWK, or PEM.
    jwks: Option<Value>,
    /// A bearer token to send when fetching its discovery document and keys, as Kubernetes wants.
    pub metadata_token: Option<Secret>,
    /// The Envoy cluster for calls to it. `{host}` and `{port}` are filled in from the URL called.
    /// The default is Istio's way of naming clusters.
    #[serde(default = "cluster::istio")]
    pub cluster: String,
    /// Origins that only its discovery document names. The `oidc-gate` command then writes clusters
    /// for them without `--online`.
    #[serde(default)]
    #[cfg_attr(target_arch = "wasm32", expect(dead_code, reason = "only the command reads it"))]
    pub extra_hosts: Vec<Url>,
    /// Milliseconds that a request waits for the provider before it gets 503. A code may take three
    /// times as long, and a slow refresh goes on for up to 30 s.
    #[serde(default = "defaults::number::<4000>")]
    pub timeout_ms: u32,
    /// Seconds between fetches of its discovery document and keys.
    #[serde(default = "defaults::number::<300>")]
    pub keys_refresh_s: u32,
    /// The id of your client at the provider. With one, the provider logs users in.
    pub client_id: Option<String>,
    /// With `false`, the client logs nobody in, and serves only for introspection and as the
    /// audience.
    #[serde(default = "defaults::yes")]
    login: bool,
    /// The client's secret. A public client has none.
    pub client_secret: Option<Secret>,
    /// The client's RSA or P-256 private key in PEM, for `private_key_jwt`.
    client_key: Option<Secret>,
    /// The `kid` of `client_key`.
    client_key_id: Option<String>,
    /// What `client_key` signs with. Only RS256, PS256 and ES256 can be chosen. Default: `RS256` or
    /// `ES256`, by the key, and `PS256` where discovery lists that and not `RS256`.
    pub client_key_algorithm: Option<Algorithm>,
    /// How the client proves itself to the provider. Default: what suits its secret or key, and
    /// discovery.
    pub client_auth: Option<ClientAuth>,
    /// The `aud` of a `private_key_jwt` assertion.
    #[serde(default)]
    pub client_assertion_audience: AssertionAudience,
    /// The scopes that a login asks for. Default: `openid`, `profile` and `email` for the kind
    /// `oidc`.
    scopes: Option<Vec<String>>,
    /// Name the scopes again in each refresh, as Entra may demand. Default: `true` if a scope
    /// starts with `api://`.
    scopes_on_refresh: Option<bool>,
    /// More parameters for the authorization request. `resource` also goes to the token endpoint.
    #[serde(default)]
    pub authorization_params: BTreeMap<String, String>,
    /// Send the authorization request directly to the provider (RFC 9126), so that users cannot
    /// edit it. Default: `true` if discovery demands it.
    pub pushed_authorization: Option<bool>,
    /// The `prompt` that the link "Use another account" sends to the provider.
    #[serde(default = "defaults::switch_prompt")]
    pub switch_prompt: String,
    /// Let "Use another account" log the user out first, for a provider at which no `prompt` lets
    /// them choose another name.
    #[serde(default)]
    pub switch_by_logout: bool,
    /// How the provider sends its answer to the callback.
    #[serde(default)]
    pub response_mode: ResponseMode,
    /// How requests to the token endpoint are encoded.
    #[serde(default)]
    pub token_request: TokenRequest,
    /// The parameters for `end_session_endpoint`, each with what it holds.
    #[serde(default = "defaults::logout_params")]
    pub logout_params: BTreeMap<String, LogoutValue>,
    /// The longest URL that `end_session_endpoint` takes. A longer one goes without the ID token.
    #[serde(default = "defaults::number::<4000>")]
    pub logout_url_bytes: u32,
    /// Revoke the refresh token at a logout. Google would end the user's other sessions too.
    #[serde(default = "defaults::yes")]
    pub revoke_on_logout: bool,
    /// Seconds that a session lasts if the provider gives no refresh token. Default: until its
    /// first token expires.
    pub session_without_refresh_s: Option<u32>,
    /// Add the claims from userinfo at each login and refresh. Where both have a claim, the ID
    /// token wins.
    #[serde(default)]
    pub merge_userinfo: bool,
    /// Claims to take from the access token at each login and refresh, such as Keycloak's
    /// `realm_access`. It must be a JWT that the provider's keys sign. The ID token's claims win.
    #[serde(default)]
    pub access_token_claims: Vec<String>,
    /// Where the ID token has no `groups`, fetch them at each login and refresh. For the presets
    /// `entra` and `github`. The scope that this needs is added.
    #[serde(default)]
    pub fetch_groups: bool,
    /// The API that `fetch_groups` calls, on the host of `userinfo_endpoint`. Presets set it.
    groups_api: Option<GroupsApi>,
    /// The audiences accepted in bearer tokens. There is no "any". Default: the `client_id`.
    #[serde(default)]
    pub audiences: Vec<String>,
    /// The claim that holds a bearer token's audience.
    #[serde(default = "defaults::audience_claim")]
    pub audience_claim: ClaimName,
    /// The signature algorithms accepted. Default: all of them.
    pub algorithms: Option<Vec<Algorithm>>,
    /// Accept JWTs whose base64 is padded with `=`, as those of AWS's load balancer are.
    #[serde(default)]
    pub padded_base64: bool,
    /// The field of a userinfo reply that holds the user's permanent id.
    #[serde(default = "defaults::subject_claim")]
    pub subject_claim: ClaimName,
    /// The claim that names the user, as `$user`. Choose one that users cannot edit.
    #[serde(default = "defaults::user_claim")]
    pub user_claim: ClaimName,
    /// The claim that gives `$roles`: a list, a string, or an object whose keys are the roles.
    #[serde(default = "defaults::roles_claim")]
    pub roles_claim: ClaimName,
    /// Splits roles that come in one string, such as `" "` for `"admin user"`.
    pub roles_separator: Option<String>,
    /// Roles of your own, each with a list of the provider's roles or groups that give it. Every
    /// claim in `roles_claim` counts for this.
    #[serde(default)]
    pub role_map: RoleMap,
    /// Drop every role that `role_map` does not give. A cookie then keeps only the groups that the
    /// map names, apart from those in the ID token.
    #[serde(default)]
    pub only_mapped_roles: bool,
    /// Take every `email` as verified, whatever the provider marks. Only for a provider at which
    /// users cannot choose their address.
    #[serde(default)]
    pub assume_email_verified: bool,
    /// Pass on an `email` that the provider marks as unverified, which is otherwise dropped.
    /// `email_domains` still refuses it.
    #[serde(default)]
    pub allow_unverified_email: bool,
    /// Accept bearer tokens that are not JWTs, by asking this endpoint about them.
    pub opaque_tokens: Option<Opaque>,
    /// Only opaque tokens that start with one of these are sent to this provider.
    #[serde(default)]
    pub opaque_prefixes: Vec<String>,
    /// Accept only bearer tokens that show that they are access tokens. Without this, ID tokens
    /// pass too.
    #[serde(default)]
    pub access_tokens_only: bool,
    /// Accept a token that is bound to a certificate or key (`cnf`) without proof of it. Use this
    /// where TLS ends before Envoy.
    #[serde(default)]
    pub ignore_token_binding: bool,
    /// Refuse an introspection reply without `aud`, which is how Okta answers for a refresh token.
    #[serde(default)]
    pub introspection_requires_aud: bool,
    /// How its bearer JWTs are checked.
    #[serde(default)]
    pub jwt_check: JwtCheck,
    /// Seconds for which an answer from introspection or userinfo is remembered. A refusal is
    /// remembered for 5.
    #[serde(default = "defaults::number::<60>")]
    pub lookup_cache_s: u32,
    /// Accept its Shared Signals events at `paths.security_events`. `{}` turns this on.
    pub security_events: Option<SecurityEvents>,
    /// With `false`, the configuration does not load unless a `require` keeps some of the
    /// provider's accounts out. The presets of public providers set it to `false`.
    #[serde(default = "defaults::yes")]
    pub everyone_welcome: bool,
}

pub struct ProviderConfig {
    settings: ProviderSettings,
    /// A digest of the settings as written.
    pub fingerprint: Digest,
    /// The claims that headers and requirements read.
    pub claims_read: Vec<ClaimName>,
    /// The claims from userinfo that a session keeps.
    pub session_claims: BTreeSet<String>,
    /// A short digest of the settings that decide what a session's profile holds.
    pub profile_mark: String,
    /// Whether a profile keeps only the roles that the map names: nothing else reads the others.
    trims_roles: bool,
    /// With `only_mapped_roles`, all the roles that it can give.
    pub only_roles: Option<Rc<BTreeSet<String>>>,
    pub inline_keys: Option<Rc<KeySet>>,
    pub signer: Option<Signer>,
    /// Where its security events have keys of their own.
    pub transmitter: Option<Rc<ProviderConfig>>,
}

impl ProviderConfig {
    #[cfg(not(target_arch = "wasm32"))]
    pub const ISTIO_CLUSTER: &str = cluster::ISTIO;
}

impl Deref for ProviderConfig {
    type Target = ProviderSettings;

    fn deref(&self) -> &ProviderSettings {
        &self.settings
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// From an ID token.
    #[default]
    Oidc,
    /// From `userinfo_endpoint`.
    Oauth2,
    /// From a service that does the OAuth work itself.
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

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum AssertionAudience {
    /// The issuer, which another provider cannot pose as.
    #[default]
    Issuer,
    /// The URL called.
    Endpoint,
    /// The token endpoint, whichever URL is called, as Hydra wants.
    TokenEndpoint,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ResponseMode {
    /// In the URL.
    #[default]
    Query,
    /// In a form that the browser posts.
    FormPost,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum GroupsApi {
    /// Organizations as `ORG`, and teams as `ORG:TEAM`.
    Github,
    /// The object ids of groups, from Microsoft Graph.
    Graph,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum TokenRequest {
    #[default]
    Form,
    Json,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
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

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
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

impl ProviderSettings {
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
        let mut scopes = match (&self.scopes, self.kind) {
            (Some(scopes), _) => scopes.iter().map(String::as_str).collect(),
            (None, Kind::Oidc) => vec!["openid", "profile", "email"],
            (None, _) => Vec::new(),
        };
        let for_groups = self.groups_source().map(|(api, _)| match api {
            GroupsApi::Github => "read:org",
            GroupsApi::Graph => "User.Read",
        });
        scopes.extend(for_groups.filter(|scope| !scopes.contains(scope)));
        scopes.join(" ")
    }

    /// With `fetch_groups`, the API and the userinfo endpoint that says where it is.
    pub fn groups_source(&self) -> Option<(GroupsApi, &Url)> {
        Some((self.groups_api.filter(|_| self.fetch_groups)?, self.userinfo_endpoint.as_ref()?))
    }

    /// The top-level claims that `access_token_claims` names.
    pub fn access_token_roots(&self) -> Vec<String> {
        let names: Vec<&str> = self.access_token_claims.iter().map(String::as_str).collect();
        ClaimName::first_of(&names).roots().map(String::from).collect()
    }

    /// Whether a session's claims come from its access token or from an API for groups, in part.
    pub fn adds_claims(&self) -> bool {
        self.fetch_groups || !self.access_token_claims.is_empty()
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

    /// An address that is marked unverified may be anyone's.
    pub fn believes_email_in(&self, claims: &Claims) -> bool {
        self.assume_email_verified || self.allow_unverified_email || !claims.email_is_unverified()
    }

    /// Whether a session holds claims beside those of its ID token.
    pub fn keeps_profile(&self) -> bool {
        self.kind != Kind::Oidc || self.merge_userinfo || self.adds_claims()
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
