//! Which proxies are guarded.

use serde_json::{Map, Value, json};

use crate::cli::generate::kubernetes::{gateway_reference, names};
use crate::cli::generate::template::inline;

#[derive(clap::Args)]
#[group(id = "target")]
pub struct Arguments {
    /// The gateway to guard: the name of a Gateway API Gateway, or the labels of its pods
    #[arg(long, value_name = "NAME|KEY=VALUE,...", default_value = "istio=ingressgateway", value_parser = gateway)]
    gateway: Target,
    /// Guard the inbound traffic of the workloads with these labels instead; needs --namespace
    #[arg(long, value_name = "KEY=VALUE,...", conflicts_with_all = ["gateway", "probe"], requires = "namespace", value_parser = names::labels)]
    sidecar: Option<Value>,
    /// Guard what passes this waypoint instead; needs --namespace
    #[arg(long, value_name = "NAME", conflicts_with_all = ["gateway", "sidecar", "port", "probe"], requires = "namespace", value_parser = names::name)]
    waypoint: Option<String>,
    /// Guard only these Services of the waypoint
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', requires = "waypoint", conflicts_with_all = ["gateway", "sidecar", "port"], value_parser = names::name)]
    service: Vec<String>,
    /// Guard only these ports of the pod (a Service's targetPort), and not all of them
    #[arg(long, value_name = "PORT,...", value_delimiter = ',', value_parser = clap::value_parser!(u16).range(1..))]
    port: Vec<u16>,
}

#[derive(Clone)]
pub enum Target {
    LabelledGateway(Value),
    Sidecar(Value),
    /// Of the Gateway API.
    Gateway(String),
    Waypoint(String),
}

fn gateway(text: &str) -> Result<Target, &'static str> {
    if text.contains('=') {
        return names::labels(text).map(Target::LabelledGateway);
    }
    names::name(text).map(Target::Gateway)
}

impl Arguments {
    pub fn target(&self) -> Target {
        match (&self.sidecar, &self.waypoint) {
            (Some(labels), _) => Target::Sidecar(labels.clone()),
            (_, Some(name)) => Target::Waypoint(name.clone()),
            _ => self.gateway.clone(),
        }
    }

    pub fn guards_port(&self, port: u16) -> bool {
        self.port.is_empty() || self.port.contains(&port)
    }

    /// The lines of the plugin that choose its proxies and their traffic.
    pub fn of_plugin(&self) -> Result<String, &'static str> {
        if self.service.len() > 16 {
            return Err("--service: Istio takes at most 16; leave it out to guard them all");
        }
        let proxies = match self.target() {
            Target::LabelledGateway(labels) | Target::Sidecar(labels) => {
                format!("selector:\n  matchLabels: {}", inline(labels))
            }
            Target::Waypoint(_) if !self.service.is_empty() => {
                let service = |name| json!({"group": "", "kind": "Service", "name": name});
                format!("targetRefs: {}", inline(Vec::from_iter(self.service.iter().map(service))))
            }
            Target::Gateway(_) | Target::Waypoint(_) => self.of_envoy_filter(),
        };
        Ok(format!("{proxies}\n{}", self.traffic_selector()))
    }

    pub fn of_envoy_filter(&self) -> String {
        match self.target() {
            Target::LabelledGateway(labels) | Target::Sidecar(labels) => {
                format!("workloadSelector:\n  labels: {}", inline(labels))
            }
            Target::Gateway(name) | Target::Waypoint(name) => {
                format!("targetRefs: [{}]", inline(gateway_reference("Gateway", &name)))
            }
        }
    }

    /// The `match` line, or nothing if the plugin takes all of the proxy's traffic.
    fn traffic_selector(&self) -> String {
        let mut selector = Map::new();
        if self.sidecar.is_some() {
            selector.insert("mode".into(), "SERVER".into());
        }
        if !self.port.is_empty() {
            let ports = std::collections::BTreeSet::from_iter(&self.port).into_iter();
            selector.insert("ports".into(), ports.map(|port| json!({"number": port})).collect());
        }

        if selector.is_empty() {
            return String::new();
        }
        format!("match: [{}]", inline(selector))
    }
}
