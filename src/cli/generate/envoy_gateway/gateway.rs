//! A Gateway's manifest, and the names that Envoy Gateway derives from it.

use std::path::Path;

use serde::Deserialize;
use serde_json::Value;

use crate::cli::Result;
use crate::cli::file::File;
use crate::cli::generate::kubernetes::names;

const HOW: &str =
    "--gateway takes a file with one Gateway: kubectl get gateway NAME -o yaml > FILE";

pub struct Gateway {
    pub name: String,
    pub namespace: String,
    /// Its `infrastructure.parametersRef`.
    pub parameters: Option<Value>,
    /// Those that speak HTTP, in the manifest's order.
    pub listeners: Vec<Listener>,
}

#[derive(Deserialize)]
pub struct Listener {
    pub name: String,
    pub port: u16,
    protocol: String,
    hostname: Option<String>,
}

/// How Envoy Gateway names what it sends to Envoy.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum XdsNames {
    /// After the first listener on a port
    V1,
    /// After the port, as with the runtime flag XDSNameSchemeV2
    V2,
}

impl Gateway {
    pub fn read(path: &Path) -> Result<Self> {
        let manifest = File::read(path).map_err(|invalid| format!("{invalid}\n{HOW}"))?.document;
        Ok(Self::new(&manifest).map_err(|problem| format!("{}: {problem}", path.display()))?)
    }

    fn new(manifest: &Value) -> std::result::Result<Self, String> {
        let text = |pointer| manifest.pointer(pointer).and_then(Value::as_str);
        let (Some("Gateway"), Some(listeners)) =
            (text("/kind"), manifest.pointer("/spec/listeners"))
        else {
            return Err(HOW.into());
        };
        let checked = |pointer, check: fn(&str) -> std::result::Result<String, &'static str>| {
            let key = str::replace(pointer, "/metadata/", "metadata.");
            let value = text(pointer).ok_or_else(|| format!("{key} is missing; {HOW}"))?;
            check(value).map_err(|problem| format!("{key}: {problem}"))
        };

        let mut listeners =
            Vec::<Listener>::deserialize(listeners).map_err(|e| format!("spec.listeners: {e}"))?;
        listeners.retain(|listener| matches!(listener.protocol.as_str(), "HTTP" | "HTTPS"));
        if listeners.is_empty() {
            return Err("the Gateway has no HTTP or HTTPS listener".into());
        }
        for listener in &listeners {
            names::name(&listener.name).map_err(|problem| format!("spec.listeners: {problem}"))?;
        }
        Ok(Self {
            name: checked("/metadata/name", names::name)?,
            namespace: checked("/metadata/namespace", names::namespace)?,
            parameters: manifest.pointer("/spec/infrastructure/parametersRef").cloned(),
            listeners,
        })
    }

    /// The listeners with these names, or all of them if there are no names.
    pub fn choose(&self, chosen: &[String]) -> Result<Vec<&Listener>> {
        let known: Vec<&str> = self.listeners.iter().map(|each| each.name.as_str()).collect();
        if let Some(name) = chosen.iter().find(|name| !known.contains(&name.as_str())) {
            let known = known.join(", ");
            return Err(
                format!("--listener {name}: the Gateway's HTTP listeners are {known}").into()
            );
        }
        Ok(self
            .listeners
            .iter()
            .filter(|l| chosen.is_empty() || chosen.contains(&l.name))
            .collect())
    }

    /// The listeners of one port are one listener in Envoy.
    pub fn xds_listener(&self, listener: &Listener, names: XdsNames) -> String {
        let first = self.listeners.iter().find(|other| other.port == listener.port);
        match names {
            XdsNames::V1 => self.full_name(first.unwrap_or(listener)),
            XdsNames::V2 => format!("tcp-{}", listener.port),
        }
    }

    /// HTTP/3 has a listener of its own, with a filter chain of its own.
    pub fn xds_quic_listener(&self, listener: &Listener, names: XdsNames) -> String {
        match names {
            XdsNames::V1 => format!("{}-quic", self.xds_listener(listener, names)),
            XdsNames::V2 => format!("udp-{}", listener.port),
        }
    }

    /// Without TLS to tell them apart, they share their routes too.
    pub fn xds_routes(&self, listener: &Listener, names: XdsNames) -> String {
        match names {
            _ if listener.is_https() => self.full_name(listener),
            XdsNames::V1 => self.xds_listener(listener, names),
            XdsNames::V2 => format!("http-{}", listener.port),
        }
    }

    fn full_name(&self, listener: &Listener) -> String {
        format!("{}/{}/{}", self.namespace, self.name, listener.name)
    }
}

impl Listener {
    pub fn is_https(&self) -> bool {
        self.protocol == "HTTPS"
    }

    pub fn needs_sni(&self) -> bool {
        self.is_https() && self.hostname.is_some()
    }

    /// The proxy may not bind a privileged port, so Envoy Gateway moves those up.
    pub fn pod_port(&self) -> u16 {
        if self.port < 1024 { self.port + 10_000 } else { self.port }
    }
}
