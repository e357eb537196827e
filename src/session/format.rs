//! A session as cookies, format version 1. Released formats must open for ever.

use hmac::Mac as _;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode, utf8_percent_encode};
use serde::{Deserialize, Serialize};

use super::packing::{pack, unpack};
use super::{Cookies, Facts, Jar, Keys, MARK, Session, Site};
use crate::config::Provider;
use crate::encoding::{base64url, from_base64url};
use crate::error::{Code, Failure, Result};
use crate::http::split_once;
use crate::limits;
use crate::provider::profile::Profile;

/// What a cookie value cannot hold (RFC 6265 §4.1.1), and the escape itself.
const NOT_IN_COOKIES: &AsciiSet =
    &CONTROLS.add(b' ').add(b'"').add(b',').add(b';').add(b'\\').add(b'%');
/// What each token cookie is sealed for, so that none opens as another.
const PURPOSES: [&[u8]; 3] = [b"id", b"access", b"private"];
const TAIL_BYTES: usize = 6;

/// What `OAuthHMAC` holds, in postcard: every byte of it travels with every request.
#[derive(Serialize, Deserialize)]
struct Header {
    session: Facts,
    /// Whether the ID and access tokens are sealed.
    sealed: bool,
    /// For each token cookie, how each of its chunks ends. That gives their number, and picks
    /// ours from among cookies of the same name.
    tails: [Vec<String>; 3],
}

impl Site<'_> {
    pub fn write(&self, session: &Session, provider: &Provider) -> Result<Cookies> {
        let keys = self.sealing_keys()?;
        let private = write_private(session)?;
        let contents = [&session.id_token, &session.access_token, &private];
        let mut header = Header {
            session: session.facts.clone(),
            sealed: self.settings.encrypt,
            tails: Default::default(),
        };
        let mut cookies = Cookies::new();
        for (((base, purpose, sealed), content), tails) in
            self.parts(header.sealed).zip(contents).zip(&mut header.tails)
        {
            let Some(content) = content else { continue };
            let (mark, text) = match sealed {
                true => (MARK, base64url(keys.tokens.seal(self.io, purpose, &pack(content))?)),
                false => ("", utf8_percent_encode(content, NOT_IN_COOKIES).to_string()),
            };
            let room = limits::COOKIE_BYTES - base.len() - ".99=".len() - mark.len();
            // Equal sizes, so that no chunk is too short to have a tail of its own.
            let size = text.len().div_ceil(text.len().div_ceil(room).max(1)).max(1);
            for (index, chunk) in text.as_bytes().chunks(size).enumerate() {
                let tail = chunk.rchunks(TAIL_BYTES).next().unwrap_or_default();
                tails.push(String::from_utf8_lossy(tail).into());
                cookies.push((
                    chunk_name(base, index),
                    format!("{mark}{}", String::from_utf8_lossy(chunk)),
                ));
            }
        }
        let encoded = base64url(postcard::to_allocvec(&header).map_err(unencodable)?);
        let values: Vec<&[u8]> = cookies.iter().map(|(_, value)| value.as_bytes()).collect();
        let tag = self.mac(keys, provider, encoded.as_bytes(), &values).finalize().into_bytes();
        let (name, value) =
            (&self.settings.cookie_names.hmac, format!("{MARK}{encoded}.{}", base64url(tag)));
        if cookies.len() > limits::CHUNKS || name.len() + value.len() >= limits::COOKIE_BYTES {
            let [id, access, private] =
                contents.map(|content| content.as_ref().map_or(0, String::len));
            return Err(Code::SessionTooLarge.because(format!(
                "{} cookies needed and {} allowed: ID token {id} bytes, access token {access}, \
                 refresh token and claims {private}, scope {}",
                cookies.len(),
                limits::CHUNKS,
                session.facts.scope.len()
            )));
        }
        cookies.push((name.clone(), value));
        Ok(cookies)
    }

    /// The newest authentic session in `jar`, with the index of the secret that opened it.
    pub fn read(&self, jar: &Jar) -> Result<(Session, usize)> {
        let values = jar.values(&self.settings.cookie_names.hmac);
        let candidates = values.filter_map(|value| value.strip_prefix(MARK.as_bytes()));
        let results =
            candidates.take(limits::SESSION_CANDIDATES).map(|value| self.read_one(value, jar));
        match results
            .max_by_key(|result| result.as_ref().ok().map(|(session, _)| session.facts.issued))
        {
            Some(result) => result.map_err(|cause| Code::SessionInvalid.because(cause)),
            None => Err(Code::NoCredential.because("no session cookie")),
        }
    }

    fn read_one(&self, value: &[u8], jar: &Jar) -> Result<(Session, usize), &'static str> {
        let (encoded, header, tag) =
            parse_header(value).ok_or("the session cookie is malformed")?;
        let provider =
            self.providers.iter().find(|p| p.logs_in() && p.name == header.session.provider);
        let provider = provider.ok_or("the session's provider is not configured")?;
        let mut chunks: [Vec<&[u8]>; 3] = Default::default();
        for (((base, ..), tails), found) in
            self.parts(header.sealed).zip(&header.tails).zip(&mut chunks)
        {
            for (index, tail) in tails.iter().enumerate() {
                let name = chunk_name(base, index);
                let chunk = jar.values(&name).find(|value| value.ends_with(tail.as_bytes()));
                found.push(chunk.ok_or("one of the session's cookies is missing or altered")?);
            }
        }
        let values = chunks.concat();
        let opens =
            |keys: &Keys| self.mac(keys, provider, encoded, &values).verify_slice(&tag).is_ok();
        let (secret, keys) = (self.keys.iter().enumerate().find(|(_, keys)| opens(keys))).ok_or(
            "wrong HMAC: altered, or made with another secret, for another site or client",
        )?;

        let mut contents =
            self.parts(header.sealed).zip(&chunks).map(|((_, purpose, sealed), chunks)| {
                let content =
                    (!chunks.is_empty()).then(|| join(chunks, sealed.then_some((keys, purpose))));
                content.map(|content| content.ok_or("a token cookie does not open")).transpose()
            });
        let mut next = || contents.next().unwrap_or(Ok(None));
        let (id_token, access_token) = (next()?, next()?);
        let (token, claims) =
            read_private(&next()?.unwrap_or(".".into())).ok_or("a token cookie is malformed")?;
        let cookies = self.settings.forward_cookies.then(|| {
            let named = self.parts(header.sealed).zip(&chunks).flat_map(|((base, ..), chunks)| {
                (0..).zip(chunks).map(move |(index, chunk)| {
                    format!("{}={}; ", chunk_name(base, index), String::from_utf8_lossy(chunk))
                })
            });
            let own = format!(
                "{}={MARK}{}",
                self.settings.cookie_names.hmac,
                String::from_utf8_lossy(value)
            );
            named.chain([own]).collect()
        });
        let facts = header.session;
        Ok((
            Session {
                facts,
                id_token,
                access_token,
                refresh_token: token,
                profile: claims,
                cookies,
            },
            secret,
        ))
    }

    /// Each token cookie's name and purpose, and whether it is sealed.
    fn parts(&self, sealed: bool) -> impl Iterator<Item = (&str, &'static [u8], bool)> {
        let names = &self.settings.cookie_names;
        let [id, access, private] = PURPOSES;
        [
            (&*names.id_token, id, sealed),
            (&names.access_token, access, sealed),
            (&names.refresh_token, private, true),
        ]
        .into_iter()
    }

    fn mac(
        &self,
        keys: &Keys,
        provider: &Provider,
        header: &[u8],
        chunks: &[&[u8]],
    ) -> hmac::Hmac<sha2::Sha256> {
        let [issuer, client] = provider.binding();
        keys.mac(
            &[&[MARK.as_bytes(), header, self.name().as_bytes(), issuer, client], chunks].concat(),
        )
    }
}

