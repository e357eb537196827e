//! Finds the routes that a request must satisfy.

use foldhash::HashMap;

use super::readings::{fold_case, readings};
use crate::config::{Access, Config, Requirement, Route, StepUp, each};
use crate::error::{Code, Result, quote};
use crate::http::{Request, host_name};
use crate::limits;

/// An index of the routes, so that a request's cost does not grow with their number.
pub struct Router {
    /// Route numbers by pattern, without case or a trailing slash.
    by_pattern: HashMap<Vec<u8>, Vec<usize>>,
    longest: usize,
    uses_hosts: bool,
    uses_methods: bool,
}

/// What the routes that a request selects demand between them.
pub struct Rules<'a> {
    pub access: Access,
    pub provider: Option<&'a str>,
    pub step_up: Option<StepUp>,
    /// By number. `None` is the default for a request that no route matches.
    pub selected: Vec<Option<usize>>,
    routes: &'a [Route],
}

impl Router {
    pub fn new(routes: &[Route]) -> Self {
        let mut by_pattern: HashMap<Vec<u8>, Vec<usize>> = HashMap::default();
        for (number, route) in routes.iter().enumerate() {
            let key = fold_case(route.pattern().trim_end_matches('/').as_bytes());
            by_pattern.entry(key.into()).or_default().push(number);
        }
        Self {
            longest: by_pattern.keys().map(Vec::len).max().unwrap_or(0),
            by_pattern,
            uses_hosts: routes.iter().any(|route| route.hosts.is_some()),
            uses_methods: routes.iter().any(|route| route.methods.is_some()),
        }
    }

    /// The rules for `path` with any of `methods`, on any host that `request` names.
    pub fn rules<'a, 'r>(
        &self,
        config: &'a Config,
        request: &Request,
        methods: impl Iterator<Item = &'r [u8]>,
        path: &[u8],
    ) -> Result<Rules<'a>> {
        let routes = &config.routes;
        if routes.is_empty() {
            return Rules::new(routes, vec![None]);
        }
        let methods = if self.uses_methods { few(methods, "methods")? } else { Vec::new() };
        let mut hosts = Vec::new();
        if self.uses_hosts {
            let forwarded = request.items("x-forwarded-host").filter(|_| config.trust_proxy);
            for authority in
                few([request.header(":authority")].into_iter().chain(forwarded), "hosts")?
            {
                let malformed = || {
                    Code::HostNotAllowed.because(format!("host {} is malformed", quote(authority)))
                };
                hosts.push(host_name(authority).ok_or_else(malformed)?);
            }
        }
        let mut selected = Vec::new();
        readings(path, |reading| {
            let candidates = self.candidates(routes, reading);
            for (host, method) in
                each(&hosts).flat_map(|host| each(&methods).map(move |method| (host, method)))
            {
                let applies = |route: &Route| {
                    host.is_none_or(|host| route.matches_host(host))
                        && method.is_none_or(|m| route.matches_method(m))
                };
                select(
                    candidates.iter().filter(|(_, route)| applies(route)),
                    reading,
                    &mut selected,
                );
            }
        })?;
        Rules::new(routes, selected)
    }

    /// The routes whose pattern matches `path` if case and a trailing slash are ignored.
    fn candidates<'a>(&self, routes: &'a [Route], path: &[u8]) -> Vec<(usize, &'a Route)> {
        let folded = fold_case(path);
        let whole = folded.strip_suffix(b"/").unwrap_or(&folded);
        let ends = memchr::memchr_iter(b'/', whole).chain([whole.len()]);
        let mut candidates = Vec::new();
        for end in ends.take_while(|&end| end <= self.longest) {
            let numbers =
                whole.get(..end).and_then(|key| self.by_pattern.get(key)).into_iter().flatten();
            let found = numbers.filter_map(|&number| Some((number, routes.get(number)?)));
            candidates
                .extend(found.filter(|(_, route)| route.prefix.is_some() || end == whole.len()));
        }
        candidates
    }
}

/// Selects the first candidate that matches exactly, and every earlier one, which an app that
/// ignores case or a trailing slash would take.
fn select<'a>(
    candidates: impl Iterator<Item = &'a (usize, &'a Route)> + Clone,
    path: &[u8],
    selected: &mut Vec<Option<usize>>,
) {
    let exact =
        candidates.clone().filter(|(_, route)| route.matches_path(path)).map(|(n, _)| *n).min();
    let earlier = candidates.map(|(n, _)| Some(*n)).filter(|n| exact.is_none() || *n < exact);
    for number in earlier.chain([exact]) {
        if !selected.contains(&number) {
            selected.push(number);
        }
    }
}

fn few<T>(items: impl Iterator<Item = T>, what: &str) -> Result<Vec<T>> {
    let items: Vec<T> = items.take(limits::ALTERNATIVES + 1).collect();
    match items.len() > limits::ALTERNATIVES {
        true => Err(Code::BadRequest.because(format!("the request names too many {what}"))),
        false => Ok(items),
    }
}

impl<'a> Rules<'a> {
    /// The rules of a request that no route matches.
    pub fn unmatched() -> Self {
        Self {
            access: Access::Required,
            provider: None,
            step_up: None,
            selected: Vec::new(),
            routes: &[],
        }
    }

    fn new(routes: &'a [Route], selected: Vec<Option<usize>>) -> Result<Self> {
        let conflict =
            || Code::PathAmbiguous.because("its readings select routes that exclude each other");
        let (mut access, mut provider, mut step_up) = (Access::Public, None, None::<StepUp>);
        for route in selected.iter().map(|number| routes.get((*number)?)) {
            access = access.max(route.map_or(Access::Required, |route| route.access));
            let Some(route) = route else { continue };
            if let Some(fixed) = route.provider.as_deref()
                && provider.replace(fixed).is_some_and(|other| other != fixed)
            {
                return Err(conflict());
            }
            if let Some(own) = &route.step_up {
                step_up = Some(
                    step_up
                        .map_or(Some(own.clone()), |other| both(&other, own))
                        .ok_or_else(conflict)?,
                );
            }
        }
        Ok(Self { access, provider, step_up, selected, routes })
    }

    pub fn requirements(&self) -> impl Iterator<Item = &'a Requirement> {
        self.selected.iter().filter_map(|number| self.routes.get((*number)?)?.require.as_ref())
    }
}

/// What satisfies `a` and `b` alike, if anything can.
fn both(a: &StepUp, b: &StepUp) -> Option<StepUp> {
    let acr: Vec<String> = match (a.acr.is_empty(), b.acr.is_empty()) {
        (false, false) => {
            Some(a.acr.iter().filter(|value| b.acr.contains(value)).cloned().collect::<Vec<_>>())
                .filter(|common| !common.is_empty())?
        }
        _ => [a.acr.as_slice(), &b.acr].concat(),
    };
    Some(StepUp { acr, max_age_s: a.max_age_s.into_iter().chain(b.max_age_s).min() })
}
