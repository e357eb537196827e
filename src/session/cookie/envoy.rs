//! Reads the cookies of Envoy's own oauth2 filter.

use aes::Aes256;
use aes_gcm::aead::Aead as _;
use aes_gcm::{Aes256Gcm, KeyInit as _};
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use cbc::cipher::block_padding::NoPadding;
use cbc::cipher::{BlockModeDecrypt as _, KeyIvInit as _};
use hmac::{Hmac, Mac as _};
use sha2::{Digest as _, Sha256};

use super::jar::Jar;
use crate::config::EnvoyImport;
use crate::encoding::{Digest, from_base64url};
use crate::error::{Code, Result};

/// What an authentic set of Envoy's cookies holds. A token that is absent is empty.
pub struct EnvoySession {
    pub hmac: Vec<u8>,
    /// In seconds.
    pub expires: u64,
    pub access_token: String,
    pub id_token: String,
    pub refresh_token: String,
}

/// `None` where `jar` has no such session. `authority` is the request's `Host`, which Envoy signs
/// unless it has a cookie domain.
pub fn read(import: &EnvoyImport, jar: &Jar, authority: &[u8]) -> Result<Option<EnvoySession>> {
    let [hmac, expires, tokens @ ..] =
        import.cookie_names.all().map(|name| jar.values(name).next());
    let Some(hmac) = hmac else { return Ok(None) };
    let cookies = Cookies {
        domain: import.cookie_domain.as_deref().map_or(authority, str::as_bytes),
        hmac,
        expires: expires.unwrap_or_default(),
        tokens: tokens.map(Option::unwrap_or_default),
    };

    // Whether the file that Envoy read ended in a newline is easily lost on the way here.
    let secret = import.hmac_secret.expose();
    let bare = secret.trim_end_matches(['\r', '\n']);
    for secret in [secret, bare, &format!("{bare}\n")] {
        if let Some(session) = cookies.open(secret) {
            return Ok(Some(session));
        }
    }
    Err(Code::SessionInvalid.because("Envoy's oauth2 cookies have a wrong HMAC"))
}

struct Cookies<'a> {
    domain: &'a [u8],
    hmac: &'a [u8],
    expires: &'a [u8],
    tokens: [&'a [u8]; 3],
}

impl Cookies<'_> {
    fn open(&self, secret: &str) -> Option<EnvoySession> {
        let hmac = STANDARD.decode(self.hmac).ok()?;
        let key = Sha256::digest(secret).into();
        let decrypted =
            self.tokens.map(|token| decrypt(&key, token).unwrap_or_else(|| token.into()));
        let authentic = |[access, id, refresh]: &[Vec<u8>; 3]| {
            let signed = [self.domain, self.expires, access, id, refresh].join(&b'\n');
            Hmac::<Sha256>::new_from_slice(secret.as_bytes())
                .is_ok_and(|mac| mac.chain_update(signed).verify_slice(&hmac).is_ok())
        };
        let tokens = [decrypted, self.tokens.map(Vec::from)].into_iter().find(authentic)?;
        let [access_token, id_token, refresh_token] =
            tokens.map(|token| String::from_utf8(token).ok());
        let expires = str::from_utf8(self.expires).ok()?.parse::<u32>().ok()?.into();
        Some(EnvoySession {
            hmac,
            expires,
            access_token: access_token?,
            id_token: id_token?,
            refresh_token: refresh_token?,
        })
    }
}

fn decrypt(key: &Digest, cookie: &[u8]) -> Option<Vec<u8>> {
    if let Some(text) = cookie.strip_prefix(b"gcm.") {
        let bytes = from_base64url(text)?;
        let (nonce, sealed) = bytes.split_first_chunk::<12>()?;
        return Aes256Gcm::new(key.into()).decrypt(nonce.into(), sealed).ok();
    }
    let mut bytes = from_base64url(cookie)?;
    let (iv, blocks) = bytes.split_first_chunk_mut::<16>()?;
    let cipher = cbc::Decryptor::<Aes256>::new(key.into(), (&*iv).into());
    let padded = cipher.decrypt_padded::<NoPadding>(blocks).ok()?;
    // Bad padding must look like a bad HMAC, or it would be an oracle for the tokens. So it is
    // checked without a branch, and spoils the text instead of ending the work early.
    let last = *padded.last()?;
    let padding = (last.wrapping_sub(1) & 15) + 1;
    let block = padded.iter().rev().take(16).zip(0..);
    let wrong =
        block.fold(0, |wrong, (byte, i)| wrong | ((byte ^ padding) * u8::from(i < padding)));
    let text = padded.get(..padded.len().checked_sub(padding.into())?)?;
    Some(text.iter().map(|byte| byte ^ wrong).collect())
}
