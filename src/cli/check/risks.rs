//! Settings that are valid, but weaken the site or are likely to break it.

use std::collections::BTreeSet;

use super::public_issuers::admits_the_public;
use super::{resources, roles};
use crate::cli::finding::Finding;
use crate::cli::hosts;
use crate::cli::online::now;
use crate::config::{
    Access, Condition, Config, CredentialKind, Kind, Opaque, ProviderConfig, Requirement,
    SpaVerifier, StepUp, TokenSource, Wanted,
};
use crate::http::Url;

pub fn find(config: &Config) -> Vec<Finding> {
    let mut risks = Risks::default();
    risks.of_origin(config);
    risks.of_session(config);
    risks.of_credentials(config);
    risks.of_rules(config);
    risks.of_credential_kinds(config);

    let mut found = risks.0;
    found.extend(resources::unworkable(config));
    found.extend(roles::unworkable(config));
    for (i, provider) in config.providers.iter().enumerate() {
        let mut risks = Risks::default();
        risks.of_provider(config, provider);
        risks.of_tokens(provider);
        found.extend(risks.0.into_iter().map(|risk| risk.within(&format!("providers[{i}]"))));
    }
    found
}

#[derive(Default)]
struct Risks(Vec<Finding>);

impl Risks {
    fn add(&mut self, path: &str, message: &str) {
        self.0.push(Finding::new(path, message));
    }

    fn of_origin(&mut self, config: &Config) {
        if config.base_url.as_ref().is_some_and(|base| is_exposed(base.secure, &base.host)) {
            self.add("base_url", "over http, anyone on the network can read the session cookies");
        }
        let logs_in = config.login_providers().next().is_some();
        if logs_in && config.base_url.is_none() && config.allowed_hosts.is_empty() {
            self.add("base_url", "without it or allowed_hosts, the redirect URI follows whatever Host a client sends");
        }
        if config.assertion.is_some() && config.base_url.is_none() {
            self.add(
                "assertion",
                "without base_url, its iss follows the Host that the caller sends",
            );
        }
        if !config.private_responses {
            self.add(
                "private_responses",
                "without it, a shared cache in front of Envoy may give one user's response to anyone; set it to true",
            );
        }
        if config.trust_proxy {
            self.add(
                "trust_proxy",
                "the proxy in front must overwrite X-Forwarded-Host and X-Forwarded-Proto",
            );
        }
    }

    fn of_session(&mut self, config: &Config) {
        let Some(session) = &config.session else { return };
        if session.trusted_origins.is_none() && config.login_providers().next().is_some() {
            self.add(
                "session.trusted_origins",
                "without it, a page on a sibling subdomain can post forms and open WebSockets as the user; \
                 set it to [], or to the other origins that may",
            );
        }
        if !session.encrypt {
            self.add("session.encrypt", "whoever reads a cookie can use its token elsewhere");
        }
        if session.domain.is_some() {
            self.add("session.domain", "every subdomain receives the session");
        }
        if session.import_envoy.is_some() {
            self.add("session.import_envoy", "remove it once the old sessions have moved over");
        }
    }

    fn of_credentials(&mut self, config: &Config) {
        if config.tokens.iter().any(|source| matches!(source, TokenSource::Query(_))) {
            self.add(
                "tokens",
                "a token in a query ends up in the logs of whatever stands before the filter",
            );
        }
        let keys = config.api_keys.iter().flat_map(|own| own.entries());
        let expired = keys.filter(|key| key.has_expired(now()));
        for user in expired.map(|key| &key.user).collect::<BTreeSet<_>>() {
            self.add("api_keys", &format!("a key of {user:?} has expired"));
        }
        if config.clock_skew_s > 300 {
            self.add("clock_skew_s", "expired tokens are accepted for over 5 minutes");
        }
        if config.client_certificates.is_some() {
            self.add(
                "client_certificates",
                "the listener must validate them, and whoever its CA signs gets in",
            );
        }
        if config.paths.spa_refresh.is_some() {
            self.add("paths.spa_refresh", "a stolen refresh token works there without the secret");
        }
        if config.spa_verifier == SpaVerifier::Optional {
            self.add("spa_verifier", "without PKCE, whoever steals a code can redeem it");
        }
    }

    fn of_rules(&mut self, config: &Config) {
        if config.impersonation.iter().any(|rule| rule.users.iter().any(|user| user == "*")) {
            self.add("impersonation", "a rule lets its roles act as anyone");
        }
        if config.routes.iter().any(|route| route.matches_all() && route.access < Access::Required)
        {
            self.add(
                "routes",
                "a route for / lets anyone reach every path that no earlier route guards",
            );
        }
        if config.routes.iter().any(|route| route.hosts.is_some())
            && config.allowed_hosts.is_empty()
        {
            self.add(
                "routes",
                "a client can avoid a route with hosts by sending another Host; set allowed_hosts",
            );
        }
        if config.reads_client_address && config.trust_proxy {
            self.add(
                "trust_proxy",
                "networks then go by X-Forwarded-For, so only the proxy in front may be able to reach Envoy",
            );
        }
        if config.dry_run {
            self.add("dry_run", "whoever does not meet a require is let in all the same");
        }
        let by_name = config.requirements().any(names_users_of_any_provider);
        if config.providers.len() > 1 && by_name {
            self.add("require", "any of the providers can name those users or roles; add providers to the requirement");
        }
    }

