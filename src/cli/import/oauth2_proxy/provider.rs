//! The provider, and the other issuers of bearer tokens.

use serde_json::{Value, json};

use super::options::Options;
use super::url;
use crate::cli::import::draft::{Draft, Object, claim, set, set_some};

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Oidc,
    Keycloak,
    Entra,
    GitLab,
    Google,
    GitHub,
}

pub struct Provider {
    pub kind: Kind,
    pub settings: Object,
    /// What oauth2-proxy takes for the user's address.
    pub email_claim: String,
    pub extra_issuers: Vec<Value>,
}

impl Provider {
    pub const NAME: &str = "default";

    pub fn read(options: &mut Options, draft: &mut Draft) -> Self {
        let (kind, preset) = match options.text("provider").as_deref().unwrap_or("google") {
            "oidc" => (Kind::Oidc, None),
            "keycloak-oidc" => (Kind::Keycloak, Some("keycloak")),
            "entra-id" => (Kind::Entra, Some("entra")),
            "gitlab" => (Kind::GitLab, Some("gitlab")),
            "google" => (Kind::Google, Some("google")),
            "github" => (Kind::GitHub, Some("github")),
            _ => {
                let known = "oidc, keycloak-oidc, entra-id, gitlab, google and github";
                draft
                    .block("provider", format!("only {known} are translated; it was read as oidc"));
                (Kind::Oidc, None)
            }
        };
        let names = [options.text("oidc_email_claim"), options.text("user_id_claim")];
        let email_claim = names.into_iter().flatten().find(|name| name != "email");
        let mut provider = Self {
            kind,
            settings: Object::new(),
            email_claim: email_claim.filter(|_| kind.reads_claims()).unwrap_or("email".into()),
            extra_issuers: Vec::new(),
        };
        provider.set("name", Self::NAME);
        set_some(&mut provider.settings, "preset", preset);
        provider.read_client(options, draft);
        provider.read_claims(options, draft);
        provider.read_tokens(options, draft);
        provider
    }

    pub fn set(&mut self, key: &str, value: impl Into<Value>) {
        set(&mut self.settings, key, value);
    }

    fn read_client(&mut self, options: &mut Options, draft: &mut Draft) {
        let settings = &mut self.settings;
        match options.text("client_id") {
            Some(id) => set(settings, "client_id", id),
            None => draft.block("client_id", "is not given; it may be in a variable, with others"),
        }
        options.text("client_secret");
        options.text("client_secret_file");
        set(settings, "client_secret", json!({"env": "CLIENT_SECRET"}));
        set_some(settings, "label", options.text("provider_display_name"));
        set_some(settings, "response_mode", options.text("auth_request_response_mode"));
        let scopes = options.text("scope");
        set_some(
            settings,
            "scopes",
            scopes.as_ref().map(|own| Vec::from_iter(own.split_whitespace())),
        );
        for name in ["acr_values", "prompt", "resource"] {
            set_some(settings, &format!("authorization_params.{name}"), options.text(name));
        }

        let issuer = url(options, draft, "oidc_issuer_url").filter(|_| self.kind != Kind::GitHub);
        // What discovery finds replaces the URLs that were given.
        let discovers = !options.is_on("skip_oidc_discovery") && issuer.is_some();
        set_some(settings, "issuer", issuer.map(String::from));
        for (name, key) in [
            ("login_url", "authorization_endpoint"),
            ("redeem_url", "token_endpoint"),
            ("profile_url", "userinfo_endpoint"),
            ("oidc_jwks_url", "jwks_uri"),
        ] {
            set_some(
                settings,
                key,
                url(options, draft, name).filter(|_| !discovers).map(String::from),
            );
        }
        // It asks userinfo for what the ID token lacks, `email_verified` too.
        let has_userinfo = discovers || settings.contains_key("userinfo_endpoint");
        if !options.is_on("skip_claims_from_profile_url")
            && has_userinfo
            && self.kind.reads_claims()
        {
            set(settings, "merge_userinfo", true);
        }
    }

