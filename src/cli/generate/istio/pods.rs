//! What the proxy's pods need: the Secret, the metrics' labels, and the probe.

use serde_json::{Value, json};

use super::Arguments;
use super::target::Target;
use crate::cli::generate::deployment::Deployment;
use crate::cli::generate::template::{fill, inline};
use crate::cli::generate::{kubernetes, stats};
use crate::cli::{Result, warn};

pub fn write(arguments: &Arguments, deployment: &Deployment) -> Result<String> {
    match arguments.proxies.target() {
        // The workload's own manifest describes its sidecar.
        Target::Sidecar(_) => Ok(String::new()),
        Target::LabelledGateway(labels) => {
            Ok(patch_command(&arguments.namespace, &labels, &patch(arguments, deployment)?))
        }
        Target::Gateway(gateway) | Target::Waypoint(gateway) => {
            parameters(arguments, deployment, &gateway)
        }
    }
}

fn patch(arguments: &Arguments, deployment: &Deployment) -> Result<Value> {
    let container =
        arguments.supplies.container(deployment, "istio-proxy", probe(arguments, deployment)?);
    let annotations = json!({"sidecar.istio.io/extraStatTags": stats::LABELS.join(",")});
    let pod =
        json!({"metadata": {"annotations": annotations}, "spec": {"containers": [container]}});
    Ok(json!({"spec": {"template": pod}}))
}

fn probe(arguments: &Arguments, deployment: &Deployment) -> Result<Option<Value>> {
    // A waypoint takes only the mesh's tunnels, which a kubelet cannot open.
    if matches!(arguments.proxies.target(), Target::Waypoint(_)) {
        return Ok(None);
    }
    let Some(probe) = arguments.readiness.probe(&deployment.config)? else { return Ok(None) };
    let port = probe.origin.port();
    if !arguments.proxies.guards_port(port) {
        return Err(format!("--probe: its port, {port}, is not among those of --port").into());
    }
    Ok(Some(probe.to_json(port)))
}

/// The Deployment of such a gateway is its owner's, so no resource of ours can change it.
fn patch_command(namespace: &str, labels: &Value, patch: &Value) -> String {
    let pairs = labels.as_object().into_iter().flatten();
    let pairs = pairs.map(|(key, value)| format!("{key}={}", value.as_str().unwrap_or_default()));
    let selector = Vec::from_iter(pairs).join(",");
    let command = format!(
        "kubectl -n {namespace} patch $(kubectl -n {namespace} get deployment -l {selector} -o name) -p '{}'",
        inline(patch.clone()).replace('\'', r"\u0027")
    );
    warn(format!("the pods get their secrets only once you have run: {command}"));
    format!("# Then prepare the gateway's pods:\n# {command}\n")
}

/// Istio makes the pods of a Gateway itself, and takes changes to them from a ConfigMap.
fn parameters(arguments: &Arguments, deployment: &Deployment, gateway: &str) -> Result<String> {
    let patch = patch(arguments, deployment)?;
    let name = kubernetes::name_for_gateway(deployment, gateway)?;
    let reference = json!({"group": "", "kind": "ConfigMap", "name": name});
    let attach = kubernetes::attach_command(&arguments.namespace, gateway, &reference);
    warn(format!("the pods get their secrets only once you have run: {attach}"));
    Ok(fill(
        include_str!("../templates/istio-parameters.yaml"),
        &[
            ("attach", &attach),
            ("name", &inline(name)),
            ("namespace", &inline(arguments.namespace.as_str())),
            ("patch", &inline(patch)),
        ],
    ))
}
