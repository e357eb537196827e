//! The hosts that the filter calls. Envoy needs a cluster for each.

use super::Result;
use super::file::File;
use super::online::Online;
use super::trust::Trust;
use crate::config::{Endpoints, Kind, Opaque, ProviderConfig, cluster};
use crate::http::Url;

/// One URL on each origin that `provider` is called at, given what is `known` of it.
pub fn called(provider: &ProviderConfig, known: &Endpoints) -> Vec<Url> {
    let logs_in = provider.logs_in();
    let delegated = provider.kind == Kind::Delegated;
    let endpoints = [
        (&known.token_endpoint, logs_in),
        (&known.authorization_endpoint, delegated),
        (&known.revocation_endpoint, logs_in),
        (&known.pushed_authorization_request_endpoint, logs_in && known.pushes),
        (&known.jwks_uri, provider.fetches_keys()),
        (
            &known.userinfo_endpoint,
            provider.uses_userinfo() || provider.opaque_tokens == Some(Opaque::Userinfo),
        ),
        (&known.introspection_endpoint, provider.introspects()),
        (&provider.emails_endpoint, true),
        (&provider.transmitter.as_ref().and_then(|own| own.jwks_uri.clone()), true),
        (&provider.userinfo_endpoint, provider.fetch_groups),
    ];
    let discovery = provider.discovery_urls().into_iter().filter(|_| provider.discovers());
    // Until discovery says otherwise, what it will name is taken to be on the issuer's host.
    let issuer = Url::parse(&provider.issuer).ok().filter(|_| provider.missing(known).is_some());
    let endpoints =
        endpoints.into_iter().filter(|(_, used)| *used).filter_map(|(url, _)| url.clone());
    let mut origins: Vec<Url> = Vec::new();
    for url in discovery.chain(issuer).chain(endpoints).chain(provider.extra_hosts.iter().cloned())
    {
        if !origins.iter().any(|seen| same_origin(seen, &url)) {
            origins.push(url);
        }
    }
    origins
}

/// [`called`] for each provider of `file`: as far as the file says, or after discovery.
fn of(file: &File, online: Option<&Trust>) -> Result<Vec<Vec<Url>>> {
    let config = file.config_without_env()?;
    let known: Vec<Endpoints> = match online {
        Some(trust) => {
            let discovered =
                Online::new(file.config_for_discovery()?)?.trusting(trust).discover()?;
            discovered.iter().map(|metadata| metadata.endpoints.clone()).collect()
        }
        None => config.providers.iter().map(|provider| provider.given()).collect(),
    };
    Ok(config
        .providers
        .iter()
        .zip(known)
        .map(|(provider, known)| called(provider, &known))
        .collect())
}

pub fn same_origin(a: &Url, b: &Url) -> bool {
    a.host().eq_ignore_ascii_case(b.host()) && (a.port(), a.is_https()) == (b.port(), b.is_https())
}

/// The host without the brackets of an IPv6 address.
pub fn bare_host(url: &Url) -> String {
    url.host().trim_matches(['[', ']']).to_ascii_lowercase()
}

pub fn is_address(url: &Url) -> bool {
    bare_host(url).parse::<std::net::IpAddr>().is_ok()
}

/// Something that the filter calls.
pub struct Backend {
    /// What messages call it.
    pub label: String,
    /// Where its settings are in the file, as a JSON pointer.
    pub pointer: String,
    /// Its `cluster` setting.
    pub cluster: String,
    /// One URL on each origin that it is called at.
    pub urls: Vec<Url>,
}

impl Backend {
    pub fn cluster_for(&self, url: &Url) -> String {
        cluster::name(&self.cluster, url)
    }
}

/// All that the filter of `file` calls. With `online`, discovery is run to find more hosts.
pub fn backends(file: &File, online: Option<&Trust>) -> Result<Vec<Backend>> {
    let config = file.config_without_env()?;
    let mut backends = Vec::new();
    for (i, (provider, urls)) in config.providers.iter().zip(of(file, online)?).enumerate() {
        backends.push(Backend {
            label: format!("provider {}", provider.name),
            pointer: format!("/providers/{i}"),
            cluster: provider.cluster.clone(),
            urls,
        });
    }

    if let Some(store) = config.session.as_ref().and_then(|session| session.store.as_ref()) {
        backends.push(Backend {
            label: "session.store".into(),
            pointer: "/session/store".into(),
            cluster: store.cluster.clone(),
            urls: store.members().to_vec(),
        });
    }
    if let Some(server) = config.oauth_server.as_ref().filter(|own| !own.client_origins.is_empty())
    {
        let origins = server.client_origins.iter();
        backends.push(Backend {
            label: "oauth_server".into(),
            pointer: "/oauth_server".into(),
            cluster: server.cluster.clone(),
            urls: origins.filter_map(|origin| Url::parse(&origin.text).ok()).collect(),
        });
    }
    Ok(backends)
}
