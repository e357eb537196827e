//! Other gateways match paths as text, and we by segments.

use serde_json::{Value, json};

use super::draft::Object;
use crate::config::Config;

/// Paths, where a segment of `*` stands for any.
#[derive(Clone, Debug, PartialEq)]
pub enum Paths {
    Exactly(String),
    /// That path, and all below it.
    Below(String),
    /// All that start with this text, such as `/apis` for `/api`.
    Starting(String),
}

impl Paths {
    pub fn text(&self) -> &str {
        let (Self::Exactly(text) | Self::Below(text) | Self::Starting(text)) = self;
        text
    }

    /// Whether [`Self::routes`] match all of these paths.
    pub fn has_exact_routes(&self) -> bool {
        !matches!(self, Self::Starting(text) if !text.ends_with('/'))
    }

    /// Routes that match no other paths, each with the keys of `rest`.
    pub fn routes(&self, rest: &Value) -> Vec<Object> {
        let exactly =
            |text: &str| (if text.contains('*') { "pattern" } else { "path" }, text.into());
        let matchers: Vec<(&str, String)> = match self {
            Self::Exactly(text) => vec![exactly(text)],
            // Our prefix `/a/` would match `/a` too.
            Self::Starting(text) if text.ends_with('/') && text != "/" => {
                vec![exactly(text), ("pattern", format!("{text}*/**"))]
            }
            _ if self.text().contains('*') => vec![("pattern", format!("{}/**", self.text()))],
            _ => vec![("prefix", self.text().into())],
        };
        let route = |(key, text): (&str, String)| {
            let mut route = rest.as_object().cloned().unwrap_or_default();
            route.insert(key.into(), text.into());
            route
        };
        matchers.into_iter().map(route).collect()
    }

    /// Whether a route can name them.
    pub fn is_plain(&self) -> bool {
        self.routes(&json!({})).into_iter().all(|route| problem(&[route]).is_none())
    }
}

/// Without those that earlier ones hide, which the filter would refuse.
pub fn reachable(routes: Vec<Object>) -> Vec<Object> {
    let mut kept = Vec::new();
    for route in routes {
        kept.push(route);
        if problem(&kept).is_some_and(|problem| problem.starts_with("can never match")) {
            kept.pop();
        }
    }
    kept
}

fn problem(routes: &[Object]) -> Option<String> {
    let settings = json!({"client_certificates": {}, "routes": routes});
    Config::new(settings, None).err().map(|error| error.problem)
}