    /// Some places take only certain kinds, whatever their requirement says.
    fn of_credential_kinds(&mut self, config: &Config) {
        use CredentialKind::{ApiKey, Token};
        if config.operators().is_some_and(|own| !admits_any(own, &[Token, ApiKey])) {
            self.add(
                "revocation.operators",
                "nobody can meet this: an order needs a token or an API key",
            );
        }
        for (i, route) in config.routes.iter().enumerate() {
            let mut requirements = config.require.iter().chain(&route.require);
            if route.resource.is_some() && requirements.any(|own| !admits_any(own, &[Token])) {
                self.add(&format!("routes[{i}]"), "nobody can get in: a resource takes only tokens, and credentials rules them out");
            }
        }
    }

    fn of_provider(&mut self, config: &Config, provider: &ProviderConfig) {
        if admits_the_public(config, provider) {
            self.add(
                "",
                "anyone on the internet can log in here or get a token; add a top-level require that names \
                 your users or organisation (claims such as iss, aud and email_verified keep nobody out)",
            );
        }
        let plain = |url: &Url| is_exposed(url.is_https(), url.host());
        if hosts::called(provider, &provider.given()).iter().any(plain) {
            self.add("", "over http, anyone on the network can swap its keys");
        }
        let is_cognito = ["https://cognito-idp.", "https://issuer-cognito-idp."]
            .iter()
            .any(|start| provider.issuer.starts_with(start));
        if is_cognito
            && provider.logs_in()
            && provider.extra_hosts.is_empty()
            && provider.token_endpoint.is_none()
        {
            self.add(
                "extra_hosts",
                "Cognito's token endpoint is on the user pool's own domain; add it here, or Envoy gets no cluster for it",
            );
        }

        let can_step_up =
            provider.kind == Kind::Oidc && provider.issuer != "https://accounts.google.com";
        if !can_step_up && step_ups(config, provider).next().is_some() {
            self.add("", "it cannot be made to ask for a fresh or stronger login, so its users will fail a route's step_up");
        }

        if provider.user_claim.names().iter().any(|name| name == "name" || name == "nickname") {
            self.add("user_claim", "whoever can edit their display name can pose as another user");
        }
        if provider.allow_unverified_email {
            self.add("allow_unverified_email", "users may claim any address");
        }
        if provider.assume_email_verified {
            self.add(
                "assume_email_verified",
                "a user who can edit their address can meet any email_domains",
            );
        }
    }

    fn of_tokens(&mut self, provider: &ProviderConfig) {
        if provider.opaque_tokens == Some(Opaque::Userinfo) {
            self.add(
                "opaque_tokens",
                "userinfo names no audience, so tokens issued to other apps pass too",
            );
        }
        if provider.introspects() && !provider.access_tokens_only {
            self.add(
                "access_tokens_only",
                "introspection may call a refresh token active too; set this to true, so that only access tokens pass",
            );
        }
        if provider.ignore_token_binding {
            self.add(
                "ignore_token_binding",
                "a stolen token that is bound to a certificate or key passes without it, unless a proxy in front checks",
            );
        }
    }
}

fn names_users_of_any_provider(require: &Requirement) -> bool {
    let conditions = require.conditions();
    let is_by_name = |own: &Condition| {
        matches!(own, Condition::Users(_) | Condition::Roles(_) | Condition::Capture { .. })
    };
    conditions.iter().any(|(own, wanted)| is_by_name(own) && *wanted == Wanted::True)
        && !conditions.iter().any(|(own, _)| matches!(own, Condition::Providers(_)))
}

/// `offered` are the `acr` values in the provider's metadata, which need not list any.
pub fn unoffered_step_up(
    config: &Config,
    provider: &ProviderConfig,
    offered: &[String],
) -> Option<Finding> {
    let unmet = step_ups(config, provider).find(|StepUp { acr, .. }| {
        !offered.is_empty() && !acr.is_empty() && !acr.iter().any(|value| offered.contains(value))
    })?;
    Some(Finding::new(
        "",
        format!(
            "a route's step_up needs the acr {:?}, and discovery offers only {offered:?}",
            unmet.acr
        ),
    ))
}

/// What the routes at which users may log in with `provider` ask of that login.
fn step_ups<'a>(
    config: &'a Config,
    provider: &'a ProviderConfig,
) -> impl Iterator<Item = &'a StepUp> {
    let routes = config.routes.iter().filter(|route| {
        provider.logs_in() && route.provider.as_ref().is_none_or(|only| *only == provider.name)
    });
    routes.filter_map(|route| route.step_up.as_ref())
}

fn is_exposed(secure: bool, host: &str) -> bool {
    let local =
        ["localhost", "127.0.0.1", "[::1]"].contains(&host) || host.ends_with(".svc.cluster.local");
    !secure && !local
}

fn admits_any(requirement: &Requirement, kinds: &[CredentialKind]) -> bool {
    kinds.iter().any(|kind| {
        requirement.is_possible(|condition, wanted| match condition {
            Condition::Credentials(listed) => listed.contains(kind) != (wanted == Wanted::True),
            _ => false,
        })
    })
}
