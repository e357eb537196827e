//! Envoy's oauth2 filter, which becomes a provider's client and the session.

use serde_json::{Value, json};

use super::fields::Fields;
use super::jwt_authn::{JwtAuthn, Provider, url};
use crate::cli::import::draft::{Draft, Object, set, set_some};
use crate::cli::import::routes::Paths;
use crate::http::Url;

const HARMLESS: &str = "deny_redirect_matcher retry_policy cookie_configs stat_prefix \
    csrf_token_expires_in code_verifier_token_expires_in disable_token_encryption \
    disable_id_token_set_cookie disable_access_token_set_cookie disable_refresh_token_set_cookie \
    default_expires_in post_logout_redirect_uri";

pub struct OAuth2 {
    client: Object,
    id_token_cookie: String,
    access_token_cookie: String,
    forwards_access_token: bool,
    exemptions: Exemptions,
}

/// What passed without a session of `provider`.
#[derive(Default)]
pub struct Exemptions {
    pub provider: String,
    pub paths: Vec<Paths>,
    pub bearer_tokens: bool,
}

impl OAuth2 {
    pub fn read(mut filter: Fields, draft: &mut Draft) -> Self {
        let mut config = filter.message("config");
        let mut credentials = config.message("credentials");
        let mut own = Self {
            client: client(&mut config, &mut credentials, draft),
            id_token_cookie: "IdToken".into(),
            access_token_cookie: "BearerToken".into(),
            forwards_access_token: config.is_on("forward_bearer_token"),
            exemptions: Exemptions::default(),
        };
        if !config.is_on("preserve_authorization_header") {
            draft.protected.insert("authorization".into());
        }
        own.read_session(&mut config, credentials, draft);
        read_paths(&mut config, draft);
        for matcher in config.messages("pass_through_matcher") {
            own.exemptions.add(matcher, draft);
        }
        config.finish(draft, HARMLESS);
        filter.finish(draft, "");
        own
    }

    fn read_session(&mut self, config: &mut Fields, mut credentials: Fields, draft: &mut Draft) {
        credentials.take("hmac_secret");
        draft.set("session.secrets", json!([{"env": "COOKIE_SECRET"}]));
        draft.set("session.import_envoy.hmac_secret", json!({"env": "OLD_HMAC_SECRET"}));
        if let Some(domain) = credentials.text("cookie_domain") {
            draft.set("session.domain", domain.trim_start_matches('.'));
            draft.set("session.import_envoy.cookie_domain", domain);
        }
        // Under their old names, no client can pass such cookies on to the app.
        let mut names = credentials.message("cookie_names");
        for (theirs, ours) in [
            ("bearer_token", Some("access_token")),
            ("id_token", Some("id_token")),
            ("refresh_token", Some("refresh_token")),
            ("oauth_hmac", None),
            ("oauth_expires", None),
        ] {
            let Some(name) = names.text(theirs) else { continue };
            draft.set(&format!("session.import_envoy.cookie_names.{theirs}"), name.as_str());
            if let Some(ours) = ours {
                draft.set(&format!("session.cookie_names.{ours}"), name.as_str());
            }
            match theirs {
                "bearer_token" => self.access_token_cookie = name,
                "id_token" => self.id_token_cookie = name,
                _ => {}
            }
        }
        credentials.finish(draft, "");

        if config.take("use_refresh_token").is_some_and(|flag| flag == false) {
            draft.note(
                "oauth2.config.use_refresh_token",
                "sessions are refreshed; see session.lifetime_s",
            );
        }
        let lifetime = config.text("default_refresh_token_expires_in");
        let lifetime = lifetime.and_then(|text| humantime::parse_duration(&text).ok());
        draft.set_some("session.lifetime_s", lifetime.map(|span| span.as_secs()));
    }

    /// Gives the client to the provider that checked the session's token, or else to a new one.
    pub fn add_to(
        mut self,
        jwt: &mut JwtAuthn,
        issuer: Option<&Url>,
        draft: &mut Draft,
    ) -> Exemptions {
        let mut readers = jwt.providers.iter().filter(|(_, own)| self.is_read_by(own));
        let name = match (readers.next(), readers.next()) {
            (Some((name, _)), None) => name.clone(),
            _ => {
                format!("login{}", if jwt.providers.contains_key("login") { ".oauth2" } else { "" })
            }
        };
        let is_new = !jwt.providers.contains_key(&name);
        let provider = jwt.providers.entry(name.clone()).or_default();
        self.check_audiences(provider, &name, draft);

        let is_ours = |source: &Value| {
            source
                .get("cookie")
                .is_some_and(|c| *c == *self.id_token_cookie || *c == *self.access_token_cookie)
        };
        provider.tokens.retain(|source| !is_ours(source));
        if let Some(cluster) = self.client.remove("cluster") {
            if provider.settings.get("cluster").is_some_and(|own| *own != cluster) {
                draft.note(
                    "oauth2.config.token_endpoint",
                    "its cluster must now serve the keys too",
                );
            }
            set(&mut provider.settings, "cluster", cluster);
        }
        provider.settings.append(&mut self.client);
        if !provider.settings.contains_key("issuer") {
            match issuer {
                Some(issuer) => set(&mut provider.settings, "issuer", issuer.as_str()),
                None => {
                    draft.block("oauth2", "it names no issuer; give the provider's with --issuer")
                }
            }
        }
        if self.exemptions.bearer_tokens {
            draft.protected.remove("authorization");
            if is_new {
                provider.tokens.push(json!({"header": "authorization", "prefix": "Bearer "}));
                provider.forwards_token = true;
            }
        }
        if self.forwards_access_token {
            let token = json!({"claim": "$access_token", "prefix": "Bearer "});
            provider.headers.insert("authorization".into(), token);
        }
        Exemptions { provider: name, ..self.exemptions }
    }

