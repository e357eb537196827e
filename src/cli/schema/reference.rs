//! Writes `docs/reference.md`.
//!
//! A key's meaning is its doc comment. Where the default depends on other settings, the comment
//! ends with `Default: ...`, which goes into the default's column.

use serde_json::Value;

use super::{Key, Type};
use crate::config::Text;

const INTRODUCTION: &str = "\
<!-- Written by `make reference` from the doc comments in src/config. Do not edit. -->
# Every key

[Configuration](configuration.md) explains the file, and the types
[secret](configuration.md#secrets) and [claim](configuration.md#claims). In a path, `[]` stands for
each entry of a list, and `*` for a name of your choice. A key with no default is off or empty until
you give it. A provider's `preset` [changes some defaults](../src/config/presets.json).
";

pub fn page(keys: &[Key]) -> String {
    let (top, nested): (Vec<&Key>, Vec<&Key>) = keys.iter().partition(|key| root(key) == key.path);
    let mut page = format!("{INTRODUCTION}{}", section("Top level", &top, keys));

    for group in nested.chunk_by(|a, b| root(a) == root(b)) {
        let title = group.first().map(|key| root(key)).unwrap_or_default();
        page += &section(title, group, keys);
    }
    page + &texts()
}

fn texts() -> String {
    let mut section = String::from("\n## Texts\n\n");
    section +=
        "The names that `pages.texts` takes, beside the [error codes](troubleshooting.md).\n";
    section += "\n| name | default |\n|---|---|\n";
    for text in Text::ALL {
        section += &format!("| `{}` | {} |\n", text.name(), text.english());
    }
    section
}

/// The top-level key that `key` is, or is within.
fn root(key: &Key) -> &str {
    key.path.split(['.', '[']).next().unwrap_or_default()
}

fn section(title: &str, group: &[&Key], all: &[Key]) -> String {
    let mut text =
        format!("\n## {title}\n\n| key | type | default | meaning |\n|---|---|---|---|\n");
    for key in group {
        let has_section = root(key) == key.path
            && all.iter().any(|other| root(other) == key.path && other.path != key.path);
        let name = match has_section {
            true => format!("[`{0}`](#{0})", key.path),
            false => format!("`{}`", key.path),
        };

        let (meaning, stated) = key.description.split_once(" Default: ").unzip();
        let meaning = meaning.unwrap_or(&key.description);
        let default = stated.map_or_else(|| default(key), |text| text.trim_end_matches('.').into());

        let cells = [name, type_name(&key.kind), default, meaning.to_owned() + &choices(&key.kind)];
        text += &format!("| {} |\n", cells.map(|cell| cell.replace('|', "\\|")).join(" | "));
    }
    text
}

fn default(key: &Key) -> String {
    match &key.default {
        _ if key.required => "required".into(),
        None | Some(Value::Null) => String::new(),
        Some(Value::String(text)) if text.is_empty() => String::new(),
        Some(Value::Array(items)) if items.is_empty() => String::new(),
        Some(Value::Object(fields)) if fields.is_empty() => String::new(),
        Some(Value::String(text)) => format!("`{text}`"),
        // The spaces let a long value wrap.
        Some(other) => {
            format!("`{}`", other.to_string().replace("\",", "\", ").replace("\":", "\": "))
        }
    }
}

fn type_name(kind: &Type) -> String {
    match kind {
        Type::Secret => "secret".into(),
        Type::Claim => "claim".into(),
        Type::Requirement => "requirement".into(),
        Type::Plain(name) => name.clone(),
        Type::Word { word, .. } => format!("`{word}`"),
        Type::Object => "object".into(),
        Type::List(item) => format!("list of {}", type_name(item)),
        Type::Map(item) => format!("map of names to {}", type_name(item)),
        Type::Either(choices) if matches!(choices.as_slice(), [.., Type::List(_)]) => {
            let single = choices.iter().filter(|choice| !matches!(choice, Type::List(_)));
            format!("{}, or a list of them", single.map(type_name).collect::<Vec<_>>().join(", "))
        }
        Type::Either(choices) => {
            let mut names: Vec<String> = choices.iter().map(type_name).collect();
            let last = names.pop().unwrap_or_default();
            format!("{} or {last}", names.join(", "))
        }
    }
}

/// What each word that the key takes means, where its variant has a doc comment.
fn choices(kind: &Type) -> String {
    match kind.item() {
        Type::Either(all) => all.iter().map(choices).collect(),
        Type::Word { word, description } if !description.is_empty() => {
            format!("<br>`{word}`: {description}")
        }
        _ => String::new(),
    }
}
