//! Which of a route's rules hold for a tool, prompt or resource.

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
        found.extend(best_match(named, item.name, <[u8]>::eq));
    }
    if found.is_empty() && rules.unnamed(item.primitive) == Unnamed::Deny {
        let cause = format!("no rule names the {} {}", item.primitive.name(), quote(item.name));
        return Err(Code::Forbidden.because(cause));
    }

    // A server may take `Delete_all` for `delete_all`, so the rule for that holds too.
    let lenient = |named| best_match(named, &decoded(item), <[u8]>::eq_ignore_ascii_case);
    found.extend(named.and_then(lenient));
    Ok(found)
}

/// The rule with the whole name, or else the one with the longest start of it.
fn best_match<'a>(
    named: &'a BTreeMap<String, Requirement>,
    name: &str,
    equal: fn(&[u8], &[u8]) -> bool,
) -> Option<&'a Requirement> {
    let name = name.as_bytes();
    let rank = |pattern: &str| match pattern.strip_suffix('*') {
        Some(start) => equal(name.get(..start.len())?, start.as_bytes()).then_some(start.len()),
        None => equal(name, pattern.as_bytes()).then_some(usize::MAX),
    };
    let matches = named.iter().filter_map(|(pattern, require)| Some((rank(pattern)?, require)));
    matches.max_by_key(|(rank, _)| *rank).map(|(_, require)| require)
}

fn decoded(item: Item<'_>) -> std::borrow::Cow<'_, str> {
    match item.primitive {
        Primitive::Resource => percent_decode_str(item.name).decode_utf8_lossy(),
        Primitive::Tool | Primitive::Prompt => item.name.into(),
    }
}

/// A server that trims a name, or resolves `..` in a URI, would leave the rule that it matched.
fn check_plain(item: Item) -> Result<()> {
    let name = decoded(item);
    if name.trim() != name || name.contains(char::is_control) {
        return Err(unreadable("A name has a control character, or space at one end."));
    }
    let is_dots = |segment| matches!(segment, "." | "..");
    if item.primitive == Primitive::Resource && name.split(['/', '\\', '?', '#']).any(is_dots) {
        return Err(unreadable("A resource's URI has a . or .. segment."));
    }
    Ok(())
}
