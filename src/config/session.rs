//! Settings of the session cookies.

use std::ops::Deref;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::read::{Check, ensure};
use super::{Environment, HeaderValue, Secret, Settings, StoreConfig};
use crate::http::{CallerOrigin, Origin, host_name, is_token};

const SECRET_BYTES: usize = 32;
/// Browsers keep no cookie for longer.
const MOST_LIFETIME_S: u32 = 400 * 86_400;

#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(extend("required" = ["secrets"]))]
#[schemars(rename = "Session")]
pub struct SessionSettings {
    /// 1 to 8 secrets of at least 32 bytes, as from `openssl rand -base64 32`. The first encrypts
    /// new cookies, and all of them open existing ones.
    pub secrets: Vec<Secret>,
    /// Seconds from a login until the session ends, however often it is refreshed. A rise beyond
    /// 7 days holds only for later logins.
    pub lifetime_s: u32,
    /// Seconds without a request after which a session ends.
    pub idle_s: Option<u32>,
    /// With `false`, the ID and access tokens stay readable in their cookies.
    pub encrypt: bool,
    /// Pass the session's cookies on to the app. Otherwise they are removed.
    pub forward_cookies: bool,
    /// The cookies' `Domain`, to share a session between subdomains.
    pub domain: Option<String>,
    /// The session cookies' `Path`. The callback and logout paths must lie within it.
    pub path: String,
    /// Other origins whose pages may act with the user's session. With this list, even an empty
    /// one, a form post, other unsafe request or WebSocket from any further origin gets 403.
    /// Default: no such check.
    pub trusted_origins: Option<Vec<CallerOrigin>>,
    /// The cookies' `SameSite`.
    pub same_site: SameSite,
    /// What a logout tells the browser to forget of the site, by `Clear-Site-Data`. Browsers heed
    /// it only over https.
    pub clear_site_data: Vec<SiteData>,
    /// Mark the cookies `Partitioned`, so that each site that embeds the app has its own session.
    pub partitioned: bool,
    /// What the cookies are called. Names may start with `__Host-` or `__Secure-`.
    pub cookie_names: CookieNames,
    /// Take over the sessions of Envoy's own oauth2 filter.
    pub import_envoy: Option<EnvoyImport>,
    /// Lets replicas share refreshes and logouts through etcd.
    pub store: Option<StoreConfig>,
}

pub struct SessionConfig {
    pub(super) settings: SessionSettings,
    /// Whether anything can show the access token. If not, it is left out of the cookies.
    pub keeps_access_token: bool,
}

#[derive(Clone, Copy, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SameSite {
    /// Other sites send the cookies only with a link that the user follows.
    Lax,
    /// Other sites never send the cookies. A link from one leads through the provider.
    Strict,
    /// For an app in another site's frame. It needs `trusted_origins`.
    None,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SiteData {
    /// Cached pages, so that the Back button does not show them.
    Cache,
    /// What scripts have stored, and service workers.
    Storage,
}

#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct CookieNames {
    /// The cookie that describes the session, and protects the token cookies from changes.
    pub hmac: String,
    /// The cookie with the ID token.
    pub id_token: String,
    /// The cookie with the access token.
    pub access_token: String,
    /// The cookie with the refresh token, and with claims from userinfo.
    pub refresh_token: String,
    /// The start of the name of the cookie that each login in progress has.
    pub login: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EnvoyImport {
    /// The oauth2 filter's `hmac_secret`.
    pub hmac_secret: Secret,
    /// The provider that the oauth2 filter logged users in at. Default: the only OIDC provider.
    pub provider: Option<String>,
    /// The oauth2 filter's `cookie_domain`, if it had one.
    pub cookie_domain: Option<String>,
    /// The oauth2 filter's `cookie_names`, if it had any.
    #[serde(default)]
    pub cookie_names: EnvoyCookieNames,
}

#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct EnvoyCookieNames {
    /// Its HMAC cookie.
    pub oauth_hmac: String,
    /// Its expiry cookie.
    pub oauth_expires: String,
    /// Its access token cookie.
    pub bearer_token: String,
    /// Its ID token cookie.
    pub id_token: String,
    /// Its refresh token cookie.
    pub refresh_token: String,
}

