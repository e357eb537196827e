//! Routes that are OAuth protected resources (RFC 9728).

use super::lists::check_words;
use super::read::{Check, ensure};
use super::routes::{Access, Route};
use super::{Config, ProviderConfig};
use crate::http::{Origin, Url};
use crate::jose::Issuer;

/// RFC 9728 §3.1.
pub fn metadata_path(resource: &Url) -> String {
    let path = if resource.path() == "/" { "" } else { resource.path() };
    format!("/.well-known/oauth-protected-resource{path}")
}

/// The issuers whose tokens can pass on `route`. Clients use the first.
pub fn authorization_servers(config: &Config, route: &Route) -> Vec<String> {
    if config.issues_tokens_for(route) {
        return Vec::from_iter(config.base_url.as_ref().map(|base| base.text.clone()));
    }
    let counts = |provider: &ProviderConfig| {
        let mut requirements = config.require.iter().chain(&route.require);
        (provider.has_keys() || provider.introspects())
            && route.provider.as_ref().is_none_or(|name| *name == provider.name)
            && requirements.all(|require| require.admits_provider(&provider.name))
    };

    let mut issuers = Vec::new();
    for provider in config.providers.iter().filter(|provider| counts(provider)) {
        let by_tenant =
            provider.tenants.iter().map(|tenant| provider.issuer.replace(Issuer::TENANT, tenant));
        for issuer in by_tenant.chain(provider.tenants.is_empty().then(|| provider.issuer.clone()))
        {
            if Url::parse(&issuer).is_ok() && !issuers.contains(&issuer) {
                issuers.push(issuer);
            }
        }
    }
    issuers
}

pub(super) fn check(config: &Config) -> Check {
    for (i, route) in config.routes.iter().enumerate() {
        check_route(config, route).map_err(|e| e.within(&format!("routes[{i}]")))?;
    }
    Ok(())
}

fn check_route(config: &Config, route: &Route) -> Check {
    let Some(resource) = &route.resource else {
        ensure(route.request_scopes.is_none(), "request_scopes", "needs resource")?;
        return ensure(route.allowed_origins.is_empty(), "allowed_origins", "needs resource");
    };
    ensure(route.access == Access::Required, "resource", "needs \"access\": \"required\"")?;
    check_words(route.request_scopes.as_deref().unwrap_or_default(), "request_scopes")?;
    let plain =
        !resource.as_str().contains(['?', '"', '\\']) && Origin::split(resource.as_str()).is_some();
    ensure(plain, "resource", "expected the server's URL, without a query")?;

    let within = |inner: &str, outer: &str| {
        let rest = inner.strip_prefix(outer.trim_end_matches('/'));
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    };
    let path = percent_encoding::percent_decode_str(resource.path()).decode_utf8_lossy();
    ensure(
        within(route.plain_start(), &path) || route.matches_path(path.as_bytes()),
        "resource",
        "clients would refuse it: its path must be this route's, or one above or below it",
    )?;

    let same_address = |other: &&Url| {
        other.host() == resource.host() && metadata_path(other) == metadata_path(resource)
    };
    ensure(
        config.resources().filter(same_address).all(|other| other == resource),
        "resource",
        "another route spells it differently, and both would have their metadata at one address",
    )?;
    ensure(
        !authorization_servers(config, route).is_empty(),
        "resource",
        "no provider here has a URL as its issuer and checks tokens by signature or introspection; \
         with oauth_server, any that logs users in will do",
    )
}
