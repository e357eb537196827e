//! `oidc-gate istio`.

mod pods;
mod services;
mod target;

use std::path::Path;

use serde_json::{Value, json};

use self::services::Outbound;
use self::target::Target;
use super::clusters;
use super::deployment::{Deployment, Source};
use super::kubernetes::{self, Supplies, names, plugin_config, probe};
use super::template::{fill, inline, pretty};
use crate::cli::{Result, warn};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    supplies: Supplies,
    /// The namespace of the gateway, waypoint or workload
    #[arg(long, default_value = "istio-system", value_parser = names::namespace)]
    namespace: String,
    #[command(flatten)]
    proxies: target::Arguments,
    #[command(flatten)]
    readiness: probe::Arguments,
    /// More variables to pass on. Before Istio 1.31, instances on one proxy must all name the same
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', value_parser = clap::builder::NonEmptyStringValueParser::new())]
    extra_env: Vec<String>,
    /// Write a TrafficExtension (Istio 1.30 and later) and not a WasmPlugin
    #[arg(long)]
    traffic_extension: bool,
    /// The authorities that providers are verified against, as the proxy will find them
    #[arg(long, value_name = "PATH")]
    ca_file: Option<String>,
}

pub fn run(arguments: &Arguments) -> Result<String> {
    let ca_file = arguments.ca_file.as_deref().map(Path::new);
    let mut deployment = Deployment::read(&arguments.source, ca_file)?;
    deployment.variables.extend(arguments.extra_env.iter().cloned());
    let name = kubernetes::resource_name(&deployment)?;

    if deployment.config.client_certificates.is_some() {
        warn("client_certificates: in a mesh, every workload has a certificate that Envoy accepts");
    }
    if arguments.traffic_extension {
        warn(format!(
            "an earlier WasmPlugin would run as well; after applying this, run: {}",
            delete_command(arguments, "WasmPlugin", &name)
        ));
    }

    let outbound = Outbound::plan(&mut deployment, &name)?;
    Ok([
        plugin(arguments, &name, &deployment)?,
        envoy_filter(arguments, &name, &deployment, &outbound),
        outbound.services(arguments, &name),
        pods::write(arguments, &deployment)?,
    ]
    .concat())
}

fn delete_command(arguments: &Arguments, kind: &str, name: &str) -> String {
    let (namespace, kind) = (&arguments.namespace, kind.to_lowercase());
    format!("kubectl -n {namespace} delete {kind} {name} --ignore-not-found")
}

fn plugin(arguments: &Arguments, name: &str, deployment: &Deployment) -> Result<String> {
    let variables = &deployment.variables;
    if variables.len() > 256 || variables.iter().any(|name| !(1..=256).contains(&name.len())) {
        return Err("Istio passes on at most 256 variables, with names of 1 to 256 bytes".into());
    }
    let env: Value =
        variables.iter().map(|name| json!({"name": name, "valueFrom": "HOST"})).collect();
    let pull_secret = arguments.supplies.image_pull_secret.as_deref();
    let pull_secret = pull_secret.map(|secret| format!("imagePullSecret: {}", inline(secret)));
    let module = fill(
        include_str!("../templates/istio-module.yaml"),
        &[
            ("image", &inline(arguments.supplies.image().url())),
            ("pull_secret", &pull_secret.unwrap_or_default()),
            ("env", &inline(env)),
            ("configuration", &pretty(&plugin_config::from_document(&deployment.document)?)),
        ],
    );

    let (kind, other_kind, module) = if arguments.traffic_extension {
        ("TrafficExtension", "WasmPlugin", fill("wasm:\n  {{module}}", &[("module", &module)]))
    } else {
        ("WasmPlugin", "TrafficExtension", module)
    };
    Ok(fill(
        include_str!("../templates/istio-plugin.yaml"),
        &[
            ("variables", &inline(Vec::from_iter(variables.clone()))),
            ("kind", kind),
            ("other_kind", other_kind),
            ("delete", &delete_command(arguments, other_kind, name)),
            ("name", &inline(name)),
            ("namespace", &inline(arguments.namespace.as_str())),
            ("target", &arguments.proxies.of_plugin()?),
            ("module", &module),
        ],
    ))
}

/// Adds the buffer and the guard. They are tied to the plugin by its name in the chain, and not by
/// ports or directions, so that a guard can never stand where the plugin does not.
fn envoy_filter(
    arguments: &Arguments,
    name: &str,
    deployment: &Deployment,
    outbound: &Outbound,
) -> String {
    let mut patches = String::new();
    for plugin in names_in_chain(arguments, name) {
        for filter in deployment.companions().iter().rev() {
            let values = [("plugin", plugin.as_str()), ("filter", &filter.yaml)];
            patches += &fill(include_str!("../templates/istio-patch.yaml"), &values);
        }
    }

    let context = match arguments.proxies.target() {
        Target::LabelledGateway(_) | Target::Gateway(_) => "GATEWAY",
        Target::Sidecar(_) => "SIDECAR_OUTBOUND",
        // Istio adds no outbound cluster to a waypoint.
        Target::Waypoint(_) => "SIDECAR_INBOUND",
    };
    let authorities = clusters::authorities_in(arguments.ca_file.as_deref());
    for cluster in &outbound.clusters {
        let values = [("context", context), ("cluster", &cluster.to_yaml(&authorities))];
        patches += &fill(include_str!("../templates/istio-cluster.yaml"), &values);
    }

    fill(
        include_str!("../templates/istio-filters.yaml"),
        &[
            ("name", &inline(name)),
            ("namespace", &inline(arguments.namespace.as_str())),
            ("services", &inline(Vec::from_iter(outbound.hosts.clone()).join(","))),
            ("target", &arguments.proxies.of_envoy_filter()),
            ("patches", &patches),
        ],
    )
}

/// What Istio calls the plugin's filter. Since 1.30 it turns a WasmPlugin into a TrafficExtension.
fn names_in_chain(arguments: &Arguments, name: &str) -> Vec<String> {
    let resource = format!("{}.{name}", arguments.namespace);
    let extension = format!("extensions.istio.io/trafficextension/{resource}");
    if arguments.traffic_extension {
        return vec![extension];
    }
    vec![
        format!("extensions.istio.io/wasmplugin/{resource}"),
        format!("{extension}~istio-translated-wasmplugin"),
    ]
}
