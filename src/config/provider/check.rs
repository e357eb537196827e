//! Checks one provider's settings against each other, and reads its secrets and keys.

use std::collections::BTreeSet;
use std::rc::Rc;

use serde_json::{Value, json};

use super::{ClientAuth, GroupsApi, JwtCheck, Kind, ProviderConfig, ProviderSettings};
use crate::config::lists::{check_name, check_words};
use crate::config::read::{Check, ConfigError, ensure, url_cure};
use crate::config::{BasicAuth, ClaimUse, ClientCertificates, Environment};
use crate::encoding::{base64url, digest};
use crate::jose::{Issuer, KeySet, Signer};

/// Parameters that carry the login's protections.
const OWN_PARAMETERS: [&str; 10] = [
    "client_id",
    "code_challenge",
    "code_challenge_method",
    "nonce",
    "redirect_uri",
    "request",
    "request_uri",
    "response_type",
    "scope",
    "state",
];

impl ProviderConfig {
    /// `written` is what `settings` were parsed from.
    pub(in crate::config) fn new(
        mut settings: ProviderSettings,
        written: &Value,
        claim_use: &ClaimUse,
        environment: Environment,
    ) -> Check<Self> {
        settings.prepare_basics(environment)?;
        settings.check_issuer()?;
        settings.prepare_client(environment)?;
        let signer = settings.read_client_key(environment)?;
        settings.prepare_tokens()?;
        let inline_keys = settings.read_inline_keys()?;
        settings.check_login()?;
        let transmitter =
            settings.prepare_security_events(claim_use).map_err(|e| e.within("security_events"))?;
        settings.check_added_claims()?;
        let session_claims = claim_use.kept_in_session(&settings);
        let trims_roles = settings.only_mapped_roles
            && !settings.roles_claim.roots().any(|root| claim_use.names_claim(&root));
        Ok(Self {
            fingerprint: digest(&[written.to_string().as_bytes()]),
            claims_read: claim_use.read_from(&settings).cloned().collect(),
            profile_mark: settings.profile_mark(&session_claims, trims_roles),
            trims_roles,
            session_claims,
            only_roles: settings.only_mapped_roles.then(|| Rc::new(settings.role_map.roles())),
            inline_keys,
            signer,
            transmitter,
            settings,
        })
    }
}

impl ProviderSettings {
    fn profile_mark(&self, session_claims: &BTreeSet<String>, trims_roles: bool) -> String {
        let kept_roles = trims_roles
            .then(|| json!([self.role_map.sources(), self.roles_claim, self.roles_separator]));
        let mut inputs = json!([session_claims, self.uses_userinfo(), kept_roles]);
        if self.adds_claims() {
            inputs = json!([inputs, self.fetch_groups, self.access_token_claims]);
        }
        let [a, b, c, d, e, f, ..] = digest(&[inputs.to_string().as_bytes()]);
        base64url([a, b, c, d, e, f])
    }

    fn prepare_basics(&mut self, environment: Environment) -> Check {
        check_name(&self.name)?;
        let reserved =
            [BasicAuth::PROVIDER, ClientCertificates::PROVIDER].contains(&self.name.as_str());
        ensure(!reserved, "name", "is reserved for basic_auth or client_certificates")?;
        for (key, text) in
            [("issuer", &*self.issuer), ("client_id", self.client_id()), ("cluster", &self.cluster)]
        {
            ensure(text == text.trim(), key, "starts or ends with white space")?;
        }
        ensure(!self.cluster.is_empty(), "cluster", "is empty")?;
        ensure((100..=60_000).contains(&self.timeout_ms), "timeout_ms", "expected 100 to 60000")?;
        ensure(
            (1..=86_400).contains(&self.keys_refresh_s),
            "keys_refresh_s",
            "expected 1 to 86400",
        )?;
        ensure((1..=3600).contains(&self.lookup_cache_s), "lookup_cache_s", "expected 1 to 3600")?;
        ensure(
            self.session_without_refresh_s != Some(0),
            "session_without_refresh_s",
            "at least 1",
        )?;
        self.check_roles()?;
        if let Some(secret) = &mut self.metadata_token {
            let token = secret.resolve("metadata_token", environment)?.unwrap_or_default();
            let printable = token.bytes().all(|byte| byte.is_ascii_graphic());
            ensure(
                printable,
                "metadata_token",
                "expected the token alone, in ASCII without spaces",
            )?;
        }
        Ok(())
    }

