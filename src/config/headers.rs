//! Which headers the app gets, and from what.

use std::collections::BTreeMap;
use std::rc::Rc;

use schemars::JsonSchema;
use serde::Deserialize;

use super::read::nearest;
use crate::http::{is_token, same_header};
use crate::jose::ClaimName;

/// Header names, each with a claim or with `$user`, `$roles`, `$provider`, `$impersonator`,
/// `$access_token`, `$id_token` or `$assertion`.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(try_from = "BTreeMap<String, Written>")]
#[schemars(with = "BTreeMap<String, Written>", inline)]
pub struct Headers(pub Vec<Header>);

#[derive(Clone)]
pub struct Header {
    /// In lower case.
    pub name: Rc<str>,
    pub prefix: String,
    pub source: HeaderValue,
}

#[derive(Clone, PartialEq)]
pub enum HeaderValue {
    User,
    Roles,
    Provider,
    Impersonator,
    AccessToken,
    IdToken,
    Assertion,
    Claim(ClaimName),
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

const VARIABLES: [(&str, HeaderValue); 7] = [
    ("$user", HeaderValue::User),
    ("$roles", HeaderValue::Roles),
    ("$provider", HeaderValue::Provider),
    ("$impersonator", HeaderValue::Impersonator),
    ("$access_token", HeaderValue::AccessToken),
    ("$id_token", HeaderValue::IdToken),
    ("$assertion", HeaderValue::Assertion),
];

/// Headers that route or frame a request, which a claim must never steer.
const RESERVED: [&str; 7] =
    ["host", "cookie", "connection", "content-length", "transfer-encoding", "upgrade", "te"];

impl Headers {
    pub fn shows(&self, value: &HeaderValue) -> bool {
        self.0.iter().any(|header| header.source == *value)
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
        let source = match (claim.names(), claim.names().iter().any(|name| name.starts_with('$'))) {
            (_, false) => HeaderValue::Claim(claim),
            ([variable], true) => {
                let known = VARIABLES.into_iter().find(|(name, _)| name == variable);
                let hint = nearest(variable, &VARIABLES.map(|(name, _)| name));
                known.ok_or(format!("names an unknown variable{hint}"))?.1
            }
            (_, true) => return Err("has a variable in a list, which holds only claims".into()),
        };
        Ok(Self { name: name.into(), prefix, source })
    }
}
