//! Which of a Gateway's traffic is guarded.

use serde_json::Value;

use super::gateway::{Gateway, Listener};
use crate::cli::Result;
use crate::cli::generate::kubernetes::{gateway_reference, names};

/// Where Envoy Gateway notes the resource that a virtual host or a route was made from.
const ORIGIN: &str = "@.metadata.filter_metadata['envoy-gateway'].resources[0]";

#[derive(clap::Args)]
#[group(id = "scope")]
pub struct Arguments {
    /// Guard only these listeners, and not all of them
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    listener: Vec<String>,
    /// Guard only these HTTPRoutes, and not every route
    #[arg(long, value_name = "[NAMESPACE/]NAME,...", value_delimiter = ',', value_parser = route)]
    route: Vec<Route>,
}

#[derive(Clone)]
struct Route {
    namespace: Option<String>,
    name: String,
}

fn route(text: &str) -> std::result::Result<Route, &'static str> {
    match text.split_once('/') {
        Some((namespace, name)) => {
            Ok(Route { namespace: Some(names::namespace(namespace)?), name: names::name(name)? })
        }
        None => Ok(Route { namespace: None, name: names::name(text)? }),
    }
}

pub struct Scope<'a> {
    pub gateway: &'a Gateway,
    pub listeners: Vec<&'a Listener>,
    /// The names of HTTPRoutes. With none, every route is guarded.
    pub routes: Vec<&'a str>,
    /// A policy must be in the namespace of its targets.
    pub policy_namespace: &'a str,
}

impl<'a> Scope<'a> {
    pub fn new(arguments: &'a Arguments, gateway: &'a Gateway) -> Result<Self> {
        let namespace = |route: &'a Route| route.namespace.as_ref().unwrap_or(&gateway.namespace);
        let policy_namespace = arguments.route.first().map_or(&gateway.namespace, namespace);
        if arguments.route.iter().any(|route| namespace(route) != policy_namespace) {
            return Err("--route: one policy reaches the routes of one namespace; give each \
                        namespace a configuration with its own name"
                .into());
        }

        let mut routes: Vec<&str> = arguments.route.iter().map(|r| r.name.as_str()).collect();
        routes.sort_unstable();
        routes.dedup();
        Ok(Self {
            gateway,
            listeners: gateway.choose(&arguments.listener)?,
            routes,
            policy_namespace,
        })
    }

    pub fn target_refs(&self) -> Vec<Value> {
        if !self.routes.is_empty() {
            return self.routes.iter().map(|name| gateway_reference("HTTPRoute", name)).collect();
        }
        let whole = gateway_reference("Gateway", &self.gateway.name);
        if self.listeners.len() == self.gateway.listeners.len() {
            return vec![whole];
        }

        let section = |listener: &&Listener| {
            let mut reference = whole.as_object().cloned().unwrap_or_default();
            reference.insert("sectionName".into(), listener.name.as_str().into());
            reference.into()
        };
        self.listeners.iter().map(section).collect()
    }

    /// The JSONPath of the virtual hosts that have guarded routes, among those of `listeners`.
    pub fn virtual_hosts(&self, listeners: &[&Listener]) -> String {
        if !self.routes.is_empty() {
            let names = self.route_names();
            return format!("$.virtual_hosts[?(@.routes[*].name =~ {names})]");
        }
        let tests = listeners.iter().map(|each| format!("{ORIGIN}.sectionName == '{}'", each.name));
        format!("$.virtual_hosts[?({})]", Vec::from_iter(tests).join(" || "))
    }

    /// The JSONPath of what the filters are turned on for: virtual hosts, or routes.
    pub fn guarded(&self, listeners: &[&Listener]) -> String {
        if self.routes.is_empty() {
            return self.virtual_hosts(listeners);
        }
        format!("$.virtual_hosts[*].routes[?(@.name =~ {})]", self.route_names())
    }

    /// A regular expression for the names of the routes in Envoy.
    fn route_names(&self) -> String {
        let names = self.routes.join("|").replace('.', "[.]");
        format!("'^httproute/{}/({names})/'", self.policy_namespace)
    }
}
