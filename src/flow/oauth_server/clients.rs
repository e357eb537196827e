//! The three kinds of client: listed in the settings, named by a document's URL, and registered.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::documents::Documents;
use crate::config::OauthServer;
use crate::error::{Code, Failure, Result, quote};
use crate::http::{Origin, RedirectUri, Url};
use crate::runtime::{ClientAddress, Io};
use crate::session::cookie::Site;
use crate::session::grant::Sealed;

const NAME_CHARS: usize = 80;

/// What a registered client's id holds. The order of the fields is stored.
#[derive(Clone, Serialize, Deserialize)]
pub struct Client {
    pub name: String,
    pub redirect_uris: Vec<RedirectUri>,
}

/// Who vouches for a client's name.
#[derive(Serialize, Deserialize)]
pub enum Source {
    Settings,
    /// The host of its document.
    Document(String),
    /// Nobody.
    Registration,
}

pub struct Clients {
    pub settings: Rc<OauthServer>,
    documents: Documents,
}

impl Client {
    /// The name loses what could hide or reorder the text around it.
    pub fn new(name: &str, redirect_uris: Vec<RedirectUri>) -> Self {
        let is_hidden = |c: char| {
            c.is_control()
                || matches!(c, '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{206f}')
        };
        let name = name.trim().chars().filter(|&c| !is_hidden(c)).take(NAME_CHARS).collect();
        Self { name, redirect_uris }
    }
}

impl Clients {
    pub fn new(io: Rc<Io>, settings: Rc<OauthServer>) -> Self {
        Self { documents: Documents::new(io, settings.cluster.clone()), settings }
    }

    pub async fn find(
        &self,
        site: &Site,
        id: &str,
        asker: ClientAddress,
    ) -> Result<(Client, Source)> {
        if let Some(known) = self.find_at_once(site, id) {
            return Ok(known);
        }
        let url = self.document_url(id).ok_or_else(|| unknown(id))?;
        Ok((self.documents.get(&url, asker).await?, Source::Document(url.host().into())))
    }

    /// Fetches nothing: a client that holds a grant has been found before.
    pub fn check_known(&self, site: &Site, id: &str) -> Result<()> {
        if self.find_at_once(site, id).is_none() && self.document_url(id).is_none() {
            return Err(unknown(id));
        }
        Ok(())
    }

    fn find_at_once(&self, site: &Site, id: &str) -> Option<(Client, Source)> {
        if let Some(listed) = self.settings.clients.iter().find(|own| own.client_id == id) {
            let name = listed.name.as_ref().unwrap_or(&listed.client_id);
            return Some((Client::new(name, listed.redirect_uris.clone()), Source::Settings));
        }
        let client = Sealed::ClientId.open(site, id.as_bytes())?;
        Some((client, Source::Registration))
    }

    /// `id`, if it is a plain URL with a path on one of the listed origins.
    fn document_url(&self, id: &str) -> Option<Url> {
        let url = Url::parse(id).ok()?;
        let is_listed = |origin: &Origin| origin.text == url.origin();
        let is_plain = url.path() != "/"
            && !url.path().contains(['%', '\\'])
            && url.path().split('/').all(|segment| !matches!(segment, "." | ".."));
        (is_plain && self.settings.client_origins.iter().any(is_listed)).then_some(url)
    }
}

fn unknown(id: &str) -> Failure {
    Code::InvalidClient.because(format!(
        "client {} is not registered, listed, or a document on one of client_origins",
        quote(id)
    ))
}
