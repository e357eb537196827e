//! Claims, and the ways that the configuration names them.

use std::borrow::Cow;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Claims(pub Map<String, Value>);

impl Claims {
    /// GitHub answers with a form unless it feels asked for JSON.
    pub fn from_json_or_form(body: &[u8]) -> Self {
        serde_json::from_slice(body).unwrap_or_else(|_| {
            Self(
                form_urlencoded::parse(body)
                    .map(|(name, value)| (name.into(), value.into()))
                    .collect(),
            )
        })
    }

    /// An empty value counts as absent.
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.0.get(name).filter(|value| !is_empty(value))
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.get(name)?.as_str()
    }

    /// `iss`, or nothing. A SPIFFE JWT-SVID has none, and is from the trust domain of its subject.
    pub fn issuer(&self) -> &str {
        const SPIFFE: &str = "spiffe://";
        let trust_domain = || {
            let subject = self.text("sub")?;
            let name = subject.strip_prefix(SPIFFE)?.split('/').next()?;
            subject.get(..SPIFFE.len() + name.len())
        };
        self.text("iss").or_else(trust_domain).unwrap_or_default()
    }

    /// A NumericDate in whole seconds, capped so that sums in milliseconds cannot overflow.
    pub fn seconds(&self, name: &str) -> Option<u64> {
        Some(self.get(name)?.as_f64()?.clamp(0.0, 1e12) as u64)
    }

    /// The scopes that a token names, separated by spaces.
    pub fn scope(&self) -> Option<String> {
        let listed = self.get("scope").or(self.get("scp"))?;
        Some(texts(listed).collect::<Vec<_>>().join(" "))
    }

    /// Whether the provider says anything but yes of `email_verified`, or of Entra's `xms_edov`.
    /// Cognito sends a string.
    pub fn email_is_unverified(&self) -> bool {
        let says_yes = |flag: &Value| flag.is_null() || flag == true || flag == "true";
        let edov_says_yes =
            |flag: &Value| says_yes(flag) || flag == "1" || flag == "True" || flag == 1;
        !self.0.get("email_verified").is_none_or(says_yes)
            || !self.0.get("xms_edov").is_none_or(edov_says_yes)
    }

    /// Whether `_claim_names` stands in for this claim (OpenID Connect Core §5.6.2), or Entra's
    /// `hasgroups` does.
    pub fn is_held_elsewhere(&self, name: &str) -> bool {
        let is_named = self.get("_claim_names").is_some_and(|all| all.get(name).is_some());
        let is_flagged = name == "groups" && self.get("hasgroups").is_some_and(|own| own != false);
        self.get(name).is_none() && (is_named || is_flagged)
    }

    /// Adds those of `other` that are missing here. An address and the marks that say whether it
    /// is verified come from one source, unless both sources name the same address.
    pub fn fill_from(&mut self, other: &Self) {
        const MARKS: [&str; 2] = ["email_verified", "xms_edov"];
        let other_address = self.get("email").is_some() && self.get("email") != other.get("email");
        if self.get("email").is_none() {
            // `xms_edov` is about the account's domain, so it holds for an address found later.
            self.0.remove("email_verified");
        }
        for (name, value) in &other.0 {
            if self.get(name).is_none() && !(other_address && MARKS.contains(&name.as_str())) {
                self.0.insert(name.clone(), value.clone());
            }
        }
    }
}

fn is_empty(value: &Value) -> bool {
    match value {
        Value::Null => true,
        Value::String(text) => text.is_empty(),
        Value::Array(items) => items.is_empty(),
        Value::Object(fields) => fields.is_empty(),
        Value::Bool(_) | Value::Number(_) => false,
    }
}

/// Whatever has top-level claims for a [`ClaimName`] to look into.
pub trait ClaimSource {
    fn claim(&self, name: &str) -> Option<&Value>;
}

impl ClaimSource for Claims {
    fn claim(&self, name: &str) -> Option<&Value> {
        self.get(name)
    }
}

/// A value as a list of texts: the items of an array, or the value alone. An object stays JSON.
pub fn texts(value: &Value) -> impl Iterator<Item = Cow<'_, str>> {
    let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    items.iter().filter(|item| !item.is_null()).map(|item| match item {
        Value::String(text) => Cow::Borrowed(text.as_str()),
        other => Cow::Owned(other.to_string()),
    })
}

