//! A provider's answer to a test of our client: JSON, a form, a redirect or an error page.

use std::fmt;

use crate::cli::online::Reply;
use crate::error::quote;
use crate::http::form_value;
use crate::jose::Claims;

pub struct Answer {
    pub status: u16,
    /// The OAuth error code.
    pub error: Option<String>,
    description: Option<String>,
    location: String,
    /// All that it says of what is wrong, in lower case.
    words: String,
}

#[derive(PartialEq)]
pub enum Complaint {
    Client,
    RedirectUri,
    Scope,
}

impl Answer {
    pub fn new(response: &Reply) -> Self {
        let (status, body) = (response.status().as_u16(), response.body());
        let location = response.headers().get("location").and_then(|value| value.to_str().ok());
        let location = location.unwrap_or_default().to_owned();

        let json: Claims = serde_json::from_slice(body).unwrap_or_default();
        let query = location.split_once('?').unwrap_or_default().1;
        let field = |name| {
            let in_json = json.text(name).map(String::from);
            in_json
                .or_else(|| form_value(query.as_bytes(), name))
                .or_else(|| form_value(body, name))
        };
        let (error, description) = (field("error"), field("error_description"));

        let words = match &error {
            Some(error) => format!("{error} {}", description.as_deref().unwrap_or_default()),
            None if (400..500).contains(&status) => String::from_utf8_lossy(body).into(),
            None => String::new(),
        };
        // A page may repeat the request's URL, which is no complaint.
        let words =
            words.to_lowercase().replace("redirect_uri=", "").replace("redirect_uri%3d", "");
        Self { status, error, description, location, words }
    }

    pub fn leads_to(&self, uri: &str) -> bool {
        self.location.strip_prefix(uri).is_some_and(|rest| rest.starts_with(['?', '&', '#']))
    }

    /// At the token or introspection endpoint (RFC 6749 §5.2). The last code is GitHub's.
    pub fn refuses_client(&self) -> bool {
        let codes = ["invalid_client", "unauthorized_client", "incorrect_client_credentials"];
        match self.error.as_deref() {
            Some("invalid_grant") => false,
            Some(error) if codes.contains(&error) => true,
            _ => self.status == 401,
        }
    }

    /// At the authorization or logout endpoint.
    pub fn complaint(&self) -> Option<Complaint> {
        let mentions = |phrases: &[&str]| phrases.iter().any(|phrase| self.words.contains(phrase));
        if self.error.as_deref() == Some("invalid_scope") {
            Some(Complaint::Scope)
        } else if mentions(&["redirect_uri", "redirect uri", "redirect_mismatch", "callback url"]) {
            Some(Complaint::RedirectUri)
        } else if mentions(&[
            "invalid_client",
            "client not found",
            "unknown client",
            "client disabled",
        ]) {
            Some(Complaint::Client)
        } else {
            None
        }
    }

    /// Some providers take no logout without an ID token, so their complaint shows nothing.
    pub fn wants_id_token(&self) -> bool {
        self.words.contains("id_token_hint")
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.status)?;
        if let Some(error) = &self.error {
            write!(f, " with error {}", quote(error))?;
        }
        if let Some(description) = &self.description {
            write!(f, ": {}", quote(description))?;
        }
        Ok(())
    }
}
