//! One of the three cookies that hold tokens: sealed or readable, and in as many chunks as needed.

use percent_encoding::{AsciiSet, CONTROLS, percent_decode, utf8_percent_encode};

use super::jar::{Jar, PREFIX};
use super::keys::CookieKeys;
use super::packing::{pack, unpack};
use super::site::Site;
use crate::encoding::{base64url, from_base64url};
use crate::error::Result;
use crate::limits;

/// What a cookie value cannot hold (RFC 6265 §4.1.1), and the escape itself.
const NOT_IN_COOKIES: &AsciiSet =
    &CONTROLS.add(b' ').add(b'"').add(b',').add(b';').add(b'\\').add(b'%');

pub struct TokenCookie<'a> {
    name: &'a str,
    /// What it is sealed for, so that none opens as another.
    purpose: &'static [u8],
    sealed: bool,
}

/// In the order in which they are stored. The last one is always sealed.
pub fn token_cookies(site: &Site, sealed: bool) -> impl Iterator<Item = TokenCookie<'_>> {
    let names = &site.config.cookie_names;
    [
        TokenCookie { name: &names.id_token, purpose: b"id", sealed },
        TokenCookie { name: &names.access_token, purpose: b"access", sealed },
        TokenCookie { name: &names.refresh_token, purpose: b"private", sealed: true },
    ]
    .into_iter()
}

impl TokenCookie<'_> {
    /// What each chunk's value starts with.
    pub fn prefix(&self) -> &'static str {
        if self.sealed { PREFIX } else { "" }
    }

    pub fn chunk_name(&self, index: usize) -> String {
        if index == 0 { self.name.into() } else { format!("{}.{index}", self.name) }
    }

    /// The chunks, without their prefix.
    pub fn encode(&self, site: &Site, content: &str) -> Result<Vec<String>> {
        let text = if self.sealed {
            base64url(site.sealing_keys()?.tokens.seal(&site.io, self.purpose, &pack(content))?)
        } else {
            utf8_percent_encode(content, NOT_IN_COOKIES).to_string()
        };

        // Equal sizes, so that no chunk is too short to have a tail of its own.
        let room = limits::COOKIE_BYTES - self.name.len() - ".99=".len() - self.prefix().len();
        let count = text.len().div_ceil(room).max(1);
        let chunks = text.as_bytes().chunks(text.len().div_ceil(count).max(1));
        Ok(chunks.map(|chunk| String::from_utf8_lossy(chunk).into()).collect())
    }

    /// The values in `jar` that end as `tails` say.
    pub fn find_chunks<'j>(&self, jar: &Jar<'j>, tails: &[String]) -> Option<Vec<&'j [u8]>> {
        let find = |(index, tail): (usize, &String)| {
            jar.values(&self.chunk_name(index)).find(|value| value.ends_with(tail.as_bytes()))
        };
        tails.iter().enumerate().map(find).collect()
    }

    pub fn decode(&self, keys: &CookieKeys, chunks: &[&[u8]]) -> Option<String> {
        let mut text = Vec::new();
        for chunk in chunks {
            text.extend_from_slice(chunk.strip_prefix(self.prefix().as_bytes())?);
        }
        if self.sealed {
            unpack(&keys.tokens.open(self.purpose, &from_base64url(text)?)?)
        } else {
            String::from_utf8(percent_decode(&text).collect()).ok()
        }
    }
}