/// One or more names, of which the first present counts. Each is literal, or a JSON Pointer if
/// it starts with `/`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize, JsonSchema)]
#[serde(try_from = "OneOrMany")]
pub struct ClaimName(Vec<String>);

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a claim name, or a list of them")]
#[schemars(inline)]
enum OneOrMany {
    One(String),
    Many(Vec<String>),
}

impl ClaimName {
    pub fn first_of(names: &[&str]) -> Self {
        Self(names.iter().map(|&name| name.into()).collect())
    }

    pub fn names(&self) -> &[String] {
        &self.0
    }

    pub fn find<'a>(&self, claims: &'a impl ClaimSource) -> Option<&'a Value> {
        self.present(claims).next().map(|(_, value)| value)
    }

    /// The first value that is a string or a number, as text.
    pub fn identifier(&self, claims: &Claims) -> Option<String> {
        self.present(claims).find_map(|(_, value)| match value {
            Value::String(text) => Some(text.clone()),
            Value::Number(number) => Some(number.to_string()),
            _ => None,
        })
    }

    /// The names that are present, in order, with their values.
    pub fn present<'a>(
        &self,
        claims: &'a impl ClaimSource,
    ) -> impl Iterator<Item = (&str, &'a Value)> {
        self.0.iter().filter_map(|name| {
            let (root, pointer) = split(name);
            let value = claims.claim(&root)?.pointer(pointer)?;
            (!is_empty(value)).then_some((name.as_str(), value))
        })
    }

    /// Replaces the value of each name that is present.
    pub fn replace_each(&self, claims: &mut Claims, replacement: impl Fn(&Value) -> Value) {
        for (root, pointer) in self.0.iter().map(|name| split(name)) {
            let found = claims.0.get_mut(&*root).and_then(|value| value.pointer_mut(pointer));
            if let Some(value) = found.filter(|value| !is_empty(value)) {
                *value = replacement(value);
            }
        }
    }

    /// The top-level claims that these names read.
    pub fn roots(&self) -> impl Iterator<Item = Cow<'_, str>> {
        self.0.iter().map(|name| split(name).0)
    }

    /// Those that [`Self::find`] looks at: up to that of the first name that is present.
    pub fn roots_consulted(&self, claims: &impl ClaimSource) -> impl Iterator<Item = Cow<'_, str>> {
        let found = self.present(claims).next().map(|(name, _)| name);
        let last = self.0.iter().position(|name| Some(name.as_str()) == found);
        self.roots().take(last.map_or(usize::MAX, |index| index + 1))
    }
}

/// A name as its top-level claim and the pointer below that.
fn split(name: &str) -> (Cow<'_, str>, &str) {
    let Some(path) = name.strip_prefix('/') else { return (name.into(), "") };
    let (root, pointer) =
        path.find('/').and_then(|at| path.split_at_checked(at)).unwrap_or((path, ""));
    (root.replace("~1", "/").replace("~0", "~").into(), pointer)
}

impl TryFrom<OneOrMany> for ClaimName {
    type Error = &'static str;

    fn try_from(names: OneOrMany) -> Result<Self, Self::Error> {
        let names = match names {
            OneOrMany::One(name) => vec![name],
            OneOrMany::Many(names) => names,
        };
        let usable = !names.is_empty() && names.iter().all(|name| !name.is_empty());
        usable.then_some(Self(names)).ok_or("expected a claim name, or a list of them")
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn claims(value: Value) -> Claims {
        serde_json::from_value(value).unwrap()
    }

    #[test]
    fn names_are_literal_unless_they_start_with_a_slash() {
        let claims = claims(json!({"a.b": 1, "https://x/y": {"z": 2}, "n": null, "r": {"s": [3]}}));
        let find = |names: &[&str]| ClaimName::first_of(names).find(&claims).cloned();
        assert_eq!(find(&["a.b"]), Some(json!(1)));
        assert_eq!(find(&["/https:~1~1x~1y/z"]), Some(json!(2)));
        assert_eq!(find(&["missing", "n", "/r/s/0", "a.b"]), Some(json!(3)));
        assert_eq!(find(&["r.s"]), None);
    }

    #[test]
    fn a_verified_mark_never_moves_to_another_address() {
        let mut token = claims(json!({"email_verified": true}));
        token.fill_from(&claims(json!({"email": "a@x", "email_verified": false})));
        assert!(token.email_is_unverified());

        let mut token = claims(json!({"email": "a@x"}));
        token.fill_from(&claims(json!({"email": "b@x", "email_verified": true})));
        assert_eq!(token, claims(json!({"email": "a@x"})));
    }
}
