//! A session as cookies, format version 1. Released formats must open for ever.

use std::rc::Rc;

use hmac::Mac as _;
use serde::{Deserialize, Serialize};

use super::jar::{Jar, PREFIX};
use super::keys::CookieKeys;
use super::site::{Cookies, Site};
use super::token::{TokenCookie, token_cookies};
use crate::config::ProviderConfig;
use crate::encoding::{base64url, from_base64url};
use crate::error::{Code, Failure, Result};
use crate::http::split_once;
use crate::jose::Claims;
use crate::limits;
use crate::provider::{Provider, Providers};
use crate::session::contents::{History, Session, SessionInfo};

/// Among the profile's claims, where every release passes it on.
const EARLIER_ID_TOKEN: &str = "_id_token";
const TAIL_BYTES: usize = 6;

/// An authentic session.
pub struct Opened {
    pub session: Session,
    pub provider: Rc<Provider>,
    /// The index of the secret that opened it.
    pub secret: usize,
}

/// What `OAuthHMAC` holds, in postcard: every byte of it travels with every request. The
/// session's [`History`] may follow it. A reader ignores what follows the parts that it knows, so
/// replicas of different releases open each other's cookies.
#[derive(Serialize, Deserialize)]
struct Header {
    info: SessionInfo,
    /// Whether the ID and access tokens are sealed.
    sealed: bool,
    /// For each token cookie, how each of its chunks ends. That gives their number, and picks
    /// ours from among cookies of the same name.
    tails: [Vec<String>; 3],
}

pub fn write(site: &Site, session: &Session, provider: &ProviderConfig) -> Result<Cookies> {
    let keys = site.sealing_keys()?;
    let sealed = site.config.encrypt;
    let private = write_private(session)?;
    let mut history = session.history.clone();
    history.access_token_omitted = !site.config.keeps_access_token
        && (history.access_token_omitted || session.access_token.is_some());
    let access_token = if history.access_token_omitted { &None } else { &session.access_token };
    let contents = [&session.id_token, access_token, &private];

    let mut cookies = Cookies::new();
    let mut tails: [Vec<String>; 3] = Default::default();
    for ((cookie, content), tails) in token_cookies(site, sealed).zip(contents).zip(&mut tails) {
        let Some(content) = content else { continue };
        for (index, chunk) in cookie.encode(site, content)?.into_iter().enumerate() {
            cookies.push((cookie.chunk_name(index), format!("{}{chunk}", cookie.prefix())));
            tails.push(chunk.get(chunk.len().saturating_sub(TAIL_BYTES)..).unwrap_or("").into());
        }
    }

    let header = Header { info: session.info.clone(), sealed, tails };
    let parts = (header, &history, history.login_order, history.first_lifetime_s);
    let encoded = base64url(postcard::to_allocvec(&parts).map_err(unencodable)?);
    let values: Vec<&[u8]> = cookies.iter().map(|(_, value)| value.as_bytes()).collect();
    let tag = mac(site, keys, provider, encoded.as_bytes(), &values).finalize().into_bytes();
    let name = &site.config.cookie_names.hmac;
    let value = format!("{PREFIX}{encoded}.{}", base64url(tag));

    if cookies.len() > limits::CHUNKS || name.len() + value.len() >= limits::COOKIE_BYTES {
        let [id, access, private] = contents.map(|content| content.as_ref().map_or(0, String::len));
        return Err(Code::SessionTooLarge.because(format!(
            "{} cookies needed and {} allowed: ID token {id} bytes, access token {access}, \
             refresh token and claims {private}, scope {}",
            cookies.len(),
            limits::CHUNKS,
            session.info.scope.len()
        )));
    }
    cookies.push((name.clone(), value));
    Ok(cookies)
}

/// The newest authentic session in `jar`.
pub fn read(site: &Site, providers: &Providers, jar: &Jar) -> Result<Opened> {
    let newest = read_each(site, providers, jar)
        .max_by_key(|result| result.as_ref().ok().map(|opened| opened.session.info.issued));
    match newest {
        Some(result) => result.map_err(|cause| Code::SessionInvalid.because(cause)),
        None => Err(Code::NoCredential.because("no session cookie")),
    }
}

/// A browser holds several sessions where the cookies' domain or path has changed.
pub fn read_each(
    site: &Site,
    providers: &Providers,
    jar: &Jar,
) -> impl Iterator<Item = Result<Opened, &'static str>> {
    jar.values(&site.config.cookie_names.hmac)
        .filter_map(|value| value.strip_prefix(PREFIX.as_bytes()))
        .take(limits::SESSION_CANDIDATES)
        .map(|value| read_one(site, providers, jar, value))
}

/// The session in cookies that [`write`] gave.
pub fn read_back(site: &Site, providers: &Providers, cookies: &Cookies) -> Result<Opened> {
    let pairs: Vec<_> = cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
    read(site, providers, &Jar::parse(pairs.iter().map(String::as_bytes), None))
}

