//! Absolute URLs, paths on our own site, and form encoding.

use std::fmt;

use percent_encoding::{AsciiSet, CONTROLS, percent_encode};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// An absolute `http` or `https` URL in ASCII, without credentials or a fragment.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(inline, title = "URL")]
#[serde(try_from = "String", into = "String")]
pub struct Url {
    text: String,
    uri: http::Uri,
}

impl Url {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        const EXPECTED: &str = "expected an absolute http or https URL";
        let uri: http::Uri = text.parse().map_err(|_| EXPECTED)?;
        let url = Self { text: text.into(), uri };
        if !matches!(url.uri.scheme_str(), Some("http" | "https")) || url.host().is_empty() {
            Err(EXPECTED)
        } else if !text.is_ascii() || text.contains('#') || url.authority().contains('@') {
            Err("a URL must be ASCII, without a user name or a fragment")
        } else if url.authority() != url.host() && url.uri.port_u16().is_none() {
            Err("the URL's port is not a number from 0 to 65535")
        } else {
            Ok(url)
        }
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub fn is_https(&self) -> bool {
        self.uri.scheme_str() == Some("https")
    }

    pub fn authority(&self) -> &str {
        self.uri.authority().map_or("", |authority| authority.as_str())
    }

    pub fn host(&self) -> &str {
        self.uri.host().unwrap_or_default()
    }

    pub fn port(&self) -> u16 {
        self.uri.port_u16().unwrap_or(if self.is_https() { 443 } else { 80 })
    }

    pub fn path(&self) -> &str {
        self.uri.path()
    }

    /// The path with its query.
    pub fn target(&self) -> String {
        with_query(self.path(), self.query())
    }

    pub fn query(&self) -> &str {
        self.uri.query().unwrap_or_default()
    }

    pub fn origin(&self) -> String {
        format!("{}://{}", self.uri.scheme_str().unwrap_or_default(), self.authority())
    }
}

/// Leaves out the query, which may hold something secret.
impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.origin(), self.path())
    }
}

impl TryFrom<String> for Url {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Self::parse(&text)
    }
}

impl From<Url> for String {
    fn from(url: Url) -> Self {
        url.text
    }
}

/// A path and query that no browser can take for another site.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LocalPath(String);

impl LocalPath {
    pub fn root() -> Self {
        Self("/".into())
    }

    /// Browsers drop tabs and line breaks from URLs and read `\` as `/`, so `/\host` and
    /// `/<tab>/host` are as foreign as `//host`.
    pub fn new(target: &[u8]) -> Option<Self> {
        const ESCAPED: &AsciiSet = &CONTROLS.add(b' ');
        match target {
            [b'/', b'/' | b'\\', ..] => None,
            [b'/', ..] if !target.iter().any(u8::is_ascii_control) => {
                Some(Self(percent_encode(target, ESCAPED).to_string()))
            }
            _ => None,
        }
    }

    pub fn or_root(target: &[u8]) -> Self {
        Self::new(target).unwrap_or_else(Self::root)
    }

    pub fn without_query(&self) -> &str {
        self.0.split('?').next().unwrap_or_default()
    }

    pub fn query(&self) -> &str {
        self.0.split_once('?').map_or("", |(_, query)| query)
    }

    /// As much as fits in `bytes`: all of it, the path without the query, or `/`.
    pub fn shortened(&self, bytes: usize) -> Self {
        let fitting =
            [self.as_str(), self.without_query()].into_iter().find(|text| text.len() <= bytes);
        fitting.map_or_else(Self::root, |text| Self(text.into()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

pub fn form<K: AsRef<str>, V: AsRef<str>>(pairs: &[(K, V)]) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
}

/// The value of a field that occurs exactly once (RFC 6749 §3.1) and is not empty.
pub fn form_value(form: &[u8], name: &str) -> Option<String> {
    let mut values = form_urlencoded::parse(form).filter(|(key, _)| key == name);
    match (values.next(), values.next()) {
        (Some((_, value)), None) if !value.is_empty() => Some(value.into_owned()),
        _ => None,
    }
}

/// Clients differ on the case of the scheme and host, and on whether a URL without a path ends in
/// a slash.
pub fn is_same_url(a: &str, b: &str) -> bool {
    fn split(url: &str) -> Option<(&str, &str)> {
        let host = url.find("://")? + "://".len();
        let path = url.get(host..)?.find(['/', '?', '#']).map_or(url.len(), |at| host + at);
        let (origin, rest) = url.split_at_checked(path)?;
        Some((origin, if rest == "/" { "" } else { rest }))
    }
    a == b
        || split(a).zip(split(b)).is_some_and(|(a, b)| a.0.eq_ignore_ascii_case(b.0) && a.1 == b.1)
}

/// Appends `query` to a URL or path that may already have one.
pub fn with_query(url: &str, query: &str) -> String {
    if query.is_empty() {
        return url.into();
    }
    format!("{url}{}{query}", if url.contains('?') { '&' } else { '?' })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn foreign_return_paths_become_the_root() {
        for target in ["//evil", "/\\evil", "/\t/evil", "/\n/evil", "https://evil", "evil", ""] {
            assert_eq!(LocalPath::or_root(target.as_bytes()).as_str(), "/", "{target:?}");
        }
    }

    #[test]
    fn local_return_paths_keep_their_spelling() {
        assert_eq!(LocalPath::or_root(b"/a%2Fb//c?d=%20&e=\\").as_str(), "/a%2Fb//c?d=%20&e=\\");
        assert_eq!(LocalPath::or_root(b"/caf\xe9 x").as_str(), "/caf%E9%20x");
    }

    #[test]
    fn only_plain_web_urls_parse() {
        for text in
            ["javascript:x", "/a", "ftp://a/", "https://u@a/", "https://a/#b", "http://a:x/"]
        {
            assert!(Url::parse(text).is_err(), "{text}");
        }
        let url = Url::parse("https://a.example?b=c").unwrap();
        assert_eq!((url.host(), url.port(), url.target().as_str()), ("a.example", 443, "/?b=c"));
    }

    #[test]
    fn urls_differ_only_in_what_names_another_resource() {
        assert!(is_same_url("HTTPS://A.example/mcp", "https://a.example/mcp"));
        assert!(is_same_url("https://a.example", "https://a.example/"));
        for other in ["https://a.example/MCP", "https://a.example/mcp/", "http://a.example/mcp"] {
            assert!(!is_same_url("https://a.example/mcp", other), "{other}");
        }
    }

    #[test]
    fn a_repeated_field_has_no_value() {
        assert_eq!(form_value(b"a=1&b=x%2Fy", "b").as_deref(), Some("x/y"));
        assert_eq!(form_value(b"a=1&a=2", "a"), None);
    }
}
