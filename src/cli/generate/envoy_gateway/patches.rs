//! What Envoy Gateway has no resource for, as patches to the configuration that it sends Envoy.
//!
//! Its filters are off unless a route turns them on, and a route's own extension policy replaces
//! the Gateway's. So the patches turn on ours and its companions wherever the scope says, whatever
//! the policies do. Where ours is then missing from the chain, the guard refuses.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Map, Value, json};

use super::gateway::{Listener, XdsNames};
use super::scope::Scope;
use crate::cli::generate::clusters::Cluster;
use crate::cli::generate::deployment::Deployment;
use crate::cli::generate::template::{fill, inline};

const CLUSTER: &str = "cluster.v3.Cluster";
const LISTENER: &str = "listener.v3.Listener";
const ROUTES: &str = "route.v3.RouteConfiguration";

pub struct Patches<'a> {
    pub deployment: &'a Deployment,
    pub scope: &'a Scope<'a>,
    pub names: XdsNames,
    pub http3: bool,
    /// What Envoy Gateway calls our filter in the chain.
    pub plugin: String,
}

/// An `add` operation of JSON Patch, at `path` below each match of `json_path`.
struct Add<'a> {
    why: &'a str,
    json_path: &'a str,
    path: &'a str,
    value: &'a str,
}

impl Patches<'_> {
    pub fn write(&self, clusters: &[Cluster], authorities: &Value) -> String {
        let mut output = String::new();
        for cluster in clusters {
            let why = "For the filter's calls. No route leads here.";
            let add = Add { why, json_path: "", path: "", value: &cluster.to_yaml(authorities) };
            output += &add.to(CLUSTER, &cluster.name);
        }

        let gateway = self.scope.gateway;
        let mut ports = BTreeSet::new();
        let mut tables: BTreeMap<String, Vec<&Listener>> = BTreeMap::new();
        for listener in &self.scope.listeners {
            ports.insert(gateway.xds_listener(listener, self.names));
            if self.http3 && listener.is_https() {
                ports.insert(gateway.xds_quic_listener(listener, self.names));
            }
            tables.entry(gateway.xds_routes(listener, self.names)).or_default().push(listener);
        }
        output.extend(ports.iter().map(|name| self.of_listener(name)));
        output.extend(tables.iter().map(|(name, listeners)| self.of_routes(name, listeners)));
        output
    }

    fn of_listener(&self, name: &str) -> String {
        let filter = |name: &str| format!("$..http_filters[?(@.name == '{name}')]");
        let mut output = Add {
            why: "Start a new VM after a crash.",
            json_path: &filter(&self.plugin),
            path: "/typed_config/config/failure_policy",
            value: "FAIL_RELOAD",
        }
        .to(LISTENER, name);

        for companion in self.deployment.companions() {
            output += &Add {
                why: "Before the router, which is there even when the module is not.",
                json_path: &filter("envoy.filters.http.router"),
                path: "",
                value: &(companion.yaml + "disabled: true"),
            }
            .to(LISTENER, name);
        }
        output
    }

    fn of_routes(&self, name: &str, listeners: &[&Listener]) -> String {
        let mut output = String::new();
        for (filter, on) in self.filters_on() {
            output += &Add {
                why: "Turn the filter on.",
                json_path: &self.scope.guarded(listeners),
                path: &format!("/typed_per_filter_config/{}", filter.replace('/', "~1")),
                value: &inline(on),
            }
            .to(ROUTES, name);
        }

        // The filter sees no request that has no route. Where every route is guarded, ours takes
        // all that they leave. Elsewhere it must come before those that are not guarded.
        let paths = Vec::from_iter(self.deployment.own_paths().iter().map(|path| escape(path)));
        let (place, matches) = match (self.scope.routes.is_empty(), paths.is_empty()) {
            (true, _) => ("/routes/-", json!({"prefix": "/"})),
            (false, false) => ("/routes/0", json!({"safe_regex": {"regex": paths.join("|")}})),
            (false, true) => return output,
        };
        let route = json!({
            "name": format!("{}.own_paths", self.deployment.config.name),
            "match": matches,
            "direct_response": {"status": 404},
            "typed_per_filter_config": self.filters_on(),
        });
        let own_paths = Add {
            why: "The paths that the filter answers itself.",
            json_path: &self.scope.virtual_hosts(listeners),
            path: place,
            value: &inline(route),
        };
        output + &own_paths.to(ROUTES, name)
    }

    /// A `typed_per_filter_config` that turns on our three filters.
    fn filters_on(&self) -> Map<String, Value> {
        let on = json!({"@type": "type.googleapis.com/envoy.config.route.v3.FilterConfig", "config": {}});
        let companions = self.deployment.companions().map(|companion| companion.name);
        companions.into_iter().chain([self.plugin.clone()]).map(|name| (name, on.clone())).collect()
    }
}

impl Add<'_> {
    fn to(&self, kind: &str, resource: &str) -> String {
        let json_path = match self.json_path {
            "" => String::new(),
            path => format!("jsonPath: {}", inline(path)),
        };
        fill(
            include_str!("../templates/envoy-gateway-patch.yaml"),
            &[
                ("why", self.why),
                ("type", kind),
                ("name", &inline(resource)),
                ("json_path", &json_path),
                ("path", &inline(self.path)),
                ("value", self.value),
            ],
        )
    }
}

/// `text` as a regular expression that matches only it.
fn escape(text: &str) -> String {
    let escape = |c: char| match c {
        '/' | '-' | '_' => c.to_string(),
        _ if c.is_ascii_punctuation() => format!("\\{c}"),
        _ => c.to_string(),
    };
    text.chars().map(escape).collect()
}
