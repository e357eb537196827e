//! What the proxy's pods need: the Secret, the metrics' labels, and the probe. Envoy Gateway makes
//! the pods itself, and takes changes to them from an EnvoyProxy.

use serde_json::{Value, json};

use super::Arguments;
use super::scope::Scope;
use crate::cli::generate::deployment::Deployment;
use crate::cli::generate::kubernetes::{self, probe::Probe};
use crate::cli::generate::stats;
use crate::cli::generate::template::{fill, inline};
use crate::cli::{Result, warn};

pub fn envoy_proxy(
    arguments: &Arguments,
    deployment: &Deployment,
    scope: &Scope,
    name: &str,
) -> Result<String> {
    let probe = match arguments.readiness.probe(&deployment.config)? {
        Some(probe) => Some(aim(&probe, scope)?),
        None => None,
    };
    let container = arguments.supplies.container(deployment, "envoy", probe);
    let patch = json!({"spec": {"template": {"spec": {"containers": [container]}}}});
    let bootstrap = if arguments.keep_bootstrap {
        String::new()
    } else {
        let template = "bootstrap:\n  type: Merge\n  value: |\n    {{stats}}";
        fill(template, &[("stats", &stats::config())])
    };

    let gateway = scope.gateway;
    let reference = json!({"group": "gateway.envoyproxy.io", "kind": "EnvoyProxy", "name": name});
    let attach = kubernetes::attach_command(&gateway.namespace, &gateway.name, &reference);
    match &gateway.parameters {
        None => warn(format!("the pods get their secrets only once you have run: {attach}")),
        Some(own) if *own == reference => {}
        Some(own) => warn(format!(
            "the Gateway has parameters of its own, {own}; copy the spec of the EnvoyProxy \
             {name} into them"
        )),
    }
    Ok(fill(
        include_str!("../templates/envoy-gateway-proxy.yaml"),
        &[
            ("attach", &attach),
            ("name", &inline(name)),
            ("namespace", &inline(gateway.namespace.as_str())),
            ("bootstrap", &bootstrap),
            ("patch", &inline(patch)),
        ],
    ))
}

/// At the guarded listener that the probe's URL names.
fn aim(probe: &Probe, scope: &Scope) -> Result<Value> {
    let origin = probe.origin;
    let named = scope
        .listeners
        .iter()
        .filter(|listener| listener.port == origin.port())
        .filter(|listener| listener.is_https() == origin.is_https());
    match named.min_by_key(|listener| listener.needs_sni()) {
        None => Err(format!("--probe: no guarded listener serves {}", origin.origin()).into()),
        Some(listener) if listener.needs_sni() => Err(format!(
            "--probe: a kubelet sends no SNI, so it cannot reach the listener {}; name one for \
             HTTP, or one without a hostname",
            listener.name
        )
        .into()),
        Some(listener) => Ok(probe.to_json(listener.pod_port())),
    }
}
