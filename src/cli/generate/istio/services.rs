//! How the filter gets a cluster for each host that it calls: as a rule, from a ServiceEntry and a
//! DestinationRule.

use std::collections::BTreeSet;

use super::Arguments;
use crate::cli::generate::clusters::{self, Cluster};
use crate::cli::generate::deployment::Deployment;
use crate::cli::generate::kubernetes::names::is_dns_name;
use crate::cli::generate::template::{fill, inline};
use crate::cli::hosts::{self, Backend};
use crate::cli::{Result, warn};
use crate::http::Url;

/// The service port of outside hosts. Declaring HTTP on 443 would change how a sidecar treats its
/// app's own HTTPS.
const PORT: u16 = 18443;

#[derive(Default)]
pub struct Outbound {
    /// The origins that get a ServiceEntry.
    outside: Vec<Url>,
    /// For hosts that Istio refuses in a ServiceEntry, such as those with `_` or a final dot.
    pub clusters: Vec<Cluster>,
    /// Every service of the mesh that the filter calls, ours included.
    pub hosts: BTreeSet<String>,
}

impl Outbound {
    /// Also points the `cluster` settings at what is planned.
    pub fn plan(deployment: &mut Deployment, plugin: &str) -> Result<Self> {
        let mut outbound = Self::default();
        for mut backend in deployment.take_backends_without_cluster() {
            if !is_outside(&backend)? {
                deployment.backends.push(backend);
                continue;
            }

            if backend.urls.iter().all(|url| fits_service_entry(url, plugin)) {
                let pattern = format!("outbound|{PORT}||{}", alias("{host}", "{port}", plugin));
                deployment.set_cluster(&mut backend, pattern);
                for url in &backend.urls {
                    add_origin(&mut outbound.outside, url.clone())?;
                }
            } else {
                deployment.set_cluster(&mut backend, deployment.private_cluster());
                clusters::add(&mut outbound.clusters, &backend)?;
            }
            deployment.backends.push(backend);
        }

        for backend in &deployment.backends {
            let names = backend.urls.iter().map(|url| backend.cluster_for(url));
            outbound.hosts.extend(names.filter_map(|name| service_of(&name)));
        }
        Ok(outbound)
    }

    pub fn services(&self, arguments: &Arguments, plugin: &str) -> String {
        let mut output = String::new();
        let mut named: Vec<String> = Vec::new();
        for url in &self.outside {
            let host = hosts::bare_host(url);
            let mut name = format!("{plugin}-{host}");
            if named.contains(&host) {
                name += &format!("-{}", url.port());
            }
            let alias = alias(&host, &url.port().to_string(), plugin);
            output += &service(arguments, &name, &alias, url);
            named.push(host);
        }
        output
    }
}

/// Istio names a cluster `outbound|PORT|SUBSET|HOST`.
fn service_of(cluster: &str) -> Option<String> {
    Some(cluster.strip_prefix("outbound|")?.rsplit('|').next()?.into())
}

fn fits_service_entry(url: &Url, plugin: &str) -> bool {
    let host = hosts::bare_host(url);
    let ends_in_number = host.rsplit('.').next().is_some_and(|last| last.parse::<u64>().is_ok());
    is_dns_name(&alias(&host, &url.port().to_string(), plugin)) && !ends_in_number && url.port() > 0
}

/// A host name that nobody else uses: `.invalid` is reserved, and never resolves (RFC 6761).
fn alias(host: &str, port: &str, plugin: &str) -> String {
    format!("{host}.{port}.{plugin}.invalid")
}

fn add_origin(origins: &mut Vec<Url>, url: Url) -> Result<()> {
    let same_port = |other: &&Url| {
        hosts::bare_host(other) == hosts::bare_host(&url) && other.port() == url.port()
    };
    match origins.iter().find(same_port) {
        Some(other) if other.is_https() == url.is_https() => return Ok(()),
        Some(other) => {
            let (one, another) = (other.origin(), url.origin());
            return Err(format!("{one} and {another} are one port; use one scheme for both").into());
        }
        None => {}
    }

    if url.host().ends_with(".svc") || url.host().ends_with(".svc.cluster.local") {
        warn(format!(
            "{} is called as an outside host, without the mesh's mutual TLS; to call it as a \
             Service, set cluster",
            url.host()
        ));
    }
    origins.push(url);
    Ok(())
}

/// False where Istio already has the clusters.
fn is_outside(backend: &Backend) -> Result<bool> {
    let Backend { label, urls, .. } = backend;
    if urls.iter().all(is_service) {
        return Ok(false);
    }

    if let Some(url) = urls.iter().find(|url| is_service(url)) {
        return Err(format!(
            "{label} has hosts inside and outside the mesh; if {} serves them all, set its \
             cluster to {:?}",
            url.host(),
            backend.cluster_for(url)
        )
        .into());
    }
    if let Some(url) = urls.iter().find(|url| hosts::is_address(url) || !url.host().contains('.')) {
        return Err(format!(
            "{label}: Istio needs a full host name, such as id.auth.svc.cluster.local, not {}",
            url.host()
        )
        .into());
    }
    Ok(true)
}

/// Istio has a cluster for `NAME.NAMESPACE.svc.cluster.local`, but none for a pod's name below it.
fn is_service(url: &Url) -> bool {
    let host = hosts::bare_host(url);
    let service = host.strip_suffix(".svc.cluster.local");
    !url.is_https() && service.is_some_and(|service| service.split('.').count() == 2)
}

fn service(arguments: &Arguments, name: &str, alias: &str, url: &Url) -> String {
    let host = inline(hosts::bare_host(url));
    let ca_file =
        arguments.ca_file.as_deref().map(|path| format!("caCertificates: {}", inline(path)));
    let tls = fill(
        include_str!("../templates/istio-tls.yaml"),
        &[("host", &host), ("ca_file", &ca_file.unwrap_or_default())],
    );

    fill(
        include_str!("../templates/istio-service.yaml"),
        &[
            ("name", &inline(name)),
            ("namespace", &inline(arguments.namespace.as_str())),
            ("alias", &inline(alias)),
            ("host", &host),
            ("port", &PORT.to_string()),
            ("target_port", &url.port().to_string()),
            ("tls", if url.is_https() { &tls } else { "" }),
        ],
    )
}
