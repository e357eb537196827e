//! The values in a document, each with its place and the type that the schema gives it.

use serde_json::Value;

use crate::cli::schema::{Type, general_path, keys};

pub struct Located<'a> {
    /// As messages write it: `session.secrets[0]`.
    pub path: String,
    /// As a JSON Pointer: `/session/secrets/0`.
    pub pointer: String,
    pub value: &'a Value,
    /// `None` within a map, and under a key that does not exist.
    pub kind: Option<&'static Type>,
}

/// Every secret, and every other value that is neither a list nor an object.
pub fn values(document: &Value) -> Vec<Located<'_>> {
    let mut found = Vec::new();
    collect(
        Located { path: "".into(), pointer: "".into(), value: document, kind: None },
        &mut found,
    );
    found
}

fn collect<'a>(at: Located<'a>, found: &mut Vec<Located<'a>>) {
    match at.value {
        Value::Array(items) => {
            for (i, value) in items.iter().enumerate() {
                let (path, pointer) = (format!("{}[{i}]", at.path), format!("{}/{i}", at.pointer));
                collect(Located { path, pointer, value, kind: at.kind }, found);
            }
        }
        Value::Object(fields) if at.kind != Some(&Type::Secret) => {
            let dot = if at.path.is_empty() { "" } else { "." };
            for (name, value) in fields {
                let path = format!("{}{dot}{name}", at.path);
                let pointer =
                    format!("{}/{}", at.pointer, name.replace('~', "~0").replace('/', "~1"));
                let general = general_path(&path);
                let kind = keys().iter().find(|key| key.path == general).map(|key| key.kind.item());
                collect(Located { path, pointer, value, kind }, found);
            }
        }
        _ => found.push(at),
    }
}
