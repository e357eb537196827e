//! Values that the filter accepts, but that do not mean what their writer thought.

use super::patterns;
use crate::cli::file::{File, Located, Lookalike, values};
use crate::cli::finding::Finding;
use crate::cli::schema::{Type, general_path};

/// Works on a file that does not load too, where a slip is often the cause.
pub fn find(file: &File) -> Vec<Finding> {
    let mut found = Vec::new();
    for at in values(&file.document) {
        let slip = match at.kind {
            Some(Type::Secret) => in_secret(&at),
            _ => in_value(&at),
        };
        found.extend(slip.map(|message| Finding::new(&at.path, message)));
    }
    found.dedup_by(|a, b| a.message == b.message && a.message.starts_with("the claim"));
    found
}

pub fn written_secrets(file: &File) -> impl Iterator<Item = Finding> {
    const RISK: &str =
        r#"Envoy's admin interface shows a secret that is written here; use {"env": NAME}"#;
    let written = |at: &Located| at.value.as_str().is_some_and(|text| variable(text).is_none());
    file.secrets().filter(written).map(|at| Finding::new(at.path, RISK))
}

fn in_secret(at: &Located) -> Option<String> {
    if let Some(name) = at.value.get("env").and_then(|name| name.as_str()) {
        return Some(format!(
            r#"give the variable's name alone: {{"env": "{}"}}"#,
            variable(name)?
        ));
    }
    let name = variable(at.value.as_str()?)?;
    Some(format!(
        r#"variables are not expanded, so this text itself is the secret; write {{"env": "{name}"}}"#
    ))
}

fn in_value(at: &Located) -> Option<String> {
    // In a requirement, the claim's name is the key.
    if let Some((_, rest)) = general_path(&at.path).split_once("require.claims.")
        && let Some(message) = nested_claim(rest.split('[').next()?)
    {
        return Some(message);
    }

    let text = at.value.as_str()?;
    if at.path.starts_with("pages.") || at.path.ends_with(".label") {
        return None;
    }
    if text.contains("${") || text.contains("{{") || variable(text).is_some() {
        return Some(
            r#"variables are not expanded; write the value in full (only a secret can be {"env": NAME})"#.into(),
        );
    }
    if let Some(lookalike) = lookalike_in(text) {
        return Some(format!("the value has {}", lookalike.cause_and_cure()));
    }

    if let Some(message) = patterns::question(&at.path, text) {
        return Some(message);
    }

    let in_header = is_header(&at.path) && !at.path.ends_with(".prefix");
    if at.kind == Some(&Type::Claim) || in_header {
        return nested_claim(text);
    }
    if at.path.starts_with("filter_state") {
        return nested_claim(text.strip_prefix("claims.")?);
    }
    None
}

fn is_header(path: &str) -> bool {
    path.starts_with("headers.") || general_path(path).starts_with("routes[].headers.")
}

/// The name in `${NAME}`, `$NAME`, `$(NAME)`, `%NAME%`, `{{ NAME }}` or `env:NAME`.
fn variable(text: &str) -> Option<&str> {
    let forms = [("${", "}"), ("$(", ")"), ("{{", "}}"), ("%", "%"), ("env:", ""), ("$", "")];
    forms.into_iter().find_map(|(start, end)| {
        let inner = text.strip_prefix(start)?.strip_suffix(end)?;
        let name = inner.split(":-").next()?.trim();
        // Without brackets, lower case could be one of our own variables, or a real password.
        let fits = |c: char| match end {
            "" | "%" => c.is_ascii_uppercase() || c.is_ascii_digit() || c == '_',
            _ => c.is_ascii_alphanumeric() || c == '_',
        };
        (!name.is_empty() && name.chars().all(fits)).then_some(name)
    })
}

/// A name may have an apostrophe within it.
fn lookalike_in(text: &str) -> Option<Lookalike> {
    text.chars().filter(|&c| c != '\u{2019}' || text.ends_with(c)).find_map(Lookalike::of)
}

/// A name such as `realm_access.roles`. URLs and URNs have dots too, and are meant literally.
fn nested_claim(name: &str) -> Option<String> {
    let is_literal =
        name.starts_with('/') || name.contains(':') || name.contains('.') == name.contains('/');
    if is_literal {
        return None;
    }
    let pointer = name.trim_start_matches("$.").replace('.', "/");
    Some(format!(
        "the claim is looked up under the literal name {name:?}; for a nested claim write \"/{pointer}\", \
         or to confirm the literal name write \"/{}\"",
        name.replace('/', "~1")
    ))
}
