//! jwt_authn's rules as routes. Where a route cannot match all that a rule did, the routes that
//! get the rest of those requests demand what that rule did too.

use std::collections::BTreeSet;

use serde_json::Value;

use super::fields::Fields;
use crate::cli::import::draft::Draft;
use crate::cli::import::routes::Paths;

#[derive(Clone, PartialEq)]
pub enum Need {
    Nothing,
    /// No token, or a valid one.
    Optional,
    /// A credential of one of these providers.
    OneOf(BTreeSet<String>),
}

pub struct Rule {
    pub path: String,
    /// It matches no others.
    pub paths: Paths,
    /// It has conditions that a route cannot have, so it matches only some requests for `paths`.
    pub is_partial: bool,
    pub need: Need,
}

impl Need {
    pub fn and(self, other: &Self) -> Self {
        match (self, other) {
            (Self::OneOf(own), Self::OneOf(others)) => Self::OneOf(&own & others),
            (own @ Self::OneOf(_), _) | (own, Self::Nothing) => own,
            _ => other.clone(),
        }
    }

    pub fn read(mut requires: Fields, providers: &BTreeSet<String>, draft: &mut Draft) -> Self {
        let mut any = requires.message("requires_any");
        let choices: Vec<Self> = any
            .messages("requirements")
            .into_iter()
            .map(|own| Self::read(own, providers, draft))
            .collect();
        let need = if let Some(name) = requires.text("provider_name") {
            Self::OneOf([name].into())
        } else if requires
            .take("allow_missing")
            .or(requires.take("allow_missing_or_failed"))
            .is_some()
        {
            Self::Optional
        } else if !choices.is_empty() {
            Self::any_of(&choices, providers, &requires.path, draft)
        } else if requires.is_empty() {
            Self::Nothing
        } else {
            Self::OneOf(BTreeSet::new())
        };
        requires.finish(draft, "");
        need
    }

    fn any_of(
        choices: &[Self],
        providers: &BTreeSet<String>,
        path: &str,
        draft: &mut Draft,
    ) -> Self {
        let lists = choices
            .iter()
            .filter_map(|own| if let Self::OneOf(names) = own { Some(names) } else { None });
        let named: BTreeSet<String> = lists.flatten().cloned().collect();
        if choices.iter().all(|choice| matches!(choice, Self::OneOf(_))) {
            return Self::OneOf(named);
        }
        if named == *providers {
            return Self::Optional;
        }
        draft.note(path, "a token is now required, since an optional route takes every provider's");
        Self::OneOf(named)
    }
}

impl Rule {
    pub fn new(path: String, mut matcher: Fields, need: Need) -> Self {
        let paths = (matcher.text("path").map(Paths::Exactly))
            .or_else(|| matcher.text("path_separated_prefix").map(Paths::Below))
            .or_else(|| {
                matcher
                    .text("prefix")
                    .map(|text| Paths::Starting(if text.is_empty() { "/".into() } else { text }))
            })
            .filter(|paths| !paths.text().contains('*') && paths.is_plain());
        let ignores_case =
            matcher.take("case_sensitive").is_some_and(|flag| flag != Value::Bool(true));
        let is_partial = paths.is_none() || ignores_case || !matcher.is_empty();
        Self { path, paths: paths.unwrap_or(Paths::Starting("/".into())), is_partial, need }
    }

    /// Whether its own routes take all of its requests.
    pub fn is_exact(&self) -> bool {
        !self.is_partial && self.paths.has_exact_routes()
    }

    /// Whether it may match a request for `other`. In doubt it does.
    pub fn overlaps(&self, other: &Paths) -> bool {
        let may_hold = |outer: &Paths, inner: &Paths| {
            let [outer_text, inner] = [outer, inner].map(|own| own.text().to_ascii_lowercase());
            match outer {
                Paths::Exactly(_) => inner == outer_text,
                _ => inner.starts_with(&outer_text),
            }
        };
        may_hold(&self.paths, other) || may_hold(other, &self.paths)
    }

    /// Whether it surely matches every request for `other`.
    pub fn covers(&self, other: &Paths) -> bool {
        let Some(rest) = other.text().strip_prefix(self.paths.text()) else { return false };
        !self.is_partial
            && match (&self.paths, other) {
                (Paths::Starting(_), _) => true,
                (Paths::Below(_), _) => {
                    rest.starts_with('/')
                        || (rest.is_empty() && !matches!(other, Paths::Starting(_)))
                }
                (Paths::Exactly(_), _) => self.paths == *other,
            }
    }
}

/// What `paths` need, if every one of `rules` that may be the first to match them has its way.
pub fn need_at<'a>(paths: &Paths, rules: impl Iterator<Item = &'a Rule>) -> Need {
    let mut need = Need::Nothing;
    for rule in rules.filter(|rule| rule.overlaps(paths)) {
        need = need.and(&rule.need);
        if rule.covers(paths) {
            break;
        }
    }
    need
}

/// In order, and ending with one for the requests that no rule matched.
pub fn flatten(rules: &[Rule], draft: &mut Draft) -> Vec<(Paths, Need)> {
    let rest = Rule {
        path: "a request that no rule matches".into(),
        paths: Paths::Starting("/".into()),
        is_partial: false,
        need: Need::Nothing,
    };
    let mut flat = Vec::new();
    for (i, rule) in rules.iter().chain([&rest]).enumerate() {
        if rule.is_partial {
            draft.note(
                &rule.path,
                "no route can match as it does; the other routes keep its demand",
            );
            continue;
        }
        if rules.iter().take(i).any(|earlier| earlier.is_exact() && earlier.covers(&rule.paths)) {
            continue;
        }
        let inexact = rules.iter().take(i).filter(|earlier| !earlier.is_exact());
        let need = need_at(&rule.paths, inexact.chain([rule]));
        if need != rule.need {
            draft.note(
                &rule.path,
                "now also needs what an earlier rule does, which may match some of its requests \
                 (Envoy's prefix /api matches /apis); loosen its route if that cannot happen",
            );
        }
        flat.push((rule.paths.clone(), need));
    }
    flat
}
