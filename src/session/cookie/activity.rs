//! When a session was last used, for `idle_s`.
//!
//! The time has a cookie of its own. Were it in the session's, a slow response could undo a
//! refresh by setting it.

use hmac::Mac as _;

use super::jar::{Jar, PREFIX, USED};
use super::keys::CookieKeys;
use super::site::Site;
use crate::encoding::{base64url, from_base64url};
use crate::error::Result;
use crate::limits::{self, Millis};
use crate::session::contents::Session;

/// A login or a refresh is a use too.
pub fn last_use(site: &Site, session: &Session, jar: &Jar) -> Millis {
    let read = |value: &[u8]| {
        let (time, tag) = str::from_utf8(value).ok()?.strip_prefix(PREFIX)?.split_once('.')?;
        let (time, tag) = (time.parse().ok()?, from_base64url(tag)?);
        site.keys
            .iter()
            .any(|keys| mac(keys, session, time).verify_slice(&tag).is_ok())
            .then_some(time)
    };
    let name = name(site);
    let recorded = jar.values(&name).take(limits::SESSION_CANDIDATES).filter_map(read);
    recorded.fold(session.info.issued, Millis::max)
}

/// The `Set-Cookie` line that records a use now.
pub fn record_use(site: &Site, session: &Session) -> Result<String> {
    let now = site.io.now();
    let tag = mac(site.sealing_keys()?, session, now).finalize().into_bytes();
    let value = format!("{PREFIX}{now}.{}", base64url(tag));
    Ok(site.session_line(&name(site), &value, site.end_of(session)))
}

fn name(site: &Site) -> String {
    format!("{}{USED}", site.config.cookie_names.hmac)
}

fn mac(keys: &CookieKeys, session: &Session, time: Millis) -> hmac::Hmac<sha2::Sha256> {
    keys.mac(&[USED.as_bytes(), session.info.id.as_bytes(), &time.to_be_bytes()])
}
