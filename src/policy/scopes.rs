//! The scopes that clients of a protected resource are told of.

use super::requirement::needed_scopes;
use crate::config::{Config, Mcp, Route};

/// What a client should ask for in order to use `routes`.
pub fn advertised<'a>(config: &'a Config, routes: &[&'a Route]) -> Vec<&'a str> {
    let mut scopes = Vec::new();
    if routes.is_empty() {
        return needed_scopes(config.require.iter());
    }
    for route in routes {
        match &route.request_scopes {
            Some(written) => add(&mut scopes, written.iter().map(String::as_str)),
            None => add(&mut scopes, needed_scopes(config.require.iter().chain(&route.require))),
        }
    }
    scopes
}

/// Those, and all that a rule on `routes` reads.
pub fn known<'a>(config: &'a Config, routes: &[&'a Route]) -> Vec<&'a str> {
    let mut scopes = advertised(config, routes);
    for route in routes {
        let of_mcp = route.mcp.iter().flat_map(Mcp::requirements).map(|(_, require)| require);
        add(&mut scopes, needed_scopes(config.require.iter().chain(&route.require).chain(of_mcp)));
    }
    scopes
}

fn add<'a>(scopes: &mut Vec<&'a str>, more: impl IntoIterator<Item = &'a str>) {
    for scope in more {
        if !scopes.contains(&scope) {
            scopes.push(scope);
        }
    }
}
