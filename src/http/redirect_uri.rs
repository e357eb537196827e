//! Where an OAuth client gets its code: a web page, a loopback port or an app's own scheme.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::url::Url;

const MOST_BYTES: usize = 512;
const LOOPBACK: [&str; 3] = ["127.0.0.1", "[::1]", "localhost"];
/// A browser handles these itself, and gives them to no app.
const BROWSER_SCHEMES: [&str; 7] =
    ["about", "blob", "data", "file", "filesystem", "javascript", "vbscript"];

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(inline)]
#[serde(try_from = "String", into = "String")]
pub struct RedirectUri(String);

impl RedirectUri {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_loopback(&self) -> bool {
        self.without_port().is_some()
    }

    /// Equal, but for the port of a loopback address (RFC 8252 §7.3).
    pub fn matches(&self, other: &Self) -> bool {
        self.0 == other.0 || (self.is_loopback() && self.without_port() == other.without_port())
    }

    /// As [`Self::matches`], where a loopback address may end in `*` for any rest.
    pub fn covers(&self, other: &Self) -> bool {
        match (self.without_port(), other.without_port()) {
            (Some(own), Some(other)) if own.ends_with('*') => {
                other.starts_with(own.trim_end_matches('*'))
            }
            _ => self.matches(other),
        }
    }

    /// The host, path and query of a loopback address.
    fn without_port(&self) -> Option<String> {
        let url = Url::parse(&self.0).ok()?;
        let is_loopback = !url.is_https() && LOOPBACK.contains(&url.host());
        is_loopback.then(|| format!("{}{}", url.host(), url.target()))
    }
}

impl TryFrom<String> for RedirectUri {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let plain = |b: u8| b.is_ascii_graphic() && !b"#\\\"<>".contains(&b);
        if text.len() > MOST_BYTES || !text.bytes().all(plain) {
            return Err("a redirect URI has at most 512 plain ASCII characters, and no fragment");
        }
        let scheme = text.split_once(':').map_or("", |(scheme, _)| scheme);
        let is_scheme = scheme.starts_with(|c: char| c.is_ascii_lowercase())
            && scheme.bytes().all(|b| matches!(b, b'a'..=b'z' | b'0'..=b'9' | b'+' | b'-' | b'.'));
        if !is_scheme || BROWSER_SCHEMES.contains(&scheme) {
            return Err("expected an https URL, a loopback URL, or a URI with an app's own scheme");
        }

        if matches!(scheme, "http" | "https") {
            let url = Url::parse(&text)?;
            if !url.is_https() && !LOOPBACK.contains(&url.host()) {
                return Err("http is only for 127.0.0.1, [::1] and localhost");
            }
        }
        Ok(Self(text))
    }
}

impl From<RedirectUri> for String {
    fn from(uri: RedirectUri) -> Self {
        uri.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn uri(text: &str) -> RedirectUri {
        text.to_owned().try_into().unwrap()
    }

    #[test]
    fn only_a_loopback_port_may_differ() {
        assert!(uri("http://127.0.0.1/cb").matches(&uri("http://127.0.0.1:5000/cb")));
        assert!(uri("http://[::1]:1/cb").matches(&uri("http://[::1]:2/cb")));
        assert!(uri("cursor://app/cb").matches(&uri("cursor://app/cb")));
        for other in ["http://localhost/cb", "http://127.0.0.1/cb/", "http://127.0.0.1/cb?a"] {
            assert!(!uri("http://127.0.0.1/cb").covers(&uri(other)), "{other}");
        }
        assert!(!uri("https://a.test/cb").covers(&uri("https://a.test:8443/cb")));
    }

    #[test]
    fn a_star_stands_for_a_rest_only_on_loopback_and_only_in_the_settings() {
        let any = uri("http://127.0.0.1/*");
        assert!(any.covers(&uri("http://127.0.0.1:9/a/b")));
        assert!(!any.matches(&uri("http://127.0.0.1:9/a/b")));
        assert!(!any.covers(&uri("http://localhost/a")));
        assert!(!uri("https://a.test/*").covers(&uri("https://a.test/b")));
    }

    #[test]
    fn addresses_that_a_browser_would_read_differently_are_refused() {
        for text in [
            "http://127.0.0.1:1@other.test/",
            "http://127.0.0.1.other.test/",
            "http://localhost\\@other.test/",
            "HTTP://other.test/",
            "https://a.test/#b",
            "javascript:alert(1)",
            "/callback",
        ] {
            assert!(RedirectUri::try_from(text.to_owned()).is_err(), "{text}");
        }
    }
}
