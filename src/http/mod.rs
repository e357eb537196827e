//! The parts of HTTP that the filter reads and writes, free of any host.

mod origin;
mod request;
mod url;

pub use origin::{HostPattern, Origin, host_name};
pub use request::Request;
pub use url::{LocalPath, Url, form, form_value, with_query};

/// A response that the filter gives itself.
#[derive(Clone, Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: Vec<(&'static str, String)>,
    pub body: String,
}

impl Reply {
    /// Every reply of ours depends on who asks, so none may be cached.
    pub fn new(status: u16) -> Self {
        Self { status, headers: vec![("cache-control", "no-store".into())], body: String::new() }
    }

    pub fn redirect(location: impl Into<String>) -> Self {
        Self::new(302).header("location", location)
    }

    pub fn json(status: u16, body: &serde_json::Value) -> Self {
        Self::new(status).content("application/json", body.to_string())
    }

    pub fn content(self, media_type: &str, body: String) -> Self {
        Self { body, ..self }
            .header("content-type", media_type)
            .header("x-content-type-options", "nosniff")
    }

    pub fn header(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.headers.push((name, value.into()));
        self
    }
}

/// Whether `text` can be a header name, a cookie name or a method (RFC 9110 §5.6.2).
pub fn is_token(text: &str) -> bool {
    !text.is_empty()
        && text.bytes().all(|b| b.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&b))
}

/// The parts before and after the first `separator`.
pub fn split_once(bytes: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = memchr::memchr(separator, bytes)?;
    Some((bytes.get(..at)?, bytes.get(at + 1..)?))
}

pub fn strip_prefix_ignoring_case<'a>(bytes: &'a [u8], prefix: &str) -> Option<&'a [u8]> {
    let (start, rest) = bytes.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix.as_bytes()).then_some(rest)
}

/// Whether an app could take one header name for the other. CGI and its heirs ignore case and
/// turn `-`, and in some servers all punctuation, into `_`.
pub fn same_header(a: &str, b: &str) -> bool {
    let fold = |b: u8| if b.is_ascii_alphanumeric() { b.to_ascii_lowercase() } else { b'-' };
    a.len() == b.len() && a.bytes().map(fold).eq(b.bytes().map(fold))
}
