//! What the command can add to the filter's error, from the schema and from other proxies' keys.

use serde_json::Value;

use crate::cli::finding::Finding;
use crate::cli::schema::{Type, general_path, keys};

/// Keys of oauth2-proxy and of Envoy's filters, each row with what to do here. A test checks that
/// the keys named in backticks exist.
const EQUIVALENTS: &str = include_str!("equivalents.txt");

pub fn improve(error: Finding, document: &Value) -> Finding {
    if let Some(path) = list_in_place_of_object(&error.path, document) {
        return Finding::new(
            path,
            "expected an object with keys, not a list; remove the [ ] or \"- \"",
        );
    }
    if !error.message.starts_with("unknown key") {
        return error;
    }

    let general = general_path(&error.path);
    let (parent, name) = general.rsplit_once('.').unwrap_or(("", &general));
    let message = match (equivalent(name), homes(parent, name).as_slice()) {
        (Some(advice), _) => format!("unknown key; {advice}"),
        (None, []) => return error,
        (None, homes) => {
            let typo =
                error.message.strip_prefix("unknown key; ").map(|hint| format!(", or {hint}"));
            format!(
                "unknown key here; it belongs at {}{}",
                homes.join(" or "),
                typo.unwrap_or_default()
            )
        }
    };
    Finding::new(error.path, message)
}

/// Serde reads a list as an object's values in order, and then blames one of the items.
fn list_in_place_of_object<'a>(path: &'a str, document: &Value) -> Option<&'a str> {
    let parents = path.match_indices('[').filter_map(|(at, _)| path.get(..at));
    parents.chain([path]).find(|parent| {
        let pointer = format!("/{}", parent.replace(']', "").replace(['.', '['], "/"));
        let general = general_path(parent);
        let takes_object = keys().iter().any(|key| match &key.kind {
            Type::Object | Type::Requirement | Type::Map(_) => key.path == general,
            Type::List(item) => **item == Type::Object && general == format!("{}[]", key.path),
            _ => false,
        });
        takes_object && document.pointer(&pointer).is_some_and(Value::is_array)
    })
}

/// The other places that have a key called `name`: those within `parent`, if there are any.
fn homes(parent: &str, name: &str) -> Vec<&'static str> {
    let paths = keys().iter().map(|key| key.path.as_str());
    let all: Vec<&str> = paths.filter(|path| path.rsplit('.').next() == Some(name)).collect();
    let within: Vec<&str> = all.iter().copied().filter(|path| path.starts_with(parent)).collect();
    let mut homes = if within.is_empty() { all } else { within };
    homes.sort_by_key(|path| path.len());
    homes
}

/// `name` may be spelled as a flag, in camel case or in the plural.
fn equivalent(name: &str) -> Option<&'static str> {
    let stem =
        |name: &str| name.to_lowercase().replace(['-', '_'], "").trim_end_matches('s').to_owned();
    let mut rows = EQUIVALENTS.lines().filter_map(|line| line.split_once(": "));
    let row = rows.find(|(names, _)| names.split(' ').any(|known| stem(known) == stem(name)));
    row.map(|(_, advice)| advice)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_equivalent_names_keys_that_exist() {
        let named: Vec<&str> = EQUIVALENTS.split('`').skip(1).step_by(2).collect();
        let missing: Vec<_> =
            named.iter().filter(|path| !keys().iter().any(|key| key.path == **path)).collect();
        assert!(named.len() > 50 && missing.is_empty(), "{missing:?}");
    }
}
