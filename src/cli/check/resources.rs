//! Protected resources whose clients could not get a token from the provider.

use crate::cli::finding::Finding;
use crate::config::{Config, ProviderConfig, Route, authorization_servers};
use crate::http::Url;
use crate::provider::Metadata;

const CURE: &str = "add oauth_server, with which the site issues the tokens itself";

/// From what is known of the big providers.
pub fn unworkable(config: &Config) -> Vec<Finding> {
    let mut found = Vec::new();
    for (i, route) in config.routes.iter().enumerate() {
        let Some(issuer) = first_issuer(config, route) else { continue };
        let lacks_entra_keys = route.audiences.is_none() || route.request_scopes.is_none();
        let problem = match Url::parse(&issuer).as_ref().map_or("", Url::host) {
            "accounts.google.com" | "github.com" | "gitlab.com" => {
                "this provider issues no tokens for a resource, so no client can get in;"
            }
            "login.microsoftonline.com" | "sts.windows.net" if lacks_entra_keys => {
                "Entra names an application id as the audience, and its scopes by URL; give this \
                 route audiences and request_scopes, or"
            }
            _ => continue,
        };
        found.push(Finding::new(format!("routes[{i}].resource"), format!("{problem} {CURE}")));
    }
    found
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
