//! Finds the routes that a request must satisfy.

use std::rc::Rc;

use foldhash::HashMap;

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
}

/// An index of the routes, so that a request's cost does not grow with their number.
pub struct Router {
    routes: Rc<[Route]>,
    /// Route numbers by pattern, without case or a trailing slash, and then by host.
    by_pattern: HashMap<Vec<u8>, HostIndex<usize>>,
    longest: usize,
    uses_hosts: bool,
    uses_methods: bool,
}

impl Router {
    pub fn new(routes: Rc<[Route]>) -> Self {
        let mut by_pattern: HashMap<Vec<u8>, HostIndex<usize>> = HashMap::default();
        for (number, route) in routes.iter().enumerate() {
            let key = fold_case(route.pattern().trim_end_matches('/').as_bytes());
            let by_host = by_pattern.entry(key.into()).or_default();
            for host in each(route.hosts.as_deref().unwrap_or_default()) {
                by_host.insert(host, number);
            }
        }
        Self {
            longest: by_pattern.keys().map(Vec::len).max().unwrap_or(0),
            by_pattern,
            uses_hosts: routes.iter().any(|route| route.hosts.is_some()),
            uses_methods: routes.iter().any(|route| route.methods.is_some()),
            routes,
        }
    }

    pub fn rules<'r, M, A>(&self, target: Target<M, A>) -> Result<Rules<'_>>
    where
        M: IntoIterator<Item = &'r [u8]>,
        A: IntoIterator<Item = &'r [u8]>,
    {
        if self.routes.is_empty() {
            return Rules::new(&self.routes, vec![None]);
        }
        let methods = if self.uses_methods { few(target.methods, "methods")? } else { Vec::new() };
        let hosts = if self.uses_hosts { host_names(target.authorities)? } else { Vec::new() };

        let mut selected = Vec::new();
        readings(target.path, |path| {
            for host in each(&hosts) {
                let candidates = self.candidates(path, host.map_or("", String::as_str));
                for method in each(&methods) {
                    select(&candidates, path, method.copied(), &mut selected);
                }
            }
        })?;
        Rules::new(&self.routes, selected)
    }

    /// The routes for `host` whose pattern matches `path` if case and a trailing slash are
    /// ignored, in their order.
    fn candidates(&self, path: &[u8], host: &str) -> Vec<(usize, &Route)> {
        let folded = fold_case(path);
        let whole = folded.strip_suffix(b"/").unwrap_or(&folded);

        let mut candidates = Vec::new();
        for end in 0..whole.len().min(self.longest) + 1 {
            if whole.get(end).is_some_and(|&byte| byte != b'/') {
                continue;
            }
            let Some(by_host) = whole.get(..end).and_then(|key| self.by_pattern.get(key)) else {
                continue;
            };
            for &number in by_host.find(host) {
                if let Some(route) = self.routes.get(number)
                    && (route.prefix.is_some() || end == whole.len())
                {
                    candidates.push((number, route));
                }
            }
        }
        candidates.sort_unstable_by_key(|(number, _)| *number);
        candidates
    }
}

/// Selects the first candidate that matches exactly, and every earlier one, which an app that
/// ignores case or a trailing slash would take.
fn select(
    candidates: &[(usize, &Route)],
    path: &[u8],
    method: Option<&[u8]>,
    selected: &mut Vec<Option<usize>>,
) {
    let mut add = |number| {
        if !selected.contains(&number) {
            selected.push(number);
        }
    };
    for &(number, route) in candidates {
        if method.is_none_or(|method| route.matches_method(method)) {
            add(Some(number));
            if route.matches_path(path) {
                return;
            }
        }
    }
    add(None);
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
