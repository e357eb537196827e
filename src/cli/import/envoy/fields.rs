//! An Envoy message whose fields are taken out as they are read, so that none is overlooked.

use serde_json::Value;

use crate::cli::import::draft::{Draft, Object};

pub struct Fields {
    pub path: String,
    unread: Object,
}

/// Envoy takes `httpFilters` too.
pub fn snake_case(name: &str) -> String {
    let spell =
        |c: char| c.is_ascii_uppercase().then_some('_').into_iter().chain([c.to_ascii_lowercase()]);
    name.chars().flat_map(spell).collect()
}

/// The values of the fields called `name`, at any depth.
pub fn find_all<'a>(document: &'a Value, name: &str) -> Vec<&'a Value> {
    match document {
        Value::Array(items) => items.iter().flat_map(|item| find_all(item, name)).collect(),
        Value::Object(fields) => {
            let within = |(key, value): (&String, &'a Value)| {
                if snake_case(key) == name { vec![value] } else { find_all(value, name) }
            };
            fields.iter().flat_map(within).collect()
        }
        _ => Vec::new(),
    }
}

impl Fields {
    pub fn new(path: impl Into<String>, message: &Value) -> Self {
        let fields = message.as_object().into_iter().flatten();
        let given = fields.filter(|(name, value)| !value.is_null() && *name != "@type");
        Self {
            path: path.into(),
            unread: given.map(|(name, v)| (snake_case(name), v.clone())).collect(),
        }
    }

    pub fn take(&mut self, name: &str) -> Option<Value> {
        self.unread.remove(name)
    }

    /// A field of another type stays unread.
    pub fn text(&mut self, name: &str) -> Option<String> {
        self.unread.get(name).filter(|value| value.is_string() || value.is_number())?;
        self.take(name).map(|value| value.as_str().map_or_else(|| value.to_string(), String::from))
    }

    pub fn is_on(&mut self, name: &str) -> bool {
        self.take(name).is_some_and(|value| value == true || value == "true")
    }

    /// Envoy takes one item for a list of it.
    pub fn list(&mut self, name: &str) -> Vec<Value> {
        match self.take(name) {
            Some(Value::Array(items)) => items,
            other => other.into_iter().collect(),
        }
    }

    pub fn message(&mut self, name: &str) -> Self {
        Self::new(format!("{}.{name}", self.path), &self.take(name).unwrap_or_default())
    }

    pub fn messages(&mut self, name: &str) -> Vec<Self> {
        let items = self.list(name).into_iter().enumerate();
        items.map(|(i, item)| Self::new(format!("{}.{name}[{i}]", self.path), &item)).collect()
    }

    pub fn is_empty(&self) -> bool {
        self.unread.is_empty()
    }

    /// Reports the unread fields. All but the `harmless` ones may restrict access.
    pub fn finish(self, draft: &mut Draft, harmless: &str) {
        for name in self.unread.keys() {
            let path = format!("{}.{name}", self.path);
            if harmless.split_whitespace().any(|own| own == name) {
                draft.note(path, "not carried over");
            } else {
                draft.block(path, "not carried over, and it may restrict access");
            }
        }
    }
}