fn read_one(
    site: &Site,
    providers: &Providers,
    jar: &Jar,
    value: &[u8],
) -> Result<Opened, &'static str> {
    let malformed = "the session cookie is malformed";
    let (encoded, tag) =
        split_once(value, b'.').filter(|_| value.len() < limits::COOKIE_BYTES).ok_or(malformed)?;
    let tag = from_base64url(tag).ok_or(malformed)?;
    let (header, history) = parse_header(encoded).ok_or(malformed)?;
    let provider = providers.named(&header.info.provider);
    let provider = provider.map_err(|_| "the session's provider is not configured")?;
    let mut found = Vec::new();
    for (cookie, tails) in token_cookies(site, header.sealed).zip(&header.tails) {
        let chunks = cookie.find_chunks(jar, tails);
        found.push((cookie, chunks.ok_or("one of the session's cookies is missing or altered")?));
    }

    let values: Vec<&[u8]> = found.iter().flat_map(|(_, chunks)| chunks).copied().collect();
    let opens =
        |keys| mac(site, keys, &provider.config, encoded, &values).verify_slice(&tag).is_ok();
    let Some((secret, keys)) = site.keys.iter().enumerate().find(|(_, keys)| opens(keys)) else {
        return Err("wrong HMAC: altered, or made with another secret, for another site or client");
    };

    let mut contents: [Option<String>; 3] = Default::default();
    for ((cookie, chunks), content) in found.iter().zip(&mut contents) {
        if !chunks.is_empty() {
            *content = Some(cookie.decode(keys, chunks).ok_or("a token cookie does not open")?);
        }
    }
    let [id_token, access_token, private] = contents;
    let cookies = site.config.forward_cookies.then(|| cookie_header(site, &found, value));
    let mut session = Session {
        info: header.info,
        history,
        id_token,
        access_token,
        cookies,
        ..Session::default()
    };
    if let Some(private) = private {
        read_private(&private, &mut session).ok_or("a token cookie is malformed")?;
    }
    Ok(Opened { session, provider: provider.clone(), secret })
}

/// The cookies that were checked, as a `Cookie` header.
fn cookie_header(site: &Site, found: &[(TokenCookie, Vec<&[u8]>)], header: &[u8]) -> String {
    let mut line = String::new();
    for (cookie, chunks) in found {
        for (index, chunk) in chunks.iter().enumerate() {
            line += &format!("{}={}; ", cookie.chunk_name(index), String::from_utf8_lossy(chunk));
        }
    }
    format!("{line}{}={PREFIX}{}", site.config.cookie_names.hmac, String::from_utf8_lossy(header))
}

fn mac(
    site: &Site,
    keys: &CookieKeys,
    provider: &ProviderConfig,
    header: &[u8],
    chunks: &[&[u8]],
) -> hmac::Hmac<sha2::Sha256> {
    let [issuer, client] = provider.binding();
    keys.mac(
        &[&[PREFIX.as_bytes(), header, site.name().as_bytes(), issuer, client], chunks].concat(),
    )
}

fn parse_header(encoded: &[u8]) -> Option<(Header, History)> {
    let bytes = from_base64url(encoded)?;
    let (header, rest) = postcard::take_from_bytes::<Header>(&bytes).ok()?;
    let (mut history, rest) = if rest.is_empty() {
        (History::default(), rest)
    } else {
        postcard::take_from_bytes(rest).ok()?
    };
    let (login_order, rest) = postcard::take_from_bytes(rest).unwrap_or_default();
    history.login_order = login_order;
    history.first_lifetime_s = postcard::from_bytes(rest).ok().flatten();
    let chunks: usize = header.tails.iter().map(Vec::len).sum();
    (chunks <= limits::CHUNKS).then_some((header, history))
}

/// What `RefreshToken` holds: the profile as JSON in base64url, a dot, and the refresh token.
/// Either may be empty.
fn write_private(session: &Session) -> Result<Option<String>> {
    let mut claims =
        session.profile.as_ref().map(|profile| profile.claims().clone()).unwrap_or_default();
    claims.0.remove(EARLIER_ID_TOKEN);
    if let Some(token) = &session.earlier_id_token {
        claims.0.insert(EARLIER_ID_TOKEN.into(), token.as_str().into());
    }

    let profile = if claims.0.is_empty() { String::new() } else { base64url(json(&claims)?) };
    let text = format!("{profile}.{}", session.refresh_token.as_deref().unwrap_or_default());
    Ok((text != ".").then_some(text))
}

fn read_private(text: &str, session: &mut Session) -> Option<()> {
    let (profile, token) = text.split_once('.')?;
    session.refresh_token = (!token.is_empty()).then(|| token.into());
    if profile.is_empty() {
        return Some(());
    }

    let mut claims: Claims = serde_json::from_slice(&from_base64url(profile)?).ok()?;
    session.earlier_id_token = claims.text(EARLIER_ID_TOKEN).map(Into::into);
    claims.0.remove(EARLIER_ID_TOKEN);
    if !claims.0.is_empty() {
        session.profile = Some(serde_json::from_value(claims.0.into()).ok()?);
    }
    Some(())
}

pub(super) fn json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(unencodable)
}

fn unencodable(_: impl std::error::Error) -> Failure {
    Code::Internal.because("a cookie could not be encoded")
}
