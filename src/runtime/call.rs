//! An HTTP request of ours, and its response.

use std::cell::Cell;
use std::rc::Rc;

use crate::http::Url;
use crate::limits::Millis;

pub struct Call {
    pub url: Url,
    pub headers: Vec<(&'static str, String)>,
    pub body: Option<String>,
    /// What it carries that must not reach a log, should the reply repeat it.
    pub secrets: Vec<String>,
}

impl Call {
    pub fn get(url: &Url) -> Self {
        let headers = [
            ("accept", "application/json"),
            ("accept-encoding", "identity"),
            ("user-agent", "oidc-gate"),
        ];
        let headers = headers.map(|(name, value)| (name, value.into())).into();
        Self { url: url.clone(), headers, body: None, secrets: Vec::new() }
    }

    pub fn post(url: &Url, media_type: &str, body: String) -> Self {
        Self { body: Some(body), ..Self::get(url) }.header("content-type", media_type)
    }

    /// Sets a header, in place of any of that name.
    pub fn header(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.headers.retain(|(other, _)| *other != name);
        self.headers.push((name, value.into()));
        self
    }

    pub fn with_bearer(mut self, token: &str) -> Self {
        self.secrets.push(token.into());
        self.header("authorization", format!("Bearer {token}"))
    }

    pub fn method(&self) -> &'static str {
        if self.body.is_some() { "POST" } else { "GET" }
    }
}

pub struct Response {
    pub status: u16,
    pub body: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
pub enum CallError {
    UnknownCluster,
    NoAnswer,
    TooLarge,
    Compressed,
}

/// A call that the host has yet to make or to answer.
pub struct Outgoing {
    pub call: Call,
    pub cluster: String,
    pub timeout: Millis,
    pub(super) answer: Rc<Cell<Option<Result<Response, CallError>>>>,
}

impl Outgoing {
    pub fn answer(self, result: Result<Response, CallError>) {
        self.answer.set(Some(result));
    }
}
