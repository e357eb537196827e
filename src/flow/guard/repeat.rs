//! A second run of the filter on one request: after an internal redirect, or in a second copy.
//!
//! The first run has removed the credential, so the second would start a login, for ever. Instead
//! the first leaves a note in filter state of what it has checked.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::config::{Access, Config};
use crate::error::{Code, Failure};
use crate::flow::decision::StateEntries;
use crate::http::Request;
use crate::policy::{Captures, Rules};
use crate::revocation::Revocable;
use crate::runtime::Io;

pub struct Repeats {
    io: Rc<Io>,
    /// Of the note. The host makes it outlast an internal redirect.
    pub key: Rc<str>,
    config: [u8; 12],
}

/// What a run that let the request in has checked.
#[derive(Serialize, Deserialize)]
pub struct Coverage {
    config: [u8; 12],
    /// False on a public route, where the run only removed the session's cookies.
    caller: bool,
    restricted_routes: Vec<usize>,
    captures: Vec<Captures>,
    /// The selected routes, if one has its own `headers` or `audiences`.
    exact_routes: Vec<Option<usize>>,
    resource: Option<String>,
}

pub struct EarlierRun {
    coverage: Coverage,
    pub closed_with: Option<Revocable>,
    /// What it published, which an internal redirect has dropped.
    pub state: StateEntries,
}

impl Repeats {
    pub fn new(io: Rc<Io>, config: &Config) -> Self {
        let fingerprint = config.fingerprint.first_chunk().copied().unwrap_or_default();
        Self { io, key: format!("{}.checked", config.name).into(), config: fingerprint }
    }

    pub(in crate::flow) fn coverage(&self, rules: &Rules) -> Coverage {
        let restricted = rules.routes().filter(|(_, route)| route.is_restricted());
        let is_tested = |number| rules.route_requirements().any(|own| own.number == number);
        let tested = rules.captures.iter().filter(|own| is_tested(own.route));
        Coverage {
            config: self.config,
            caller: true,
            restricted_routes: restricted.map(|(number, _)| number).collect(),
            captures: tested.cloned().collect(),
            exact_routes: exact_routes(rules),
            resource: rules.resource.map(|url| url.as_str().into()),
        }
    }

    pub(in crate::flow) fn nothing_checked(&self) -> Coverage {
        Coverage {
            config: self.config,
            caller: false,
            restricted_routes: Vec::new(),
            captures: Vec::new(),
            exact_routes: Vec::new(),
            resource: None,
        }
    }

    pub(in crate::flow) fn add_note(
        &self,
        coverage: &Coverage,
        closed_with: Option<&Revocable>,
        state: &mut StateEntries,
    ) {
        if let Ok(note) =
            postcard::to_extend(&(coverage, closed_with, &*state), Vec::with_capacity(256))
        {
            state.push((self.key.clone(), note));
        }
    }

    /// Known only before the request's first wait.
    pub(in crate::flow) fn earlier_run(&self) -> Option<EarlierRun> {
        let (coverage, closed_with, state) =
            postcard::from_bytes(&self.io.host.filter_state(&self.key)?).ok()?;
        Some(EarlierRun { coverage, closed_with, state })
    }

    /// Whether `earlier` has checked all that `rules` ask for.
    pub(in crate::flow) fn covers(&self, earlier: &EarlierRun, rules: &Rules) -> bool {
        let (checked, needed) = (&earlier.coverage, self.coverage(rules));
        // The caller is gone, and rules for tools need one for the body and the answer.
        checked.caller
            && rules.routes().all(|(_, route)| route.mcp.is_none())
            && checked.config == needed.config
            && checked.resource == needed.resource
            && checked.exact_routes == needed.exact_routes
            && needed.captures.iter().all(|own| checked.captures.contains(own))
            && needed
                .restricted_routes
                .iter()
                .all(|number| checked.restricted_routes.contains(number))
    }

    /// Whether, after `earlier`, it would be wrong to treat the request as one without a credential.
    pub(in crate::flow) fn removed_credential(
        &self,
        earlier: &EarlierRun,
        rules: &Rules,
        request: &Request,
    ) -> bool {
        // From a public page's internal redirect, a login brings the browser back with its cookies.
        let login_helps = earlier.coverage.config == self.config && request.is_navigation();
        earlier.coverage.caller || (rules.access == Access::Required && !login_helps)
    }
}

fn exact_routes(rules: &Rules) -> Vec<Option<usize>> {
    let has_own = rules.routes().any(|(_, own)| own.headers.is_some() || own.audiences.is_some());
    if has_own { rules.selected.clone() } else { Vec::new() }
}

pub fn cannot_check_again() -> Failure {
    Code::FilterRepeated.because(
        "an earlier run of the filter has removed this request's credential, and its decision \
         does not cover this route or configuration; look for an internal redirect, or a second \
         copy of the filter",
    )
}
