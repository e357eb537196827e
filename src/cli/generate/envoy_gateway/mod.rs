//! `oidc-gate envoy-gateway`.

mod gateway;
mod patches;
mod pods;
mod scope;

use std::path::PathBuf;

use serde_json::{Value, json};

use self::gateway::{Gateway, XdsNames};
use self::patches::Patches;
use self::scope::Scope;
use super::clusters::{self, Cluster};
use super::deployment::{Deployment, Source};
use super::kubernetes::{self, Image, Supplies, plugin_config, probe};
use super::template::{fill, inline, pretty};
use crate::cli::Result;
use crate::cli::trust::Trust;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    source: Source,
    /// The Gateway's manifest, as from `kubectl get gateway NAME -o yaml`; - for standard input
    #[arg(long, value_name = "FILE")]
    gateway: PathBuf,
    #[command(flatten)]
    scope: scope::Arguments,
    #[command(flatten)]
    supplies: Supplies,
    #[command(flatten)]
    readiness: probe::Arguments,
    /// Verify providers and etcd against these authorities, which are copied into the output
    #[arg(long, value_name = "PATH")]
    ca_file: Option<PathBuf>,
    /// How Envoy Gateway names Envoy's listeners
    #[arg(long, value_enum, default_value = "v1")]
    xds_names: XdsNames,
    /// A ClientTrafficPolicy has turned on HTTP/3
    #[arg(long)]
    http3: bool,
    /// Leave out the metrics' tag rules, which would replace a bootstrap that the GatewayClass sets
    #[arg(long)]
    keep_bootstrap: bool,
}

pub fn run(arguments: &Arguments) -> Result<String> {
    let authorities = match Trust::read(arguments.ca_file.as_deref())?.to_pem() {
        Some(pem) => json!({"inline_string": pem}),
        None => clusters::authorities_in(None),
    };
    let mut deployment = Deployment::read(&arguments.source, arguments.ca_file.as_deref())?;
    let clusters = plan_clusters(&mut deployment)?;
    let gateway = Gateway::read(&arguments.gateway)?;
    let scope = Scope::new(&arguments.scope, &gateway)?;

    let name = kubernetes::name_for_gateway(&deployment, &gateway.name)?;
    let namespace = scope.policy_namespace;
    let plugin = format!("envoy.filters.http.wasm/envoyextensionpolicy/{namespace}/{name}/wasm/0");
    let patches = Patches {
        deployment: &deployment,
        scope: &scope,
        names: arguments.xds_names,
        http3: arguments.http3,
        plugin,
    };
    let variables = inline(Vec::from_iter(deployment.variables.clone()));
    let policies = fill(
        include_str!("../templates/envoy-gateway.yaml"),
        &[
            ("variables", &variables),
            ("secret", &arguments.supplies.secret),
            ("name", &inline(name.as_str())),
            ("gateway_namespace", &inline(gateway.namespace.as_str())),
            ("gateway", &inline(kubernetes::gateway_reference("Gateway", &gateway.name))),
            ("patches", &patches.write(&clusters, &authorities)),
            ("policy_namespace", &inline(namespace)),
            ("targets", &inline(scope.target_refs())),
            ("instance", &inline(deployment.config.name.as_str())),
            ("code", &inline(code(&arguments.supplies)?)),
            ("configuration", &pretty(&plugin_config::from_document(&deployment.document)?)),
        ],
    );
    Ok(policies + &pods::envoy_proxy(arguments, &deployment, &scope, &name)?)
}

fn plan_clusters(deployment: &mut Deployment) -> Result<Vec<Cluster>> {
    let mut all = Vec::new();
    for mut backend in deployment.take_backends_without_cluster() {
        deployment.set_cluster(&mut backend, deployment.private_cluster());
        clusters::add(&mut all, &backend)?;
    }
    Ok(all)
}

fn code(supplies: &Supplies) -> Result<Value> {
    match (supplies.image(), &supplies.image_pull_secret) {
        (Image::Registry(url), None) => Ok(json!({"type": "Image", "image": {"url": url}})),
        (Image::Registry(url), Some(secret)) => {
            Ok(json!({"type": "Image", "image": {"url": url, "pullSecretRef": {"name": secret}}}))
        }
        (Image::Http(url), None) => Ok(json!({"type": "HTTP", "http": {"url": url}})),
        (Image::Http(_), Some(_)) => Err("--image-pull-secret is only for an oci:// image".into()),
        (Image::File(_), _) => {
            Err("--image: Envoy Gateway cannot load a module from a file".into())
        }
    }
}