    fn read_claims(&mut self, options: &mut Options, draft: &mut Draft) {
        // It refuses a user without an address, or with an unverified one. So does this.
        self.set("user_claim", claim(&self.email_claim));
        let groups = options.text("oidc_groups_claim").filter(|_| self.kind.reads_claims());
        if self.kind != Kind::GitHub {
            self.set("roles_claim", claim(groups.as_deref().unwrap_or("groups")));
        }
        if options.is_on("insecure_oidc_allow_unverified_email")
            && !matches!(self.kind, Kind::Google | Kind::GitHub)
        {
            self.set("assume_email_verified", true);
        }
        let tenants = options.list("entra_id_allowed_tenants");
        let issuer = self.settings.get("issuer").and_then(Value::as_str).unwrap_or_default();
        if !tenants.is_empty() && !issuer.split('/').any(|own| tenants.iter().any(|id| id == own)) {
            draft.block(
                "entra_id_allowed_tenants",
                "list them in tenants, as the Entra guide shows",
            );
        }
    }

    fn read_tokens(&mut self, options: &mut Options, draft: &mut Draft) {
        let algorithms = options.list("oidc_enabled_signing_algs");
        let audience_claims = options.list("oidc_audience_claims");
        let mut audiences = options.list("oidc_extra_audiences");
        let issuers = options.list("extra_jwt_issuers");
        let mut shared = Object::new();
        set_some(&mut shared, "algorithms", (!algorithms.is_empty()).then_some(algorithms));
        set_some(
            &mut shared,
            "audience_claim",
            (!audience_claims.is_empty()).then_some(audience_claims),
        );
        self.settings.extend(shared.clone());
        if !options.is_on("skip_jwt_bearer_tokens") {
            return draft.set("tokens", json!([]));
        }
        draft.note(
            "skip_jwt_bearer_tokens",
            format!(
                "a token of the login provider needs the claim {}; see user_claim",
                self.email_claim
            ),
        );
        let bearer = json!({"header": "authorization", "prefix": "Bearer "});
        draft.set("tokens", json!([bearer, {"basic_password": true}]));
        if options.flag("bearer_token_login_fallback") != Some(false) {
            draft.set("foreign_tokens", "ignore");
        }

        if !audiences.is_empty() {
            audiences
                .extend(self.settings.get("client_id").and_then(Value::as_str).map(String::from));
            self.set("audiences", audiences);
        }
        set_some(&mut shared, "roles_claim", self.settings.get("roles_claim").cloned());
        for (pair, number) in issuers.iter().zip(1..) {
            let Some((issuer, audience)) = pair.split_once('=') else {
                draft.note("extra_jwt_issuers", "one is left out; expected ISSUER=AUDIENCE");
                continue;
            };
            let mut own = shared.clone();
            set(&mut own, "name", format!("issuer{number}"));
            set(&mut own, "issuer", issuer);
            set(&mut own, "audiences", [audience]);
            set(&mut own, "user_claim", [self.email_claim.as_str(), "sub"]);
            self.extra_issuers.push(own.into());
        }
    }

    /// Releases before 7.15.6 read `email` and `groups` in the tokens of other issuers, whatever
    /// the options say. So it is not known which claim let those in.
    pub fn has_ambiguous_claims(&self) -> bool {
        let renames_groups = self.settings.get("roles_claim").is_some_and(|name| name != "groups");
        !self.extra_issuers.is_empty() && (renames_groups || self.email_claim != "email")
    }

    pub fn into_list(self) -> Vec<Value> {
        [self.settings.into()].into_iter().chain(self.extra_issuers).collect()
    }
}

impl Kind {
    /// Whether the options that name claims count. The others have code of their own.
    fn reads_claims(self) -> bool {
        matches!(self, Self::Oidc | Self::Keycloak | Self::Entra)
    }
}
