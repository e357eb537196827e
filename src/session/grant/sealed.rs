//! The values that the authorization server hands out in place of storing them.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::encoding::{Digest, base64url, digest, from_base64url};
use crate::error::{Code, Result};
use crate::session::cookie::Site;

/// A value opens only as its own kind, and on its own site.
#[derive(Clone, Copy, PartialEq)]
pub enum Sealed {
    ClientId,
    /// A client's request, during the login.
    Authorization,
    /// What the consent page's form holds.
    Consent,
    Code,
    /// Stands for a code that is too long for a URL.
    CodeName,
    AccessToken,
    RefreshToken,
}

impl Sealed {
    /// The digit is the format's version.
    fn prefix(self) -> &'static str {
        match self {
            Self::ClientId => "ogci1_",
            Self::Authorization => "ogar1_",
            Self::CodeName => "ogcn1_",
            Self::Consent => "ogcf1_",
            Self::Code => "ogac1_",
            Self::AccessToken => "ogat1_",
            Self::RefreshToken => "ogrt1_",
        }
    }

    pub fn resembles_token(text: &[u8]) -> bool {
        [Self::AccessToken, Self::RefreshToken]
            .iter()
            .any(|own| text.starts_with(own.prefix().as_bytes()))
    }

    pub fn seal(self, site: &Site, value: &impl Serialize) -> Result<String> {
        let plain = postcard::to_allocvec(value)
            .map_err(|_| Code::Internal.because("a grant could not be encoded"))?;
        let sealed = site.sealing_keys()?.grants.seal(&site.io, &self.context(site), &plain)?;
        Ok(format!("{}{}", self.prefix(), base64url(sealed)))
    }

    pub fn open<T: DeserializeOwned>(self, site: &Site, text: &[u8]) -> Option<T> {
        let sealed = from_base64url(text.strip_prefix(self.prefix().as_bytes())?)?;
        let context = self.context(site);
        postcard::from_bytes(
            &site.keys.iter().find_map(|keys| keys.grants.open(&context, &sealed))?,
        )
        .ok()
    }

    fn context(self, site: &Site) -> Digest {
        digest(&[self.prefix().as_bytes(), site.name().as_bytes()])
    }
}
