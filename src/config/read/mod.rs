//! JSON to typed settings, with errors that say where, what, and what was probably meant.

mod document;
mod wording;

use std::fmt;

use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_path_to_error::Segment;

pub use document::Document;
pub(super) use wording::{nearest, url_cure};

pub(super) type Check<T = ()> = Result<T, ConfigError>;

#[derive(Debug)]
pub struct ConfigError {
    /// Such as `routes[0].require`. Empty for the document as a whole.
    pub path: String,
    pub problem: String,
}

impl ConfigError {
    pub(super) fn new(path: &str, problem: impl Into<String>) -> Self {
        Self { path: path.into(), problem: problem.into() }
    }

    pub(super) fn within(self, parent: &str) -> Self {
        let dot = if self.path.is_empty() || self.path.starts_with('[') { "" } else { "." };
        Self { path: format!("{parent}{dot}{}", self.path), ..self }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.path.is_empty() {
            return f.write_str(&self.problem);
        }
        write!(f, "{}: {}", self.path, self.problem)
    }
}

impl std::error::Error for ConfigError {}

pub(super) fn ensure(condition: bool, path: &str, problem: impl Into<String>) -> Check {
    if condition { Ok(()) } else { Err(ConfigError::new(path, problem)) }
}

pub(super) fn typed<T: DeserializeOwned>(document: &Value) -> Check<T> {
    ensure(
        document.is_object(),
        "",
        "the configuration must be an object, with keys such as providers and session",
    )?;
    refuse_nulls(document)?;

    serde_path_to_error::deserialize(document).map_err(|error| {
        let given = error.path().iter().try_fold(document, |value, segment| match segment {
            Segment::Seq { index } => value.get(index),
            Segment::Map { key } => value.get(key),
            Segment::Enum { .. } | Segment::Unknown => None,
        });
        let path = error.path().to_string();
        let problem = wording::reword(&error.inner().to_string(), given.unwrap_or(&Value::Null));
        ConfigError::new(if path == "." { "" } else { &path }, problem)
    })
}

/// In YAML, `require:` with its lines wrongly indented is null. That must not mean "nothing".
fn refuse_nulls(value: &Value) -> Check {
    ensure(!value.is_null(), "", "has no value; give it one or remove it")?;

    for (i, item) in value.as_array().into_iter().flatten().enumerate() {
        refuse_nulls(item).map_err(|e| e.within(&format!("[{i}]")))?;
    }
    for (key, field) in value.as_object().into_iter().flatten().filter(|(key, _)| *key != "jwks") {
        // YAML reads `{a:b}` as one key. What follows the colon may be a secret.
        if let Some((name, _)) = key.split_once(':').filter(|_| field.is_null()) {
            return Err(ConfigError::new(name, "has no value; YAML needs a space after the colon"));
        }
        refuse_nulls(field).map_err(|e| e.within(key))?;
    }
    Ok(())
}
