//! JSON to typed settings, with errors that say where, what, and what was probably meant.

use std::fmt;

use serde::de::{self, DeserializeOwned, MapAccess, SeqAccess};
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value};

pub(super) type Check<T = ()> = Result<T, ConfigError>;

#[derive(Debug)]
pub struct ConfigError {
    path: String,
    problem: String,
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
        match self.path.as_str() {
            "" | "." => f.write_str(&self.problem),
            path => write!(f, "{path}: {}", self.problem),
        }
    }
}

impl std::error::Error for ConfigError {}

pub(super) fn ensure(condition: bool, path: &str, problem: impl Into<String>) -> Check {
    if condition { Ok(()) } else { Err(ConfigError::new(path, problem)) }
}

/// `; did you mean "x"?` with the closest of `valid`.
pub(super) fn nearest(given: &str, valid: &[&str]) -> String {
    let likeness = |name: &&str| strsim::jaro_winkler(&given.to_lowercase(), &name.to_lowercase());
    let best = valid.iter().copied().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    best.map(|name| format!("; did you mean {name:?}?")).unwrap_or_default()
}

pub(super) fn typed<T: DeserializeOwned>(document: &Value) -> Check<T> {
    ensure(document.is_object(), "", "the configuration must be a JSON object")?;
    refuse_nulls(document)?;
    serde_path_to_error::deserialize(document).map_err(|error| {
        ConfigError::new(&error.path().to_string(), reword(&error.inner().to_string()))
    })
}

/// In YAML, `require:` with its lines wrongly indented is null. That must not mean "nothing".
fn refuse_nulls(value: &Value) -> Check {
    match value {
        Value::Null => Err(ConfigError::new("", "has no value; give it one or remove it")),
        Value::Array(items) => (items.iter().enumerate())
            .try_for_each(|(i, item)| refuse_nulls(item).map_err(|e| e.within(&format!("[{i}]")))),
        Value::Object(fields) => (fields.iter().filter(|(key, _)| *key != "jwks"))
            .try_for_each(|(key, field)| refuse_nulls(field).map_err(|e| e.within(key))),
        _ => Ok(()),
    }
}

fn reword(message: &str) -> String {
    let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    match (quoted.split_first(), message.rsplit_once(", expected ")) {
        (Some((given, valid)), _) if message.starts_with("unknown field") => {
            format!("unknown key{}", nearest(given, valid))
        }
        (Some((given, valid)), _) if message.starts_with("unknown variant") => {
            format!("expected one of {}{}", valid.join(", "), nearest(given, valid))
        }
        (Some((key, _)), _) if message.starts_with("missing field") => {
            format!("needs the key {key:?}")
        }
        // Serde repeats the wrong value, which may be a secret in the wrong place.
        (_, Some((_, expected))) if message.starts_with("invalid ") => {
            let plain = match expected {
                "a sequence" => "a list",
                "a boolean" => "true or false",
                "u16" => "a whole number from 0 to 65535",
                "u32" => "a whole number, 0 or more",
                other if other == "a map" || other.starts_with("struct ") => "an object",
                other => other,
            };
            format!("expected {plain}")
        }
        _ => message.into(),
    }
}

/// A JSON value read with two more rules: no key occurs twice in an object, and `60.0` is 60,
/// since Istio passes every number through a float.
pub struct Document(pub Value);

impl Document {
    pub fn from_json(json: &[u8]) -> Check<Self> {
        let json = json.strip_prefix(b"\xef\xbb\xbf").unwrap_or(json);
        serde_json::from_slice(json)
            .map_err(|e| ConfigError::new("", format!("not valid JSON: {e}")))
    }
}

impl<'de> Deserialize<'de> for Document {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Visitor).map(Self)
    }
}

struct Visitor;

impl<'de> de::Visitor<'de> for Visitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        let whole = value.fract() == 0.0 && value.abs() < 9e15;
        Ok(if whole { (value as i64).into() } else { value.into() })
    }

    fn visit_str<E>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut seq: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(Document(item)) = seq.next_element()? {
            items.push(item);
        }
        Ok(items.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Value, A::Error> {
        let mut fields = Map::new();
        while let Some(key) = map.next_key::<String>()? {
            if fields.contains_key(&key) {
                return Err(de::Error::custom(format!("the key {key:?} occurs twice")));
            }
            fields.insert(key, map.next_value::<Document>()?.0);
        }
        Ok(fields.into())
    }
}
