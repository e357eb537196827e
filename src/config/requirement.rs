//! Requirements and impersonation rules. Their lists are sets, so that a check costs the same
//! however many names they hold.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer};

use super::read::{Check, ensure};
use crate::jose::ClaimName;

pub(super) const EMPTY: &str = "is empty or holds an empty value, which nothing could match";

/// Any value within a key, and all keys.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Requirement {
    /// The user must have one of these roles.
    #[schemars(with = "Option<Vec<String>>")]
    pub roles: Option<BTreeSet<String>>,
    /// `$user` must be one of these names.
    #[schemars(with = "Option<Vec<String>>")]
    pub users: Option<BTreeSet<String>>,
    /// The user's `email` must be at one of these domains, and not marked as unverified.
    #[serde(deserialize_with = "in_lower_case")]
    #[schemars(with = "Option<Vec<String>>")]
    pub email_domains: Option<BTreeSet<String>>,
    /// The token or session must have one of these scopes.
    pub scopes: Option<Vec<String>>,
    /// The token or session must have all of these scopes.
    pub all_scopes: Option<Vec<String>>,
    /// Each claim named here must have the value, or one of the values, given for it.
    #[schemars(with = "Option<BTreeMap<String, WrittenValues>>")]
    pub claims: Option<BTreeMap<ClaimName, ClaimValues>>,
    /// The user must come from one of these providers. `basic` and `certificate` stand for
    /// passwords and client certificates.
    pub providers: Option<Vec<String>>,
}

/// Values compare as text, since providers differ on whether an id or a flag is a string.
#[derive(Deserialize)]
#[serde(from = "WrittenValues")]
pub struct ClaimValues(pub BTreeSet<String>);

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a string, number or boolean, or a list of them")]
#[schemars(rename = "Accepted")]
enum WrittenValues {
    One(Scalar),
    Any(Vec<Scalar>),
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
enum Scalar {
    Text(String),
    Flag(bool),
    Number(serde_json::Number),
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Impersonation {
    /// The caller needs one of these roles.
    #[schemars(with = "Vec<String>")]
    pub roles: BTreeSet<String>,
    /// Whom the caller may act as. A name may end in `*`.
    pub users: Vec<String>,
    /// The roles of the new identity.
    #[serde(default)]
    pub grant_roles: Vec<String>,
}

impl From<WrittenValues> for ClaimValues {
    fn from(written: WrittenValues) -> Self {
        let values = match written {
            WrittenValues::One(value) => vec![value],
            WrittenValues::Any(values) => values,
        };
        let as_text = |value| match value {
            Scalar::Text(text) => text,
            Scalar::Flag(flag) => flag.to_string(),
            Scalar::Number(number) => number.to_string(),
        };
        Self(values.into_iter().map(as_text).collect())
    }
}

fn in_lower_case<'de, D: Deserializer<'de>>(list: D) -> Result<Option<BTreeSet<String>>, D::Error> {
    let names = Vec::<String>::deserialize(list)?;
    Ok(Some(names.iter().map(|name| name.to_ascii_lowercase()).collect()))
}

impl Requirement {
    /// Every scope that it names.
    pub fn named_scopes(&self) -> impl Iterator<Item = &str> {
        self.all_scopes.iter().chain(&self.scopes).flatten().map(String::as_str)
    }

    /// Whether this keeps out some accounts of `provider`. Anyone can ask for a scope.
    pub(super) fn narrows(&self, provider: &str) -> bool {
        let universal = |role: &String| role.starts_with("system:authenticated");
        self.roles.as_ref().is_some_and(|roles| !roles.iter().any(universal))
            || self.users.is_some()
            || self.email_domains.is_some()
            || self.claims.is_some()
            || self
                .providers
                .as_ref()
                .is_some_and(|names| !names.iter().any(|name| name == provider))
    }

    pub(super) fn check(&self) -> Check {
        let sets = [
            ("roles", &self.roles),
            ("users", &self.users),
            ("email_domains", &self.email_domains),
        ];
        let lists = [
            ("scopes", &self.scopes),
            ("all_scopes", &self.all_scopes),
            ("providers", &self.providers),
        ];
        let any = self.claims.is_some()
            || sets.iter().any(|(_, set)| set.is_some())
            || lists.iter().any(|(_, list)| list.is_some());
        ensure(any, "", "is empty; name what is required or remove it")?;
        sets.iter().try_for_each(|(key, set)| check_list(set.as_ref(), key))?;
        lists.iter().try_for_each(|(key, list)| check_list(list.as_ref(), key))?;

        check_words(self.scopes.as_deref().unwrap_or_default(), "scopes")?;
        check_words(self.all_scopes.as_deref().unwrap_or_default(), "all_scopes")?;
        ensure(
            self.email_domains.iter().flatten().all(|domain| !domain.contains(['@', '*'])),
            "email_domains",
            "expected whole domains such as example.com, without @ or *",
        )?;
        let Some(claims) = &self.claims else { return Ok(()) };
        ensure(
            !claims.is_empty() && claims.values().all(|values| !values.0.is_empty()),
            "claims",
            EMPTY,
        )
    }
}

impl Impersonation {
    pub(super) fn check(&self) -> Check {
        check_list(Some(&self.roles), "roles")?;
        check_list(Some(&self.users), "users")?;
        let plain = |user: &String| !user.strip_suffix('*').unwrap_or(user).contains('*');
        ensure(self.users.iter().all(plain), "users", "* may stand only at the end")
    }
}

pub(super) fn check_list<'a>(
    list: Option<impl IntoIterator<Item = &'a String>>,
    key: &str,
) -> Check {
    let Some(list) = list else { return Ok(()) };
    let shortest = list.into_iter().map(String::len).min();
    ensure(shortest.is_some_and(|length| length > 0), key, EMPTY)
}

/// Scopes and `acr` values travel in space-separated lists and in quoted strings.
pub(super) fn check_words(words: &[String], key: &str) -> Check {
    let plain = |b: u8| b.is_ascii_graphic() && b != b'"' && b != b'\\';
    let valid = words.iter().all(|word| !word.is_empty() && word.bytes().all(plain));
    ensure(valid, key, "expected one value per item, in ASCII without spaces or quotes")
}