    fn check_issuer(&self) -> Check {
        if self.kind == Kind::Delegated {
            ensure(self.discovery_url.is_some(), "discovery_url", "a delegated provider needs it")?;
            let plain = !self.has_keys() && !self.introspects() && self.opaque_tokens.is_none();
            return ensure(
                plain && !self.merge_userinfo,
                "kind",
                "a delegated provider has no tokens to check",
            );
        }
        let plain_oauth = self.kind == Kind::Oauth2 && !self.has_keys();
        ensure(plain_oauth || !self.issuer.is_empty(), "", "needs the key \"issuer\"")?;
        ensure(
            !self.issuer.contains("/.well-known/"),
            "issuer",
            "is a discovery URL; the issuer is the part before /.well-known/",
        )?;
        ensure(
            self.issuer.contains(Issuer::TENANT) != self.tenants.is_empty(),
            "tenants",
            "an issuer with {tenantid} and a list of tenants need each other",
        )?;

        let undiscoverable =
            self.missing(&self.given()).filter(|_| self.discovery_urls().is_empty());
        let Some(key) = undiscoverable else { return Ok(()) };
        ensure(!self.issuer.is_empty(), key, "is needed; give it, or an issuer to discover it at")?;
        let cure = url_cure(&self.issuer).unwrap_or("it must start with https:// and a host");
        Err(ConfigError::new(
            "issuer",
            format!(
                "is not a URL to discover {key} at: {cure}. If tokens really have this iss, give {key} or discovery_url"
            ),
        ))
    }

    fn prepare_client(&mut self, environment: Environment) -> Check {
        ensure(self.client_id.as_deref() != Some(""), "client_id", "is empty")?;
        let (secret, key) = (self.client_secret.is_some(), self.client_key.is_some());
        ensure(
            self.client_id.is_some() || !(secret || key || self.introspects()),
            "client_id",
            "is needed for a secret, a key or introspection",
        )?;
        ensure(!(secret && key), "client_key", "give client_secret or client_key, not both")?;
        match self.client_auth {
            Some(ClientAuth::ClientSecretBasic | ClientAuth::ClientSecretPost) => {
                ensure(secret, "client_auth", "this method needs client_secret")?;
            }
            Some(ClientAuth::PrivateKeyJwt) => {
                ensure(key, "client_auth", "this method needs client_key")?
            }
            Some(ClientAuth::None) => {
                ensure(!secret && !key, "client_auth", "none would leave the secret or key unused")?
            }
            None => {}
        }
        if let Some(secret) = &mut self.client_secret {
            secret.resolve("client_secret", environment)?;
        }
        ensure(
            key || self.client_key_algorithm.is_none(),
            "client_key_algorithm",
            "needs client_key",
        )
    }

    fn read_client_key(&mut self, environment: Environment) -> Check<Option<Signer>> {
        let Some(key) = &mut self.client_key else { return Ok(None) };
        let Some(pem) = key.resolve("client_key", environment)? else { return Ok(None) };
        let signer = Signer::from_pem(pem, self.client_key_id.clone());
        let signer = signer.map_err(|problem| ConfigError::new("client_key", problem))?;
        let Some(algorithm) = self.client_key_algorithm else { return Ok(Some(signer)) };
        let wrong = |problem| ConfigError::new("client_key_algorithm", problem);
        signer.with_algorithm(algorithm).map(Some).map_err(wrong)
    }

