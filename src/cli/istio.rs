//! `oidc-gate istio`.

use std::path::PathBuf;

use serde_json::{Value, json};

use super::file::File;
use super::template::{fill, inline, pretty};
use super::{Result, check, hosts, warn};
use crate::config::ProviderConfig;
use crate::http::Url;

const PLACEHOLDER_IMAGE: &str =
    concat!("oci://registry.example.com/oidc-gate:", env!("CARGO_PKG_VERSION"));
/// The service port of outside hosts. TLS that Istio originated on 443 would wrap apps' own HTTPS.
const PORT: u16 = 18443;

#[derive(clap::Args)]
pub struct Arguments {
    /// The configuration, in JSON or YAML; - for standard input
    file: PathBuf,
    /// Where the module's image is
    #[arg(long, value_name = "URL", default_value = PLACEHOLDER_IMAGE)]
    image: String,
    /// The namespace of the gateway or workload
    #[arg(long, default_value = "istio-system")]
    namespace: String,
    /// The labels of the gateway to guard
    #[arg(long, value_name = "KEY=VALUE,...", default_value = "istio=ingressgateway", value_parser = labels)]
    gateway: Value,
    /// Guard the inbound traffic of the workloads with these labels instead; needs --namespace
    #[arg(long, value_name = "KEY=VALUE,...", conflicts_with = "gateway", requires = "namespace", value_parser = labels)]
    sidecar: Option<Value>,
    /// Write a TrafficExtension (Istio 1.30 and later) and not a WasmPlugin
    #[arg(long)]
    traffic_extension: bool,
    /// The authorities that providers are verified against, as the proxy will find them
    #[arg(long, value_name = "PATH")]
    ca_file: Option<String>,
    /// Run discovery, to find hosts that the file does not name
    #[arg(long)]
    online: bool,
}

fn labels(text: &str) -> std::result::Result<Value, &'static str> {
    let pairs = text.split(',').map(|pair| pair.split_once('=').filter(|(key, _)| !key.is_empty()));
    pairs.collect::<Option<Value>>().ok_or("expected labels such as app=web")
}

pub fn run(arguments: &Arguments) -> Result<String> {
    let mut file = File::read(&arguments.file)?;
    let config = file.config_without_env()?;
    let name = config.name.replace('_', "-");
    check::warn_of_risks(&config);
    if arguments.image == PLACEHOLDER_IMAGE {
        warn(
            "the image is a placeholder: push the archive from `make image`, and name it with --image",
        );
    }
    if config.client_certificates.is_some() {
        warn("client_certificates: in a mesh, every workload has a certificate that Envoy accepts");
    }
    let mut outside: Vec<Url> = Vec::new();
    for (i, (provider, urls)) in
        config.providers.iter().zip(hosts::of(&file, arguments.online)?).enumerate()
    {
        if !needs_services(provider, &urls)? {
            continue;
        }
        if let Some(written) =
            file.document.pointer_mut(&format!("/providers/{i}")).and_then(Value::as_object_mut)
        {
            written.insert("cluster".into(), format!("outbound|{PORT}||{{host}}").into());
        }
        for url in urls {
            match outside.iter().find(|other| hosts::bare_host(other) == hosts::bare_host(&url)) {
                None => outside.push(url),
                Some(other) if hosts::same_origin(other, &url) => {}
                Some(_) => {
                    return Err(format!(
                        "{} is called on two ports; write its ServiceEntry and set cluster",
                        url.host()
                    )
                    .into());
                }
            }
        }
    }
    for url in outside
        .iter()
        .filter(|url| url.host().ends_with(".svc") || url.host().ends_with(".svc.cluster.local"))
    {
        warn(format!(
            "{} looks like a Service; if the mesh already reaches it, set the provider's cluster",
            url.host()
        ));
    }
    let services: String = outside.iter().map(|url| service(arguments, &name, url)).collect();
    Ok(plugin(arguments, &name, &mut file) + &services)
}

/// False where Istio already has the clusters, or the configuration names its own.
fn needs_services(provider: &ProviderConfig, urls: &[Url]) -> Result<bool> {
    let name = &provider.name;
    if provider.cluster != ProviderConfig::ISTIO_CLUSTER {
        warn(format!(
            "provider {name}: it names its own cluster, {:?}, so no ServiceEntry is written",
            provider.cluster
        ));
        return Ok(false);
    }
    let in_mesh = |url: &Url| !url.is_https() && url.host().ends_with(".svc.cluster.local");
    if urls.iter().all(in_mesh) {
        return Ok(false);
    }
    if let Some(url) = urls.iter().find(|url| in_mesh(url)) {
        let cluster = provider.cluster_for(url);
        return Err(format!("provider {name} has hosts inside and outside the mesh; if {} serves them all, set its cluster to {cluster:?}", url.host()).into());
    }
    match urls.iter().find(|url| hosts::is_address(url) || !url.host().contains('.')) {
        Some(url) => Err(format!("provider {name}: Istio needs a full host name, such as id.auth.svc.cluster.local, not {}", url.host()).into()),
        None => Ok(true),
    }
}

fn plugin(arguments: &Arguments, name: &str, file: &mut File) -> String {
    let variables = Vec::from_iter(file.move_secrets_to_env());
    let env: Value =
        variables.iter().map(|name| json!({"name": name, "valueFrom": "HOST"})).collect();
    let module = fill(
        include_str!("templates/istio-module.yaml"),
        &[
            ("image", &inline(arguments.image.as_str())),
            ("env", &inline(env)),
            ("configuration", &pretty(&file.document)),
        ],
    );
    let (kind, module) = match arguments.traffic_extension {
        true => ("TrafficExtension", fill("wasm:\n  {{module}}", &[("module", &module)])),
        false => ("WasmPlugin", module),
    };
    fill(
        include_str!("templates/istio-plugin.yaml"),
        &[
            ("variables", &inline(variables)),
            ("kind", kind),
            ("name", &inline(name)),
            ("namespace", &inline(arguments.namespace.as_str())),
            ("labels", &inline(arguments.sidecar.as_ref().unwrap_or(&arguments.gateway).clone())),
            ("match", if arguments.sidecar.is_some() { "match: [{mode: SERVER}]" } else { "" }),
            ("module", &module),
        ],
    )
}

fn service(arguments: &Arguments, plugin: &str, url: &Url) -> String {
    let host = hosts::bare_host(url);
    let ca_file =
        arguments.ca_file.as_deref().map(|path| format!("caCertificates: {}", inline(path)));
    let values = [
        ("name", inline(format!("{plugin}-{host}"))),
        ("namespace", inline(arguments.namespace.as_str())),
        ("host", inline(host)),
        ("port", PORT.to_string()),
        ("target_port", url.port().to_string()),
        ("ca_file", ca_file.unwrap_or_default()),
    ];
    let values = values.each_ref().map(|(name, value)| (*name, value.as_str()));
    let tls = if url.is_https() { include_str!("templates/istio-tls.yaml") } else { "" };
    fill(include_str!("templates/istio-service.yaml"), &values) + &fill(tls, &values)
}
