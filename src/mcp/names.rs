//! Which of a route's rules hold for a tool, prompt or resource.

use std::borrow::Cow;
use std::collections::BTreeMap;

use percent_encoding::percent_decode_str;

use super::message::{Item, unreadable};
use crate::config::{Mcp, Primitive, Requirement, Unnamed};
use crate::error::{Code, Result, quote};

/// What a caller must meet to use `item`. Fails if nobody may.
pub fn requirements_for<'a>(rules: &'a Mcp, item: Item) -> Result<Vec<&'a Requirement>> {
    let named = rules.named(item.primitive).filter(|named| !named.is_empty());
    let mut found = Vec::new();
    if let Some(named) = named {
        if let Some(exact) = named.get(item.name).filter(|_| !item.name.ends_with('*')) {
            return Ok(vec![exact]);
        }
        check_plain(item)?;
        found.extend(best_match(named, item.name, Cow::from));
    }
    if found.is_empty() && rules.unnamed(item.primitive) == Unnamed::Deny {
        let cause = format!("no rule names the {} {}", item.primitive.name(), quote(item.name));
        return Err(Code::Forbidden.because(cause));
    }

    // A server may take `Delete_all` for `delete_all`, so the rule for that holds too.
    let loosely = |name| loose_spelling(item.primitive, name).into();
    found.extend(named.and_then(|named| best_match(named, item.name, loosely)));
    Ok(found)
}

/// The rule with the whole name, or else the one with the longest start of it. Both sides are
/// compared as `spelled` writes them.
fn best_match<'a: 'n, 'n>(
    named: &'a BTreeMap<String, Requirement>,
    name: &'n str,
    spelled: impl Fn(&'n str) -> Cow<'n, str>,
) -> Option<&'a Requirement> {
    let name = spelled(name);
    let rank = |pattern: &'a str| match pattern.strip_suffix('*').map(&spelled) {
        Some(start) => name.starts_with(&*start).then_some(start.len()),
        None => (name == spelled(pattern)).then_some(usize::MAX),
    };
    let matches = named.iter().filter_map(|(pattern, require)| Some((rank(pattern)?, require)));
    matches.max_by_key(|(rank, _)| *rank).map(|(_, require)| require)
}

/// Without case. A URI is also decoded, and has one `/` for each run of slashes of either kind.
fn loose_spelling(primitive: Primitive, name: &str) -> String {
    if primitive != Primitive::Resource {
        return name.to_ascii_lowercase();
    }
    let mut spelling = String::new();
    for c in percent_decode_str(name).decode_utf8_lossy().chars() {
        match c {
            '/' | '\\' if spelling.ends_with('/') => {}
            '\\' => spelling.push('/'),
            _ => spelling.push(c.to_ascii_lowercase()),
        }
    }
    spelling
}

/// A server that trims a name, or resolves `..` in a URI, would leave the rule that it matched.
fn check_plain(item: Item) -> Result<()> {
    let name = loose_spelling(item.primitive, item.name);
    if name.trim() != name || name.contains(char::is_control) {
        return Err(unreadable("A name has a control character, or space at one end."));
    }
    let is_dots = |segment| matches!(segment, "." | "..");
    if item.primitive == Primitive::Resource && name.split(['/', '?', '#']).any(is_dots) {
        return Err(unreadable("A resource's URI has a . or .. segment."));
    }
    Ok(())
}
