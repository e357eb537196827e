//! What the routes that a request selects demand between them.

use super::captures::{Capture, Captures};
use crate::config::{Access, Headers, Requirement, Route, StepUp};
use crate::error::{Code, Failure, Result};
use crate::http::Url;

#[derive(Default)]
pub struct Rules<'a> {
    pub access: Access,
    pub provider: Option<&'a str>,
    pub step_up: Option<StepUp>,
    pub resource: Option<&'a Url>,
    /// By number. `None` is the default for a request that no route matches.
    pub selected: Vec<Option<usize>>,
    /// For the selected routes that have a pattern: one entry for each reading that differs.
    pub captures: Vec<Captures>,
    routes: &'a [Route],
}

/// A route's requirement, under one reading of the path.
pub struct RouteRequirement<'a> {
    pub number: usize,
    pub route: &'a Route,
    pub require: &'a Requirement,
    pub captures: &'a [Capture],
}

impl<'a> Rules<'a> {
    pub(super) fn new(
        routes: &'a [Route],
        selected: Vec<Option<usize>>,
        captures: Vec<Captures>,
    ) -> Result<Self> {
        let is_denied =
            |&number: &usize| routes.get(number).is_some_and(|r| r.access == Access::Denied);
        if selected.iter().flatten().any(is_denied) {
            return Ok(Self { access: Access::Denied, selected, routes, ..Self::default() });
        }

        let mut rules = Self { access: Access::Public, routes, ..Self::default() };
        for number in &selected {
            match number.and_then(|number| routes.get(number)) {
                Some(route) => rules.add(route)?,
                None => rules.access = Access::Required,
            }
        }

        // One token cannot be both for a resource and not for it.
        let agrees = |number: &Option<usize>| match number.and_then(|number| routes.get(number)) {
            Some(route) => {
                route.access == Access::Public || route.resource.as_ref() == rules.resource
            }
            None => rules.resource.is_none(),
        };
        if !selected.iter().all(agrees) {
            return Err(conflict());
        }
        Ok(Self { selected, captures, ..rules })
    }

    /// The selected routes, with their numbers.
    pub fn routes(&self) -> impl Iterator<Item = (usize, &'a Route)> {
        self.selected
            .iter()
            .flatten()
            .filter_map(|&number| Some((number, self.routes.get(number)?)))
    }

    pub fn requirements(&self) -> impl Iterator<Item = &'a Requirement> {
        self.routes().filter_map(|(_, route)| route.require.as_ref())
    }

    /// What the selected route `number` captures under each reading. Without a pattern, that is
    /// nothing, once.
    pub fn captures_of(&self, number: usize) -> impl Iterator<Item = &[Capture]> {
        let readings = self.captures.iter().filter(move |captures| captures.route == number);
        let none = readings.clone().next().is_none().then_some(&[][..]);
        readings.map(|captures| captures.all.as_slice()).chain(none)
    }

    /// All must be met.
    pub fn route_requirements(&self) -> impl Iterator<Item = RouteRequirement<'_>> {
        let required =
            self.routes().filter_map(|(n, route)| Some((n, route, route.require.as_ref()?)));
        required.flat_map(|(number, route, require)| {
            self.captures_of(number).map(move |captures| RouteRequirement {
                number,
                route,
                require,
                captures,
            })
        })
    }

    /// The `headers` of each selected route. `None` stands for the site's.
    pub fn header_sets(&self) -> impl Iterator<Item = Option<&'a Headers>> {
        self.selected.iter().map(|number| self.routes.get((*number)?)?.headers.as_ref())
    }

    /// The number of the first selected route that has a name.
    pub fn named_route(&self) -> Option<usize> {
        self.routes().find(|(_, route)| route.name.is_some()).map(|(number, _)| number)
    }

    pub fn challenges_with_basic(&self) -> bool {
        self.routes().any(|(_, route)| route.challenge.is_some())
    }

    /// Those that a bearer token needs, if not its provider's. Fails where the selected routes differ.
    pub fn audiences(&self) -> Result<Option<&'a [String]>> {
        let routes = self.selected.iter().map(|number| self.routes.get((*number)?));
        let guarded = routes.filter(|route| route.is_none_or(|own| own.access != Access::Public));
        let mut lists = guarded.map(|route| route?.audiences.as_deref());
        let first = lists.next().flatten();
        if lists.all(|other| other == first) { Ok(first) } else { Err(conflict()) }
    }

    fn add(&mut self, route: &'a Route) -> Result<()> {
        self.access = self.access.max(route.access);
        self.resource = self.resource.or(route.resource.as_ref());
        if let Some(own) = route.provider.as_deref() {
            if self.provider.is_some_and(|other| other != own) {
                return Err(conflict());
            }
            self.provider = Some(own);
        }
        if let Some(own) = &route.step_up {
            let other = self.step_up.take().unwrap_or_default();
            self.step_up = Some(both(&other, own)?);
        }
        Ok(())
    }
}

fn conflict() -> Failure {
    Code::PathAmbiguous.because("its readings select routes that exclude each other")
}

/// What satisfies `a` and `b` alike.
fn both(a: &StepUp, b: &StepUp) -> Result<StepUp> {
    let max_age_s = a.max_age_s.into_iter().chain(b.max_age_s).min();
    if a.acr.is_empty() || b.acr.is_empty() {
        return Ok(StepUp { acr: [a.acr.as_slice(), &b.acr].concat(), max_age_s });
    }
    let acr: Vec<String> = a.acr.iter().filter(|value| b.acr.contains(value)).cloned().collect();
    if acr.is_empty() {
        return Err(conflict());
    }
    Ok(StepUp { acr, max_age_s })
}
