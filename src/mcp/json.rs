//! Reads JSON only if every parser would read the same from it.
//!
//! Parsers differ on which of two equal keys wins, and some match keys without regard to case,
//! `_` or `-`. One pass checks the whole text, and keeps only the members that a [`Shape`] names.

use std::borrow::Cow;
use std::cell::Cell;
use std::fmt;

use serde::Deserialize;
use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

use crate::limits;

/// The members to keep of an object, or of each object in an array.
pub enum Shape {
    Members(&'static [(&'static str, Shape)]),
    /// None is kept. They are a tool's parameters, which have names of the server's choosing.
    Arguments,
}

/// The error never repeats any of `text`.
pub fn read(text: &str, shape: &Shape) -> serde_json::Result<Value> {
    let mut parser = serde_json::Deserializer::from_str(text);
    let value = Reader { shape: Some(shape), items: &Cell::new(0) }.deserialize(&mut parser)?;
    parser.end().map(|()| value)
}

/// Whether a lenient parser could take one name for the other.
pub fn look_alike(a: &str, b: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = u8> {
        name.bytes().filter(u8::is_ascii_alphanumeric).map(|b| b.to_ascii_lowercase())
    }
    letters(a).eq(letters(b))
}

/// Letter by letter, as Go matches keys: `ſ` is an `s`, but `ß` is not `ss`.
fn without_case(key: Cow<'_, str>) -> Cow<'_, str> {
    if key.bytes().all(|b| b.is_ascii() && !b.is_ascii_uppercase()) {
        return key;
    }
    key.chars().flat_map(char::to_lowercase).map(|c| if c == 'ſ' { 's' } else { c }).collect()
}

#[derive(Clone, Copy)]
struct Reader<'a> {
    /// `None` for a value that is checked and then dropped.
    shape: Option<&'a Shape>,
    /// How many items of arrays have been kept.
    items: &'a Cell<usize>,
}

#[derive(Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

impl Reader<'_> {
    fn keeps(self) -> bool {
        matches!(self.shape, Some(Shape::Members(_)))
    }

    fn keep(self, value: impl Into<Value>) -> Value {
        if self.keeps() { value.into() } else { Value::Null }
    }

    /// The reader for the member `key`.
    fn member<E: Error>(self, key: &str) -> Result<Self, E> {
        let Some(Shape::Members(wanted)) = self.shape else {
            return Ok(Self { shape: None, ..self });
        };
        if let Some((_, shape)) = wanted.iter().find(|(name, _)| *name == key) {
            return Ok(Self { shape: Some(shape), ..self });
        }
        // Go reads `ſ` as `s`, and C ends a key at a zero byte.
        if !key.bytes().all(|b| b.is_ascii_graphic()) {
            return Err(E::custom("a key of the protocol is not plain ASCII"));
        }
        match wanted.iter().find(|(name, _)| look_alike(name, key)) {
            Some((name, _)) => Err(E::custom(format!("a key could be taken for `{name}`"))),
            None => Ok(Self { shape: None, ..self }),
        }
    }
}

impl<'de> DeserializeSeed<'de> for Reader<'_> {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<Value, D::Error> {
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Reader<'_> {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(self.keep(value))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(self.keep(value))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        Ok(self.keep(value))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        Ok(self.keep(value))
    }

    fn visit_str<E>(self, value: &str) -> Result<Value, E> {
        Ok(self.keep(value))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let mut kept = Vec::new();
        while let Some(item) = items.next_element_seed(self)? {
            if !self.keeps() {
                continue;
            }
            if self.items.replace(self.items.get() + 1) >= limits::MCP_BATCH {
                return Err(A::Error::custom("too many messages or names in one body"));
            }
            kept.push(item);
        }
        Ok(kept.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Value, A::Error> {
        let mut kept = Map::new();
        let mut keys = Vec::new();
        while let Some(Key(key)) = members.next_key()? {
            let reader = self.member(&key)?;
            let value = members.next_value_seed(reader)?;
            if reader.keeps() {
                kept.insert(key.to_string(), value);
            }
            // Deeper keys are data, such as an environment with `http_proxy` and `HTTP_PROXY`.
            keys.push(if self.shape.is_some() { without_case(key) } else { key });
        }

        let count = keys.len();
        keys.sort_unstable();
        keys.dedup();
        if keys.len() < count {
            return Err(A::Error::custom(
                "a key is repeated, or differs from another only in case",
            ));
        }
        Ok(kept.into())
    }
}