impl Default for SessionSettings {
    fn default() -> Self {
        Self {
            secrets: Vec::new(),
            lifetime_s: 7 * 86_400,
            idle_s: None,
            encrypt: true,
            forward_cookies: false,
            domain: None,
            path: "/".into(),
            trusted_origins: None,
            same_site: SameSite::Lax,
            clear_site_data: Vec::new(),
            partitioned: false,
            cookie_names: CookieNames::default(),
            import_envoy: None,
            store: None,
        }
    }
}

impl Default for CookieNames {
    fn default() -> Self {
        Self {
            hmac: "OAuthHMAC".into(),
            id_token: "IdToken".into(),
            access_token: "BearerToken".into(),
            refresh_token: "RefreshToken".into(),
            login: "OAuthLogin".into(),
        }
    }
}

impl Default for EnvoyCookieNames {
    fn default() -> Self {
        Self {
            oauth_hmac: "OauthHMAC".into(),
            oauth_expires: "OauthExpires".into(),
            bearer_token: "BearerToken".into(),
            id_token: "IdToken".into(),
            refresh_token: "RefreshToken".into(),
        }
    }
}

impl CookieNames {
    pub fn all(&self) -> [&str; 5] {
        [&self.hmac, &self.id_token, &self.access_token, &self.refresh_token, &self.login]
    }
}

impl EnvoyCookieNames {
    pub fn all(&self) -> [&str; 5] {
        [
            &self.oauth_hmac,
            &self.oauth_expires,
            &self.bearer_token,
            &self.id_token,
            &self.refresh_token,
        ]
    }
}

impl SessionConfig {
    pub(super) fn new(
        mut settings: SessionSettings,
        site: &Settings,
        environment: Environment,
    ) -> Check<Self> {
        settings.prepare(site.base_url.as_deref(), environment)?;
        let keeps_access_token = site.shows(&HeaderValue::AccessToken)
            || site.paths.token_display.is_some()
            || settings.forward_cookies
            || !settings.encrypt;
        Ok(Self { settings, keeps_access_token })
    }
}

impl Deref for SessionConfig {
    type Target = SessionSettings;

    fn deref(&self) -> &SessionSettings {
        &self.settings
    }
}

impl SessionSettings {
    fn prepare(&mut self, base_url: Option<&Origin>, environment: Environment) -> Check {
        let count = self.secrets.len();
        ensure(
            (1..=8).contains(&count),
            "secrets",
            "expected 1 to 8; make one with `openssl rand -base64 32`",
        )?;
        for (i, secret) in self.secrets.iter_mut().enumerate() {
            let path = format!("secrets[{i}]");
            let long_enough =
                secret.resolve(&path, environment)?.is_none_or(|s| s.len() >= SECRET_BYTES);
            ensure(
                long_enough,
                &path,
                "at least 32 bytes; make one with `openssl rand -base64 32`",
            )?;
        }
        ensure(
            (1..=MOST_LIFETIME_S).contains(&self.lifetime_s),
            "lifetime_s",
            "expected 1 s to 400 days",
        )?;
        ensure(self.idle_s != Some(0), "idle_s", "at least 1")?;
        if let Some(store) = &mut self.store {
            store.prepare(environment).map_err(|e| e.within("store"))?;
        }
        let plain = self.path.bytes().all(|b| b.is_ascii_graphic() && b != b';');
        ensure(
            plain && self.path.starts_with('/') && self.path.len() <= 100,
            "path",
            "expected a short path such as /",
        )?;
        if let Some(domain) = &mut self.domain {
            check_domain(domain, "domain")?;
            *domain = domain.trim_start_matches('.').to_ascii_lowercase();
            ensure(
                base_url.is_none_or(|base| self.shares_cookies_with(&base.host)),
                "domain",
                "browsers would refuse it: base_url is not within it",
            )?;
        }
        if let Some(import) = &mut self.import_envoy {
            // Envoy keys its HMAC with the exact bytes, so a trailing newline may matter.
            import.hmac_secret.resolve_verbatim("import_envoy.hmac_secret", environment)?;
            let mut domain = import.cookie_domain.iter();
            domain.try_for_each(|domain| check_domain(domain, "import_envoy.cookie_domain"))?;
            let valid = import.cookie_names.all().into_iter().all(is_token);
            ensure(valid, "import_envoy.cookie_names", "holds an invalid cookie name")?;
        }
        self.check_embedding(base_url)?;
        self.check_names(base_url).map_err(|e| e.within("cookie_names"))
    }

