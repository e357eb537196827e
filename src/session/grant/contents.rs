//! What a code, an access token and a refresh token hold. The order of the fields is stored.

use serde::{Deserialize, Serialize};

use crate::config::ProviderConfig;
use crate::encoding::{Digest, base64url, digest};
use crate::error::{Code, Result};
use crate::http::RedirectUri;
use crate::limits::Millis;
use crate::provider::Providers;
use crate::session::Session;
use crate::session::cookie::format::{self, Opened};
use crate::session::cookie::packing::{pack, unpack};
use crate::session::cookie::{Cookies, Site};

#[derive(Clone, Serialize, Deserialize)]
pub struct Grant {
    /// A digest of the client's id, which may be long.
    client: Digest,
    pub resource: String,
    /// Separated by spaces.
    pub scope: String,
    /// The code is 0, and each refresh token is one more than what it was given for.
    pub serial: u32,
    /// When the code or token that holds this ends.
    pub expires: Millis,
    /// Where the code went.
    pub redirect_uri: RedirectUri,
    /// For PKCE, until the code is redeemed.
    pub code_challenge: Option<String>,
    /// The session, in the format of its cookies.
    cookies: Vec<(String, Vec<u8>)>,
}

impl Grant {
    /// It still needs its session, and a time.
    pub fn new(
        client_id: &str,
        redirect_uri: RedirectUri,
        code_challenge: String,
        resource: String,
        scope: String,
    ) -> Self {
        Self {
            client: digest(&[client_id.as_bytes()]),
            resource,
            scope,
            serial: 0,
            expires: 0,
            redirect_uri,
            code_challenge: Some(code_challenge),
            cookies: Vec::new(),
        }
    }

    pub fn is_for_client(&self, client_id: &str) -> bool {
        self.client == digest(&[client_id.as_bytes()])
    }

    /// Names the client in a log.
    pub fn client_mark(&self) -> String {
        base64url(self.client.first_chunk::<9>().copied().unwrap_or_default())
    }

    pub fn set_session(
        &mut self,
        site: &Site,
        provider: &ProviderConfig,
        session: &Session,
    ) -> Result<()> {
        let cookies = format::write(site, session, provider)?;
        self.cookies = cookies.into_iter().map(|(name, value)| (name, pack(&value))).collect();
        Ok(())
    }

    pub fn session(&self, site: &Site, providers: &Providers) -> Result<Opened> {
        let cookies = self.cookies.iter().map(|(name, value)| Some((name.clone(), unpack(value)?)));
        let cookies: Option<Cookies> = cookies.collect();
        let cookies =
            cookies.ok_or_else(|| Code::SessionInvalid.because("a grant is malformed"))?;
        let mut opened = format::read_back(site, providers, &cookies)?;
        // `forward_cookies` must not make cookies of a token.
        opened.session.cookies = None;
        Ok(opened)
    }
}
