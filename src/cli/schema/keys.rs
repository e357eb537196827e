//! The JSON Schema as a flat list of keys.

use std::sync::LazyLock;

use serde_json::Value;

/// The keys of a requirement that hold requirements.
const NESTED: [&str; 3] = [".any_of[]", ".all_of[]", ".not"];

pub struct Key {
    /// Such as `routes[].require.roles`. A `*` stands for a name that the user chooses.
    pub path: String,
    pub kind: Type,
    pub required: bool,
    pub default: Option<Value>,
    /// The doc comment of its field, on one line.
    pub description: String,
}

#[derive(PartialEq)]
pub enum Type {
    Secret,
    Claim,
    /// One within another, or in a map. Its keys are those of `require`.
    Requirement,
    /// `string`, `URL`, `integer`, `boolean` and so on.
    Plain(String),
    /// One word of a fixed set, and what choosing it means.
    Word {
        word: String,
        description: String,
    },
    Either(Vec<Type>),
    List(Box<Type>),
    /// An object whose names the user chooses.
    Map(Box<Type>),
    /// An object with keys of its own.
    Object,
}

impl Type {
    /// The type of one value, whether the key takes one, a list or a map of them.
    pub fn item(&self) -> &Self {
        match self {
            Self::List(item) | Self::Map(item) => item.item(),
            other => other,
        }
    }
}

/// Every key, each followed by the keys within it.
pub fn keys() -> &'static [Key] {
    static KEYS: LazyLock<Vec<Key>> = LazyLock::new(|| {
        let schema = super::json_schema();
        let mut reader = Reader { schema: &schema, keys: Vec::new() };
        reader.read_keys(&schema, "");
        reader.keys
    });
    &KEYS
}

/// `routes[3].path` as `routes[].path`, and `require.not.roles` as `require.roles`.
pub fn general_path(path: &str) -> String {
    let mut pieces = path.split('[');
    let first = pieces.next().unwrap_or_default();
    let rest = pieces.map(|piece| piece.trim_start_matches(|c: char| c.is_ascii_digit()));
    let mut general = std::iter::once(first).chain(rest).collect::<Vec<_>>().join("[");
    while let Some(inner) =
        NESTED.iter().map(|key| format!("{key}.")).find(|key| general.contains(key))
    {
        general = general.replacen(&inner, ".", 1);
    }
    general
}

struct Reader<'a> {
    schema: &'a Value,
    keys: Vec<Key>,
}

impl Reader<'_> {
    fn read_keys(&mut self, object: &Value, parent: &str) {
        let dot = if parent.is_empty() { "" } else { "." };
        let properties = object.get("properties").and_then(Value::as_object);
        for (name, property) in properties.into_iter().flatten() {
            let path = format!("{parent}{dot}{name}");
            let position = self.keys.len();
            let key = Key {
                kind: self.read_type(property, &path),
                path,
                required: list(object, "required").any(|required| required == name),
                default: property.get("default").cloned(),
                description: text(property, "description"),
            };
            self.keys.insert(position, key);
        }
    }

    /// Also records the keys within the value at `path`.
    fn read_type(&mut self, node: &Value, path: &str) -> Type {
        let reference = text(node, "$ref");
        if let Some(name) = reference.strip_prefix("#/$defs/") {
            return match (name, self.schema.pointer(&format!("/$defs/{name}"))) {
                ("Secret", _) => Type::Secret,
                ("ClaimName", _) => Type::Claim,
                ("Requirement", _) if NESTED.iter().any(|key| path.ends_with(key)) => {
                    Type::Requirement
                }
                ("Requirement", _) if path.ends_with(".*") => Type::Requirement,
                (_, definition) => self.read_type(definition.unwrap_or(&Value::Null), path),
            };
        }
        if node.get("properties").is_some() {
            self.read_keys(node, path);
            return Type::Object;
        }
        if let Some(item) = node.get("items") {
            return Type::List(self.read_type(item, &format!("{path}[]")).into());
        }
        if let Some(item) = node.get("additionalProperties") {
            return Type::Map(self.read_type(item, &format!("{path}.*")).into());
        }

        let mut choices = words(node);
        for choice in list(node, "anyOf").chain(list(node, "oneOf")) {
            match self.read_type(choice, path) {
                Type::Either(more) => choices.extend(more),
                Type::Plain(name) if name == "null" => {}
                other => choices.push(other),
            }
        }
        if choices.len() > 1 {
            return Type::Either(choices);
        }
        choices.pop().unwrap_or_else(|| Type::Plain(plain_name(node)))
    }
}

fn words(node: &Value) -> Vec<Type> {
    let word = |word: &str, description| Type::Word { word: word.into(), description };
    match node.get("const").and_then(Value::as_str) {
        Some(only) => vec![word(only, text(node, "description"))],
        None => list(node, "enum").filter_map(Value::as_str).map(|w| word(w, "".into())).collect(),
    }
}

fn plain_name(node: &Value) -> String {
    // An optional value has a list of types, with `null` last.
    let name = node.get("title").or(list(node, "type").next()).or(node.get("type"));
    name.and_then(Value::as_str).unwrap_or("JSON").into()
}

fn list<'a>(node: &'a Value, name: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    node.get(name).and_then(Value::as_array).into_iter().flatten()
}

fn text(node: &Value, name: &str) -> String {
    node.get(name).and_then(Value::as_str).unwrap_or_default().replace('\n', " ")
}
