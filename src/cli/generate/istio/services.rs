//! The ServiceEntry and DestinationRule that give the filter a cluster for each host it calls.

use serde_json::Value;

use super::Arguments;
use crate::cli::file::File;
use crate::cli::generate::template::{fill, inline};
use crate::cli::hosts::{self, Backend};
use crate::cli::{Result, warn};
use crate::config::ProviderConfig;
use crate::http::Url;

/// The service port of outside hosts. Declaring HTTP on 443 would change how a sidecar treats its
/// app's own HTTPS.
const PORT: u16 = 18443;

/// Also points the `cluster` keys of `file` at these services.
pub fn write(arguments: &Arguments, plugin: &str, file: &mut File) -> Result<String> {
    let mut outside: Vec<Url> = Vec::new();
    for backend in hosts::backends(file, arguments.online)? {
        if !needs_services(&backend)? {
            continue;
        }
        if let Some(Value::Object(settings)) = file.document.pointer_mut(&backend.pointer) {
            let cluster = format!("outbound|{PORT}||{}", alias("{host}", "{port}", plugin));
            settings.insert("cluster".into(), cluster.into());
        }
        for url in backend.urls {
            add_origin(&mut outside, url)?;
        }
    }

    let mut output = String::new();
    let mut named: Vec<String> = Vec::new();
    for url in &outside {
        let host = hosts::bare_host(url);
        let mut name = format!("{plugin}-{host}");
        if named.contains(&host) {
            name += &format!("-{}", url.port());
        }
        output += &service(arguments, &name, &alias(&host, &url.port().to_string(), plugin), url);
        named.push(host);
    }
    Ok(output)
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

/// False where Istio already has the clusters, or the configuration names its own.
fn needs_services(backend: &Backend) -> Result<bool> {
    let Backend { label, cluster, urls, .. } = backend;
    if cluster != ProviderConfig::ISTIO_CLUSTER {
        warn(format!(
            "{label}: it names its own cluster, {cluster:?}, so no ServiceEntry is written"
        ));
        return Ok(false);
    }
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
