//! A response that the filter gives itself.

use super::request::Request;
use super::syntax::is_token;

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

    /// The answer to a CORS preflight, which still has to be [shared](Self::shared_with).
    pub fn preflight(request: &Request, methods: &[&str]) -> Self {
        let asked = request
            .items("access-control-request-headers")
            .filter_map(|name| str::from_utf8(name).ok());
        let names: Vec<&str> = asked.filter(|name| is_token(name)).take(32).collect();
        Self::new(204)
            .header("access-control-allow-methods", methods.join(", "))
            .header("access-control-allow-headers", names.join(", "))
            .header("access-control-max-age", "600")
    }

    /// Lets scripts of the request's `Origin`, which the caller has checked, read this.
    pub fn shared_with(self, request: &Request) -> Self {
        self.header(
            "access-control-allow-origin",
            String::from_utf8_lossy(request.header("origin")),
        )
        .header("access-control-expose-headers", "WWW-Authenticate, Retry-After")
        .header("vary", "Origin")
    }

    pub fn header(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.headers.push((name, value.into()));
        self
    }
}