    fn prepare_tokens(&mut self) -> Check {
        if self.audiences.is_empty() {
            self.audiences.extend(self.client_id.clone());
        }
        ensure(
            self.algorithms.as_ref().is_none_or(|list| !list.is_empty()),
            "algorithms",
            "is empty",
        )?;
        ensure(
            self.logs_in() || self.has_keys() || self.introspects() || self.opaque_tokens.is_some(),
            "",
            "neither logs users in nor checks tokens",
        )?;
        ensure(
            self.jwt_check != JwtCheck::Both || self.has_keys(),
            "jwt_check",
            "both needs jwks_uri or jwks",
        )?;
        ensure(
            self.opaque_prefixes
                .iter()
                .all(|prefix| !prefix.is_empty() && self.opaque_tokens.is_some()),
            "opaque_prefixes",
            "needs opaque_tokens, and no prefix may be empty",
        )
    }

    fn read_inline_keys(&self) -> Check<Option<Rc<KeySet>>> {
        let Some(jwks) = &self.jwks else { return Ok(None) };
        ensure(self.jwks_uri.is_none(), "jwks", "give jwks or jwks_uri, not both")?;
        let document = jwks.as_str().map_or_else(|| jwks.to_string(), Into::into);
        let private =
            [r#""d":"#, r#""k":"#, "PRIVATE KEY"].iter().any(|sign| document.contains(sign));
        ensure(!private, "jwks", "holds a private key or a shared secret; give only public keys")?;
        let keys = KeySet::parse(document.as_bytes()).filter(|keys| !keys.is_empty());
        Ok(Some(Rc::new(keys.ok_or_else(|| ConfigError::new("jwks", KeySet::UNUSABLE))?)))
    }

    fn check_added_claims(&self) -> Check {
        if !self.access_token_claims.is_empty() {
            let key = "access_token_claims";
            ensure(self.logs_in(), key, "is for sessions, and this provider logs nobody in")?;
            ensure(self.has_keys(), key, "needs the provider's keys; set issuer and jwks_uri")?;
            ensure(
                self.access_token_claims.iter().all(|n| !n.is_empty()),
                key,
                "has an empty name",
            )?;
        }
        if !self.fetch_groups {
            return Ok(());
        }
        let key = "fetch_groups";
        ensure(self.groups_api.is_some(), key, "is only for the presets entra and github")?;
        ensure(self.logs_in(), key, "is for sessions, and this provider logs nobody in")?;
        let Some((api, url)) = self.groups_source() else {
            return Err(ConfigError::new(key, "needs userinfo_endpoint, on the host of the API"));
        };
        let is_for_other_api = |scope: &String| {
            scope.contains('/') && !scope.starts_with(&format!("{}/", url.origin()))
        };
        ensure(
            api != GroupsApi::Graph || !self.scopes.iter().flatten().any(is_for_other_api),
            key,
            "needs an access token for Microsoft Graph, and scopes asks for one for another API",
        )
    }

    fn check_login(&self) -> Check {
        check_words(self.scopes.as_deref().unwrap_or_default(), "scopes")?;
        let openid = self.scope().split(' ').any(|scope| scope == "openid");
        ensure(
            openid || self.kind != Kind::Oidc,
            "scopes",
            "must contain openid, or there is no ID token",
        )?;
        ensure(
            self.emails_endpoint.is_none() || self.uses_userinfo(),
            "emails_endpoint",
            "needs \"kind\": \"oauth2\" or merge_userinfo",
        )?;
        ensure(
            !self.authorization_params.contains_key("response_mode"),
            "authorization_params.response_mode",
            "is set by the filter; for form_post, use the provider's own key response_mode",
        )?;
        self.authorization_params.keys().try_for_each(|name| {
            let path = format!("authorization_params.{name}");
            ensure(!OWN_PARAMETERS.contains(&name.as_str()), &path, "is set by the filter")
        })
    }
}
