//! `oidc-gate istio`.

mod plugin_config;
mod services;

use std::path::PathBuf;

use serde_json::{Map, Value, json};

use super::template::{companion_filters, fill, inline, pretty};
use crate::cli::file::File;
use crate::cli::{Result, check, warn};
use crate::config::Config;

const PLACEHOLDER_IMAGE: &str =
    concat!("oci://registry.example.com/oidc-gate:", env!("CARGO_PKG_VERSION"));

#[derive(clap::Args)]
pub struct Arguments {
    /// The configuration, in JSON or YAML; - for standard input
    file: PathBuf,
    /// Where the module's image is
    #[arg(long, value_name = "URL", default_value = PLACEHOLDER_IMAGE)]
    image: String,
    /// The Kubernetes Secret, in the same namespace, that lets the proxy pull the image
    #[arg(long, value_name = "NAME", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    image_pull_secret: Option<String>,
    /// The namespace of the gateway or workload
    #[arg(long, default_value = "istio-system", value_parser = namespace)]
    namespace: String,
    /// The labels of the gateway to guard
    #[arg(long, value_name = "KEY=VALUE,...", default_value = "istio=ingressgateway", value_parser = labels)]
    gateway: Value,
    /// Guard the inbound traffic of the workloads with these labels instead; needs --namespace
    #[arg(long, value_name = "KEY=VALUE,...", conflicts_with = "gateway", requires = "namespace", value_parser = labels)]
    sidecar: Option<Value>,
    /// Guard only these ports of the pod (a Service's targetPort), and not all of them
    #[arg(long, value_name = "PORT,...", value_delimiter = ',', value_parser = clap::value_parser!(u16).range(1..))]
    port: Vec<u16>,
    /// More variables to pass on. Before Istio 1.31, instances on one proxy must all name the same
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', value_parser = clap::builder::NonEmptyStringValueParser::new())]
    extra_env: Vec<String>,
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

impl Arguments {
    fn labels(&self) -> String {
        inline(self.sidecar.as_ref().unwrap_or(&self.gateway).clone())
    }
}

fn labels(text: &str) -> std::result::Result<Value, &'static str> {
    let pairs = text.split(',').map(|pair| pair.split_once('=').filter(|(key, _)| !key.is_empty()));
    pairs.collect::<Option<Value>>().ok_or("expected labels such as app=web")
}

fn namespace(text: &str) -> std::result::Result<String, &'static str> {
    let allowed = |b: u8| b.is_ascii_lowercase() || b.is_ascii_digit() || b == b'-';
    if text.is_empty() || !text.bytes().all(allowed) {
        return Err("expected lower-case letters, digits and -");
    }
    Ok(text.into())
}

pub fn run(arguments: &Arguments) -> Result<String> {
    let mut file = File::read(&arguments.file)?;
    let config = file.config_without_env()?;
    let name = config.name.replace('_', "-");

    check::warn_of_risks(&file, &config);
    if arguments.image == PLACEHOLDER_IMAGE {
        warn(
            "the image is a placeholder: push the archive from `make image`, and name it with --image",
        );
    }
    if config.client_certificates.is_some() {
        warn("client_certificates: in a mesh, every workload has a certificate that Envoy accepts");
    }
    if arguments.traffic_extension {
        warn(format!(
            "an earlier WasmPlugin would run as well; after applying this, run: {}",
            delete_command(arguments, "WasmPlugin", &name)
        ));
    }

    let services = services::write(arguments, &name, &mut file)?;
    let plugin = plugin(arguments, &name, &mut file)?;
    Ok(plugin + &envoy_filter(arguments, &name, &config) + &services)
}

fn delete_command(arguments: &Arguments, kind: &str, name: &str) -> String {
    let (namespace, kind) = (&arguments.namespace, kind.to_lowercase());
    format!("kubectl -n {namespace} delete {kind} {name} --ignore-not-found")
}

fn plugin(arguments: &Arguments, name: &str, file: &mut File) -> Result<String> {
    let mut variables = file.move_secrets_to_env();
    variables.extend(arguments.extra_env.iter().cloned());
    let env: Value =
        variables.iter().map(|name| json!({"name": name, "valueFrom": "HOST"})).collect();
    let pull_secret = arguments.image_pull_secret.as_deref();
    let pull_secret = pull_secret.map(|secret| format!("imagePullSecret: {}", inline(secret)));
    let module = fill(
        include_str!("../templates/istio-module.yaml"),
        &[
            ("image", &inline(arguments.image.as_str())),
            ("pull_secret", &pull_secret.unwrap_or_default()),
            ("env", &inline(env)),
            ("configuration", &pretty(&plugin_config::from_document(&file.document)?)),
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
            ("variables", &inline(Vec::from_iter(variables))),
            ("kind", kind),
            ("other_kind", other_kind),
            ("delete", &delete_command(arguments, other_kind, name)),
            ("name", &inline(name)),
            ("namespace", &inline(arguments.namespace.as_str())),
            ("labels", &arguments.labels()),
            ("match", &traffic_selector(arguments)),
            ("module", &module),
        ],
    ))
}

/// The `match` line, or nothing if the plugin takes all of the proxy's traffic.
fn traffic_selector(arguments: &Arguments) -> String {
    let mut selector = Map::new();
    if arguments.sidecar.is_some() {
        selector.insert("mode".into(), "SERVER".into());
    }
    if !arguments.port.is_empty() {
        let ports = arguments.port.iter().map(|port| json!({"number": port}));
        selector.insert("ports".into(), ports.collect());
    }

    if selector.is_empty() {
        return String::new();
    }
    format!("match: [{}]", inline(selector))
}

/// Adds the buffer and the guard. They are tied to the plugin by its name in the chain, and not by
/// ports or directions, so that a guard can never stand where the plugin does not.
fn envoy_filter(arguments: &Arguments, name: &str, config: &Config) -> String {
    let mut patches = String::new();
    for plugin in names_in_chain(arguments, name) {
        for filter in companion_filters(config).iter().rev() {
            let values = [("plugin", plugin.as_str()), ("filter", filter)];
            patches += &fill(include_str!("../templates/istio-patch.yaml"), &values);
        }
    }

    fill(
        include_str!("../templates/istio-filters.yaml"),
        &[
            ("name", &inline(name)),
            ("namespace", &inline(arguments.namespace.as_str())),
            ("labels", &arguments.labels()),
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
