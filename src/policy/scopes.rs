//! The scopes that clients of a protected resource are told of.

use super::requirement::needed_scopes;
use crate::config::{Config, Mcp, Requirement, Route};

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

/// What a client that is told of `advertised` and has `held` should ask for, to get `needed` too.
/// Some clients replace their scopes with these, so those that they have stay.
pub fn widened(config: &Config, advertised: &str, held: &str, needed: &[String]) -> String {
    let in_rules: Vec<&str> = config.requirements().flat_map(Requirement::named_scopes).collect();
    let held = held.split(' ').filter(|scope| in_rules.contains(scope));
    // Where `api://app/read` is asked for and no rule names it, tokens have just `read`.
    let long = advertised.split(' ').find(|own| own.contains("://") && !in_rules.contains(own));
    let api = long.and_then(|own| own.rsplit_once('/')).map(|(api, _)| api);

    let mut scopes: Vec<String> = advertised.split_whitespace().map(Into::into).collect();
    for scope in held.chain(needed.iter().map(String::as_str)) {
        let asked = match api {
            Some(api) if !scope.contains("://") => format!("{api}/{scope}"),
            _ => scope.into(),
        };
        if !scopes.iter().any(|own| *own == asked || own == scope) {
            scopes.push(asked);
        }
    }
    scopes.join(" ")
}

fn add<'a>(scopes: &mut Vec<&'a str>, more: impl IntoIterator<Item = &'a str>) {
    for scope in more {
        if !scopes.contains(&scope) {
            scopes.push(scope);
        }
    }
}
