//! Protected resources whose clients could not get a token from the provider.

use crate::cli::finding::Finding;
use crate::config::{Condition, Config, ProviderConfig, Route, Wanted, authorization_servers};
use crate::http::Url;
use crate::provider::Metadata;

const CURE: &str = "add oauth_server, with which the site issues the tokens itself";

const ENTRA_DOMAINS: [&str; 5] = [
    "login.microsoftonline.com",
    "login.microsoftonline.us",
    "login.partner.microsoftonline.cn",
    "sts.windows.net",
    "ciamlogin.com",
];
const OKTA_DOMAINS: [&str; 3] = ["okta.com", "okta-emea.com", "oktapreview.com"];

pub fn unworkable(config: &Config) -> Vec<Finding> {
    let mut found = Vec::new();
    for (i, route) in config.routes.iter().enumerate() {
        if let Some(problem) = provider_problem(config, route) {
            found.push(Finding::new(format!("routes[{i}].resource"), format!("{problem} {CURE}")));
        }
        if route.resource.is_some() {
            found.extend(
                scope_problem(config, route).map(|own| own.within(&format!("routes[{i}]"))),
            );
        }
    }
    found
}

/// From what is known of the big providers.
fn provider_problem(config: &Config, route: &Route) -> Option<&'static str> {
    let issuer = Url::parse(&first_issuer(config, route)?).ok()?;
    let host = issuer.host();
    let is_under = |domain: &str| host == domain || host.ends_with(&format!(".{domain}"));
    let is_okta_org = OKTA_DOMAINS.into_iter().any(is_under) && issuer.path() == "/";
    if is_okta_org || matches!(host, "accounts.google.com" | "github.com" | "gitlab.com") {
        return Some("this provider issues no tokens for a resource, so no client can get in;");
    }
    let lacks_entra_keys = route.audiences.is_none() || route.request_scopes.is_none();
    if lacks_entra_keys && ENTRA_DOMAINS.into_iter().any(is_under) {
        return Some(
            "Entra names an application id as the audience, and its scopes by URL; give this \
             route audiences and request_scopes, or",
        );
    }
    None
}

/// A scope that every request needs, and that a client's token will not have.
fn scope_problem(config: &Config, route: &Route) -> Option<Finding> {
    if missing_scope(config, route, |scope| scope != "offline_access").is_some() {
        let message = "tokens seldom have that scope, so move offline_access to request_scopes";
        return Some(Finding::new("require", message));
    }

    let asked = route.request_scopes.as_ref()?;
    // Entra turns `api://app/read` into `read`. Our own tokens have what was asked for.
    let gives = |own: &str, scope: &str| {
        own == scope || (!config.issues_tokens_for(route) && own.ends_with(&format!("/{scope}")))
    };
    let missing = missing_scope(config, route, |scope| asked.iter().any(|own| gives(own, scope)))?;
    let message = format!("lacks {missing:?}, which is required and which no client will ask for");
    Some(Finding::new("request_scopes", message))
}

/// A scope for want of which no token could pass on `route`.
fn missing_scope<'a>(
    config: &'a Config,
    route: &'a Route,
    token_has: impl Fn(&str) -> bool,
) -> Option<&'a str> {
    let is_impossible = |condition: &Condition, wanted| match (condition, wanted) {
        (Condition::AllScopes(all), Wanted::True) => !all.iter().all(|own| token_has(own)),
        (Condition::Scopes(any), Wanted::True) => !any.iter().any(|own| token_has(own)),
        _ => false,
    };
    let mut requirements = config.require.iter().chain(&route.require);
    let unmet = requirements.find(|own| !own.is_possible(is_impossible))?;
    unmet.named_scopes().find(|scope| !token_has(scope))
}

pub fn lacks_registration(
    config: &Config,
    provider: &ProviderConfig,
    metadata: &Metadata,
) -> Option<Finding> {
    let is_its =
        |route: &Route| first_issuer(config, route).is_some_and(|own| own == provider.issuer);
    let number = config.routes.iter().position(is_its)?;
    let message = format!(
        "it does not let clients register, so each client of routes[{number}] needs a client id \
         from you; or {CURE}"
    );
    (provider.discovers() && !metadata.registers_clients).then(|| Finding::new("", message))
}

/// Where clients of `route` go, if that is to a provider.
fn first_issuer(config: &Config, route: &Route) -> Option<String> {
    if route.resource.is_none() || config.issues_tokens_for(route) {
        return None;
    }
    authorization_servers(config, route).into_iter().next()
}
