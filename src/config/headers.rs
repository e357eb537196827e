//! Which headers the app gets, and from what.

use std::collections::BTreeMap;
use std::rc::Rc;

use schemars::JsonSchema;
use serde::Deserialize;

use super::read::nearest;
use crate::http::{is_token, same_header};
use crate::jose::ClaimName;

/// Header names, each with a claim or with `$user`, `$roles`, `$provider`, `$impersonator`,
/// `$access_token`, `$id_token`, `$assertion` or `$claims`.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(try_from = "BTreeMap<String, Written>")]
#[schemars(with = "BTreeMap<String, Written>", inline)]
pub struct Headers(pub Vec<Header>);

#[derive(Clone, PartialEq)]
pub struct Header {
    /// In lower case.
    pub name: Rc<str>,
    pub prefix: String,
    pub source: HeaderValue,
}

#[derive(Clone, PartialEq, Deserialize)]
#[serde(try_from = "ClaimName")]
pub enum HeaderValue {
    User,
    Roles,
    Provider,
    Impersonator,
    AccessToken,
    IdToken,
    Assertion,
    Claims,
    Claim(ClaimName),
}

/// A name, or the start of names.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String", inline)]
pub enum HeaderPattern {
    Name(String),
    Prefix(String),
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, deny_unknown_fields)]
#[serde(expecting = r#"expected a claim, a list of claims, or {"claim": ..., "prefix": ...}"#)]
#[schemars(rename = "HeaderSource")]
enum Written {
    Short(ClaimName),
    Long {
        /// The claim or `$` variable.
        claim: ClaimName,
        /// Put before the value, such as `Bearer `.
        #[serde(default)]
        prefix: String,
    },
}

const VARIABLES: [(&str, HeaderValue); 8] = [
    ("$user", HeaderValue::User),
    ("$roles", HeaderValue::Roles),
    ("$provider", HeaderValue::Provider),
    ("$impersonator", HeaderValue::Impersonator),
    ("$access_token", HeaderValue::AccessToken),
    ("$id_token", HeaderValue::IdToken),
    ("$assertion", HeaderValue::Assertion),
    ("$claims", HeaderValue::Claims),
];

/// Headers that route or frame a request, which a claim must never steer.
const RESERVED: [&str; 7] =
    ["host", "cookie", "connection", "content-length", "transfer-encoding", "upgrade", "te"];

impl HeaderValue {
    pub fn is_token(&self) -> bool {
        matches!(self, Self::AccessToken | Self::IdToken | Self::Assertion)
    }
}

impl TryFrom<ClaimName> for HeaderValue {
    type Error = String;

    fn try_from(claim: ClaimName) -> Result<Self, String> {
        match (claim.names(), claim.names().iter().any(|name| name.starts_with('$'))) {
            (_, false) => Ok(Self::Claim(claim)),
            ([variable], true) => {
                let known = VARIABLES.into_iter().find(|(name, _)| name == variable);
                let hint = nearest(variable, &VARIABLES.map(|(name, _)| name));
                Ok(known.ok_or(format!("names an unknown variable{hint}"))?.1)
            }
            (_, true) => Err("has a variable in a list, which holds only claims".into()),
        }
    }
}

impl HeaderPattern {
    pub fn matches(&self, name: &str) -> bool {
        match self {
            Self::Name(own) => same_header(own, name),
            Self::Prefix(own) => name.get(..own.len()).is_some_and(|start| same_header(own, start)),
        }
    }
}

impl TryFrom<String> for HeaderPattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let start = text.strip_suffix('*');
        let name = start.unwrap_or(&text).to_ascii_lowercase();
        if !is_token(&name) || name.contains('*') {
            return Err("expected a header name, which may end in *".into());
        }
        let pattern = if start.is_some() { Self::Prefix(name) } else { Self::Name(name) };
        match RESERVED.iter().find(|needed| pattern.matches(needed)) {
            Some(needed) => Err(format!("would remove {needed}, which requests need")),
            None => Ok(pattern),
        }
    }
}

impl Default for Headers {
    fn default() -> Self {
        let header =
            |name: &str, source| Header { name: name.into(), prefix: String::new(), source };
        Self(vec![
            header("x-forwarded-user", HeaderValue::User),
            header("x-forwarded-email", HeaderValue::Claim(ClaimName::first_of(&["email"]))),
            header("x-forwarded-groups", HeaderValue::Roles),
        ])
    }
}

impl TryFrom<BTreeMap<String, Written>> for Headers {
    type Error = String;

    fn try_from(written: BTreeMap<String, Written>) -> Result<Self, String> {
        let mut headers: Vec<Header> = Vec::new();
        for (name, source) in written {
            let header =
                Header::new(&name, source).map_err(|problem| format!("{name:?} {problem}"))?;
            if headers.iter().any(|earlier| same_header(&earlier.name, &header.name)) {
                return Err(format!("{name:?} occurs twice, since case and _ for - do not count"));
            }
            headers.push(header);
        }
        Ok(Self(headers))
    }
}

impl Header {
    fn new(name: &str, written: Written) -> Result<Self, String> {
        let name = name.to_ascii_lowercase();
        let (claim, prefix) = match written {
            Written::Short(claim) => (claim, String::new()),
            Written::Long { claim, prefix } => (claim, prefix),
        };
        if !is_token(&name) {
            return Err("is not a header name".into());
        }
        if RESERVED.contains(&name.as_str()) || name.replace('_', "-").starts_with("impersonate-") {
            return Err("cannot be set from an identity".into());
        }
        if prefix.contains(char::is_control) {
            return Err("has a control character in its prefix".into());
        }
        Ok(Self { name: name.into(), prefix, source: claim.try_into()? })
    }
}
