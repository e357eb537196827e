//! Finds the routes that a request must satisfy.

use std::net::IpAddr;
use std::rc::Rc;

use foldhash::HashMap;

use super::captures::{Captures, capture, matches_loosely};
use super::readings::{fold_case, readings};
use super::rules::Rules;
use crate::config::{Route, each};
use crate::error::{Code, Result, quote};
use crate::http::{HostIndex, host_name};
use crate::limits;

/// What a request asks for, with every method and host that an app might take it to name.
pub struct Target<'a, M, A> {
    pub path: &'a [u8],
    pub methods: M,
    pub authorities: A,
    pub client: Option<IpAddr>,
}

/// An index of the routes, so that a request's cost does not grow with their number.
pub struct Router {
    routes: Rc<[Route]>,
    /// Route numbers by the plain start of their path, without case or a trailing slash, and then by host.
    by_start: HashMap<Vec<u8>, HostIndex<usize>>,
    longest: usize,
    uses_hosts: bool,
    uses_methods: bool,
}

impl Router {
    pub fn new(routes: Rc<[Route]>) -> Self {
        let mut by_start: HashMap<Vec<u8>, HostIndex<usize>> = HashMap::default();
        for (number, route) in routes.iter().enumerate() {
            let key = fold_case(route.plain_start().trim_end_matches('/').as_bytes());
            let by_host = by_start.entry(key.into()).or_default();
            for host in each(route.hosts.as_deref().unwrap_or_default()) {
                by_host.insert(host, number);
            }
        }
        Self {
            longest: by_start.keys().map(Vec::len).max().unwrap_or(0),
            by_start,
            uses_hosts: routes.iter().any(|route| route.hosts.is_some()),
            uses_methods: routes.iter().any(|route| route.methods.is_some()),
            routes,
        }
    }

    /// Those of one route, whatever it matches.
    pub fn rules_of(&self, number: usize) -> Result<Rules<'_>> {
        Rules::new(&self.routes, vec![Some(number)], Vec::new())
    }

    pub fn rules<'r, M, A>(&self, target: Target<M, A>) -> Result<Rules<'_>>
    where
        M: IntoIterator<Item = &'r [u8]>,
        A: IntoIterator<Item = &'r [u8]>,
    {
        if self.routes.is_empty() {
            return Rules::new(&self.routes, vec![None], Vec::new());
        }
        let methods = if self.uses_methods { few(target.methods, "methods")? } else { Vec::new() };
        let hosts = if self.uses_hosts { host_names(target.authorities)? } else { Vec::new() };

        let mut selection = Selection::default();
        readings(target.path, |path| {
            for host in each(&hosts) {
                let candidates = self.candidates(path, host.map_or("", String::as_str));
                for method in each(&methods) {
                    selection.add_reading(&candidates, path, method.copied(), target.client);
                }
            }
        })?;
        Rules::new(&self.routes, selection.routes, selection.captures)
    }

    /// The routes for `host` that match `path` if case and a trailing slash are
    /// ignored, in their order.
    fn candidates(&self, path: &[u8], host: &str) -> Vec<(usize, &Route)> {
        let folded = fold_case(path);
        let whole = folded.strip_suffix(b"/").unwrap_or(&folded);

        let mut candidates = Vec::new();
        for end in 0..whole.len().min(self.longest) + 1 {
            if whole.get(end).is_some_and(|&byte| byte != b'/') {
                continue;
            }
            let Some(by_host) = whole.get(..end).and_then(|key| self.by_start.get(key)) else {
                continue;
            };
            for &number in by_host.find(host) {
                let Some(route) = self.routes.get(number) else { continue };
                let matches = match &route.pattern {
                    Some(pattern) => matches_loosely(pattern, path),
                    None => route.prefix.is_some() || end == whole.len(),
                };
                if matches {
                    candidates.push((number, route));
                }
            }
        }
        candidates.sort_unstable_by_key(|(number, _)| *number);
        candidates
    }
}

#[derive(Default)]
struct Selection {
    routes: Vec<Option<usize>>,
    captures: Vec<Captures>,
}

impl Selection {
    /// Selects the first candidate that surely matches, and every earlier one that may: for an app
    /// that ignores case or a trailing slash, or for a client whose address is unknown.
    fn add_reading(
        &mut self,
        candidates: &[(usize, &Route)],
        path: &[u8],
        method: Option<&[u8]>,
        client: Option<IpAddr>,
    ) {
        for &(number, route) in candidates {
            let in_networks = match &route.networks {
                Some(networks) => client.map(|address| networks.contains(address)),
                None => Some(true),
            };
            if in_networks == Some(false) || method.is_some_and(|own| !route.matches_method(own)) {
                continue;
            }
            add_once(&mut self.routes, Some(number));
            if let Some(pattern) = &route.pattern {
                add_once(
                    &mut self.captures,
                    Captures { route: number, all: capture(pattern, path) },
                );
            }
            if in_networks.is_some() && route.matches_path(path) {
                return;
            }
        }
        add_once(&mut self.routes, None);
    }
}

fn add_once<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if !list.contains(&item) {
        list.push(item);
    }
}

fn host_names<'a>(authorities: impl IntoIterator<Item = &'a [u8]>) -> Result<Vec<String>> {
    let name = |authority| {
        host_name(authority).ok_or_else(|| {
            Code::HostNotAllowed.because(format!("host {} is malformed", quote(authority)))
        })
    };
    few(authorities, "hosts")?.into_iter().map(name).collect()
}

fn few<T>(items: impl IntoIterator<Item = T>, what: &str) -> Result<Vec<T>> {
    let items: Vec<T> = items.into_iter().take(limits::ALTERNATIVES + 1).collect();
    if items.len() > limits::ALTERNATIVES {
        return Err(Code::BadRequest.because(format!("the request names too many {what}")));
    }
    Ok(items)
}
