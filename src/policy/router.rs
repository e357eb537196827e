//! Finds the routes that a request must satisfy.

use foldhash::HashMap;

use super::readings::{fold_case, readings};
use crate::config::{Access, Requirement, Route, StepUp};
use crate::error::{Code, Result, quote};
use crate::http::{Request, host_name};

/// Frameworks let these turn a request into another method.
const METHOD_OVERRIDES: [&str; 3] =
    ["x-http-method-override", "x-http-method", "x-method-override"];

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

    pub fn rules<'a>(&self, routes: &'a [Route], request: &Request) -> Result<Rules<'a>> {
        let overrides = METHOD_OVERRIDES
            .iter()
            .filter(|_| self.uses_methods)
            .flat_map(|name| request.all(name));
        let overrides =
            overrides.flat_map(|line| line.split(|&b| b == b',')).map(<[u8]>::trim_ascii);
        let methods: Vec<&[u8]> = [request.method()].into_iter().chain(overrides).take(5).collect();
        if methods.len() == 5 {
            return Err(Code::BadRequest.because("too many method overrides"));
        }
        self.rules_for(routes, request.header(":authority"), &methods, request.path())
    }

    pub fn rules_for<'a>(
        &self,
        routes: &'a [Route],
        authority: &[u8],
        methods: &[&[u8]],
        path: &[u8],
    ) -> Result<Rules<'a>> {
        if routes.is_empty() {
            return Rules::new(routes, vec![None]);
        }
        let malformed =
            || Code::HostNotAllowed.because(format!("host {} is malformed", quote(authority)));
        let host = if self.uses_hosts {
            host_name(authority).ok_or_else(malformed)?
        } else {
            String::new()
        };
        let mut selected = Vec::new();
        readings(path, |reading| {
            for method in methods {
                self.select(routes, &host, method, reading, &mut selected);
            }
        })?;
        Rules::new(routes, selected)
    }

    /// Selects the first route that matches exactly. An app may also ignore case or a trailing
    /// slash, so every earlier route that would then match is selected too.
    fn select(
        &self,
        routes: &[Route],
        host: &str,
        method: &[u8],
        path: &[u8],
        selected: &mut Vec<Option<usize>>,
    ) {
        let folded = fold_case(path);
        let whole = folded.strip_suffix(b"/").unwrap_or(&folded);
        let ends = memchr::memchr_iter(b'/', whole)
            .chain([whole.len()])
            .take_while(|&end| end <= self.longest);
        let mut candidates: Vec<(usize, &Route)> = Vec::new();
        for end in ends {
            let numbers =
                whole.get(..end).and_then(|key| self.by_pattern.get(key)).into_iter().flatten();
            candidates.extend(numbers.filter_map(|&n| Some((n, routes.get(n)?))).filter(
                |(_, route)| {
                    (route.prefix.is_some() || end == whole.len())
                        && route.matches_method(method)
                        && route
                            .hosts
                            .as_ref()
                            .is_none_or(|hosts| hosts.iter().any(|h| h.matches(host)))
                },
            ));
        }
        let exact =
            candidates.iter().filter(|(_, route)| route.matches_path(path)).map(|(n, _)| *n).min();
        let earlier =
            candidates.iter().map(|(n, _)| Some(*n)).filter(|n| exact.is_none() || *n < exact);
        for number in earlier.chain([exact]) {
            if !selected.contains(&number) {
                selected.push(number);
            }
        }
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
