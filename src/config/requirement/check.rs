//! Refuses a requirement that is too large, or has a part that nothing could match.

use super::{Condition, Node, Requirement};
use crate::config::lists::{EMPTY, check_list, check_words};
use crate::config::read::{Check, ensure, nearest};
use crate::config::{HeaderValue, Route};
use crate::limits::{REQUIREMENT_CONDITIONS, REQUIREMENT_DEPTH};

/// What a requirement may refer to.
#[derive(Clone, Copy)]
pub struct Names<'a> {
    pub providers: &'a [&'a str],
    /// The route whose captures it sees.
    pub route: Option<&'a Route>,
}

impl Requirement {
    pub(in crate::config) fn check(&self, names: Names) -> Check {
        self.check_at_depth(0, names)?;
        ensure(
            self.conditions().len() <= REQUIREMENT_CONDITIONS,
            "",
            format!(
                "has over {REQUIREMENT_CONDITIONS} conditions; a list of users, roles or networks \
                 counts as one, however long"
            ),
        )
    }

    fn check_at_depth(&self, depth: usize, names: Names) -> Check {
        let too_deep = format!("any_of, all_of and not nest at most {REQUIREMENT_DEPTH} deep");
        ensure(depth <= REQUIREMENT_DEPTH, "", too_deep)?;
        ensure(self.empty_map.is_none(), self.empty_map.as_deref().unwrap_or_default(), EMPTY)?;
        ensure(!self.nodes.is_empty(), "", "is empty; name what is required or remove it")?;

        for node in &self.nodes {
            let checked = match node {
                Node::Condition(condition) => condition.check(names),
                Node::AllOf(list) | Node::AnyOf(list) => check_each(list, depth + 1, names),
                Node::Not(inner) => inner.check_at_depth(depth + 1, names),
            };
            checked.map_err(|e| e.within(node.key()))?;
        }
        Ok(())
    }
}

fn check_each(list: &[Requirement], depth: usize, names: Names) -> Check {
    ensure(!list.is_empty(), "", "is empty; list requirements or remove it")?;
    for (i, inner) in list.iter().enumerate() {
        inner.check_at_depth(depth, names).map_err(|e| e.within(&format!("[{i}]")))?;
    }
    Ok(())
}

impl Condition {
    fn check(&self, names: Names) -> Check {
        match self {
            Self::Networks(_) => Ok(()),
            Self::Credentials(kinds) => ensure(!kinds.is_empty(), "", EMPTY),
            Self::Providers(providers) => {
                check_list(Some(providers), "")?;
                providers.iter().try_for_each(|name| {
                    let problem =
                        format!("no such provider here{}", nearest(name, names.providers));
                    ensure(names.providers.contains(&name.as_str()), "", problem)
                })
            }
            Self::Users(list) | Self::Roles(list) => check_list(Some(list), ""),
            Self::EmailDomains(domains) => {
                check_list(Some(domains), "")?;
                ensure(
                    domains.iter().all(|domain| !domain.contains(['@', '*'])),
                    "",
                    "expected whole domains such as example.com, without @ or *",
                )
            }
            Self::Claim { accepted, .. } => ensure(!accepted.is_empty(), "", EMPTY),
            Self::Capture { name, source } => {
                check_capture(name, source, names).map_err(|e| e.within(name))
            }
            Self::AllScopes(scopes) | Self::Scopes(scopes) => {
                check_list(Some(scopes), "")?;
                check_words(scopes, "")
            }
        }
    }
}

fn check_capture(name: &str, source: &HeaderValue, names: Names) -> Check {
    let pattern = names.route.and_then(|route| route.pattern.as_ref());
    ensure(
        pattern.is_some_and(|pattern| pattern.capture_names().any(|own| own == name)),
        "",
        format!("needs a route whose pattern has the segment {{{name}}}"),
    )?;
    ensure(
        !source.is_token() && *source != HeaderValue::Claims,
        "",
        "expected a claim, $user, $roles, $provider or $impersonator",
    )
}