    fn is_read_by(&self, provider: &Provider) -> bool {
        let in_header = |source: &Value| source.get("header").is_some_and(|n| n == "authorization");
        provider.tokens.contains(&json!({"cookie": self.id_token_cookie}))
            || provider.tokens.contains(&json!({"cookie": self.access_token_cookie}))
            || (self.forwards_access_token && provider.tokens.iter().any(in_header))
    }

    /// We know of a session only that its ID token is for the client.
    fn check_audiences(&self, provider: &Provider, name: &str, draft: &mut Draft) {
        let Some(audiences) = provider.settings.get("audiences").and_then(Value::as_array) else {
            return;
        };
        let reads_id_token = provider.tokens.contains(&json!({"cookie": self.id_token_cookie}));
        if !reads_id_token || !self.client.get("client_id").is_some_and(|id| audiences.contains(id))
        {
            draft.block(
                format!("jwt_authn.providers.{name}.audiences"),
                "a session's tokens are not held to these; if only some users get tokens for them, \
                 write a require. Claims that only the access token has need access_token_claims",
            );
        }
    }
}

fn client(config: &mut Fields, credentials: &mut Fields, draft: &mut Draft) -> Object {
    let mut client = Object::new();
    set_some(&mut client, "client_id", credentials.text("client_id"));
    credentials.take("token_secret");
    set(&mut client, "client_secret", json!({"env": "CLIENT_SECRET"}));
    for key in ["authorization_endpoint", "end_session_endpoint"] {
        set_some(&mut client, key, url(config, key, draft));
    }
    let method = match config.text("auth_type").as_deref() {
        None | Some("URL_ENCODED_BODY") => "client_secret_post",
        Some("BASIC_AUTH") => "client_secret_basic",
        Some(_) => {
            draft.note("oauth2.config.auth_type", "not carried over; see client_auth");
            "client_secret_basic"
        }
    };
    set(&mut client, "client_auth", method);
    let mut token_endpoint = config.message("token_endpoint");
    set_some(&mut client, "token_endpoint", url(&mut token_endpoint, "uri", draft));
    set_some(&mut client, "cluster", token_endpoint.text("cluster"));

    let mut scopes = config.list("auth_scopes");
    if !scopes.contains(&"openid".into()) {
        scopes.insert(0, "openid".into());
    }
    set(&mut client, "scopes", scopes);
    match config.list("resources").as_slice() {
        [] => {}
        [resource] => set(&mut client, "authorization_params.resource", resource.clone()),
        _ => draft.block("oauth2.config.resources", "authorization_params.resource takes one"),
    }
    client
}

fn read_paths(config: &mut Fields, draft: &mut Draft) {
    let redirect_uri = config.text("redirect_uri").filter(|text| !text.contains('%'));
    draft.set_some(
        "base_url",
        redirect_uri.and_then(|text| Url::parse(&text).ok()).map(|url| url.origin()),
    );
    for (name, key) in
        [("redirect_path_matcher", "paths.callback"), ("signout_path", "paths.logout")]
    {
        let mut matcher = config.message(name).message("path");
        match matcher.text("exact").or_else(|| matcher.text("prefix")) {
            Some(path) => draft.set(key, path),
            None => draft.note(matcher.path, format!("not carried over; set {key}")),
        }
    }
}

impl Exemptions {
    /// Any one matcher lets a request pass.
    fn add(&mut self, mut matcher: Fields, draft: &mut Draft) {
        let mut text = matcher.message("string_match");
        let exact = text.text("exact").or_else(|| matcher.text("exact_match"));
        let prefix = text.text("prefix").or_else(|| matcher.text("prefix_match"));
        let is_present = matcher.is_on("present_match");
        let name = matcher.text("name").filter(|_| matcher.is_empty()).unwrap_or_default();

        let is_bearer = is_present || prefix.as_ref().is_some_and(|own| "Bearer ".starts_with(own));
        if name.eq_ignore_ascii_case("authorization") && is_bearer {
            self.bearer_tokens = true;
            return;
        }
        let paths = exact.map(Paths::Exactly).or(prefix.map(Paths::Starting));
        match paths.filter(|own| name == ":path" && !own.text().contains('*') && own.is_plain()) {
            Some(paths) => {
                if let Paths::Exactly(path) = &paths {
                    draft.note(&matcher.path, format!("{path} is now public with any query too"));
                }
                self.paths.push(paths);
            }
            None => {
                draft.note(matcher.path, "not carried over, so these requests need a credential")
            }
        }
    }
}
