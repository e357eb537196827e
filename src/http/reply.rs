//! A response that the filter gives itself.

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