    /// The value of `Clear-Site-Data` for a logout.
    pub fn site_data_to_clear(&self) -> Option<String> {
        let quoted = self.clear_site_data.iter().map(|kind| match kind {
            SiteData::Cache => r#""cache""#,
            SiteData::Storage => r#""storage""#,
        });
        Some(quoted.collect::<Vec<_>>().join(", ")).filter(|value| !value.is_empty())
    }

    /// Whether `host` is within `domain`.
    pub fn shares_cookies_with(&self, host: &str) -> bool {
        let rest = self.domain.as_ref().and_then(|domain| host.strip_suffix(domain));
        rest.is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
    }

    /// The cookies that the app may be reading, and that a client must therefore not forge.
    pub fn names_known_to_app(&self) -> Vec<&str> {
        let mut names = Vec::new();
        if self.forward_cookies || !self.encrypt {
            names.extend(self.cookie_names.all().into_iter().take(4));
        }
        names.extend(self.import_envoy.iter().flat_map(|import| import.cookie_names.all()));
        names
    }

    /// Whether browsers send the session's cookies to `path` (RFC 6265 §5.1.4).
    pub(super) fn reaches(&self, path: &str) -> bool {
        let rest = path.strip_prefix(&self.path);
        rest.is_some_and(|rest| {
            rest.is_empty() || rest.starts_with('/') || self.path.ends_with('/')
        })
    }

    fn check_embedding(&self, base_url: Option<&Origin>) -> Check {
        let embedded = self.same_site == SameSite::None;
        ensure(
            !embedded || self.trusted_origins.is_some(),
            "same_site",
            "none needs trusted_origins, or any site could act as the user",
        )?;
        let secure = base_url.is_none_or(|base| base.secure || base.is_loopback());
        ensure(secure || !embedded, "same_site", "browsers refuse none unless base_url is https")?;
        ensure(
            secure || !self.partitioned,
            "partitioned",
            "browsers refuse it unless base_url is https",
        )
    }

    fn check_names(&self, base_url: Option<&Origin>) -> Check {
        let names = self.cookie_names.all();
        let keys = ["hmac", "id_token", "access_token", "refresh_token", "login"];
        for (name, key) in names.into_iter().zip(keys) {
            ensure(
                is_token(name) && name.len() <= 64,
                key,
                "expected a cookie name of at most 64 characters",
            )?;
            let clashes = |other: &&str| *other == name || other.starts_with(&format!("{name}."));
            ensure(
                names.into_iter().filter(clashes).count() == 1,
                key,
                "clashes with another cookie's name",
            )?;
            let lower = name.to_ascii_lowercase();
            let host_only = lower.starts_with("__host-");
            ensure(
                !host_only || (self.domain.is_none() && self.path == "/"),
                key,
                "browsers refuse a __Host- cookie with a domain, or with a path other than /",
            )?;
            ensure(
                !(host_only || lower.starts_with("__secure-"))
                    || base_url.is_none_or(|base| base.secure),
                key,
                "browsers refuse this prefix unless base_url is https",
            )?;
        }
        Ok(())
    }
}

fn check_domain(domain: &str, key: &str) -> Check {
    let name = domain.trim_start_matches('.');
    let valid = host_name(name.as_bytes()).is_some_and(|host| host.eq_ignore_ascii_case(name));
    ensure(valid && name.len() <= 150, key, "expected a domain such as example.com, without a port")
}