fn parse_header(value: &[u8]) -> Option<(&[u8], Header, Vec<u8>)> {
    let (encoded, tag) = split_once(value, b'.').filter(|_| value.len() < limits::COOKIE_BYTES)?;
    let header: Header = postcard::from_bytes(&from_base64url(encoded)?).ok()?;
    let chunks: usize = header.tails.iter().map(Vec::len).sum();
    (chunks <= limits::CHUNKS).then_some((encoded, header, from_base64url(tag)?))
}

fn join(chunks: &[&[u8]], seal: Option<(&Keys, &[u8])>) -> Option<String> {
    let Some((keys, purpose)) = seal else {
        return String::from_utf8(percent_decode(&chunks.concat()).collect()).ok();
    };
    let bare: Option<Vec<_>> =
        chunks.iter().map(|chunk| chunk.strip_prefix(MARK.as_bytes())).collect();
    unpack(&keys.tokens.open(purpose, &from_base64url(bare?.concat())?)?)
}

/// What `RefreshToken` holds: the profile as JSON in base64url, a dot, and the refresh token.
/// Either may be empty.
fn write_private(session: &Session) -> Result<Option<String>> {
    let profile = session.profile.as_ref().map(json).transpose()?.map(base64url);
    let text = [profile.as_deref(), session.refresh_token.as_deref()]
        .map(Option::unwrap_or_default)
        .join(".");
    Ok(Some(text).filter(|text| text != "."))
}

fn read_private(text: &str) -> Option<(Option<String>, Option<Profile>)> {
    let (profile, token) = text.split_once('.')?;
    let profile = if profile.is_empty() {
        None
    } else {
        serde_json::from_slice(&from_base64url(profile)?).ok()?
    };
    Some(((!token.is_empty()).then(|| token.into()), profile))
}

fn chunk_name(base: &str, index: usize) -> String {
    if index == 0 { base.into() } else { format!("{base}.{index}") }
}

pub(super) fn json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(unencodable)
}

fn unencodable(_: impl std::error::Error) -> Failure {
    Code::Internal.because("a cookie could not be encoded")
}
