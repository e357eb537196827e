//! Finds the bearer token or password of a request, and takes tokens out of places that get logged.

use std::borrow::Cow;

use crate::config::TokenSource;
use crate::encoding::from_base64url;
use crate::error::{Code, Result};
use crate::http::{Request, basic_credentials, strip_prefix_ignoring_case};
use crate::session::cookie::Jar;

pub const PROTOCOLS: &str = "sec-websocket-protocol";

/// The token in `source`, among those that count.
pub fn find<'a>(
    source: &TokenSource,
    request: &'a Request,
    jar: &Jar<'a>,
    counts: impl Fn(&[u8]) -> bool,
) -> Result<Option<Cow<'a, [u8]>>> {
    match source {
        TokenSource::Header { name, prefix } => {
            let tokens = request.all(name).filter_map(|value| after_prefix(value, prefix));
            single(tokens.map(Cow::from), counts)
        }
        TokenSource::Cookie(name) => {
            // A sealed session may use the same name.
            let cookies =
                jar.all().filter(|cookie| cookie.name == name.as_bytes() && !cookie.is_sealed());
            single(
                cookies
                    .map(|cookie| cookie.value.into())
                    .filter(|value: &Cow<[u8]>| !value.is_empty()),
                counts,
            )
        }
        TokenSource::Query(name) => {
            let fields = form_urlencoded::parse(request.query()).filter(|(key, _)| key == name);
            single(fields.map(|(_, value)| value.into_owned().into_bytes().into()), counts)
        }
        TokenSource::WebsocketProtocol(prefix) => {
            let encoded = request
                .items(PROTOCOLS)
                .filter_map(|protocol| protocol.strip_prefix(prefix.as_bytes()));
            single(encoded.map(|text| from_base64url(text).unwrap_or_default().into()), counts)
        }
        TokenSource::BasicPassword => {
            let encoded =
                request.all("authorization").filter_map(|value| after_prefix(value, "Basic "));
            let passwords = encoded.filter_map(basic_credentials).map(|(_, password)| password);
            // git tries an empty one before it asks the user.
            single(passwords.filter(|password| !password.is_empty()).map(Cow::from), counts)
        }
    }
}

/// What follows `Basic` in the request.
pub fn password(request: &Request) -> Option<&[u8]> {
    after_prefix(request.header("authorization"), "Basic ")
}

/// The request's target without the query parameters that hold tokens, if it has any.
pub fn target_without_tokens(sources: &[TokenSource], request: &Request) -> Option<Vec<u8>> {
    let names = || {
        sources
            .iter()
            .filter_map(|s| if let TokenSource::Query(name) = s { Some(name) } else { None })
    };
    names().next()?;
    let is_token = |field: &&[u8]| {
        form_urlencoded::parse(field).any(|(key, _)| names().any(|name| *name == key))
    };
    let (tokens, kept): (Vec<_>, Vec<_>) =
        request.query().split(|&b| b == b'&').partition(is_token);
    let mark: &[u8] = if kept.is_empty() { b"" } else { b"?" };
    (!tokens.is_empty()).then(|| [request.path(), mark, &kept.join(&b'&')].concat())
}

/// The offered WebSocket subprotocols without those that hold tokens, if there are any.
pub fn protocols_without_tokens(sources: &[TokenSource], request: &Request) -> Option<Vec<u8>> {
    let prefixes = || {
        sources
            .iter()
            .filter_map(|s| if let TokenSource::WebsocketProtocol(p) = s { Some(p) } else { None })
    };
    prefixes().next()?;
    let is_token =
        |protocol: &&[u8]| prefixes().any(|prefix| protocol.starts_with(prefix.as_bytes()));
    let (tokens, kept): (Vec<_>, Vec<_>) = request.items(PROTOCOLS).partition(is_token);
    (!tokens.is_empty()).then(|| kept.join(&b", "[..]))
}

/// A bare `Bearer` is a token that is present and empty. An empty header is none.
fn after_prefix<'a>(value: &'a [u8], prefix: &str) -> Option<&'a [u8]> {
    match strip_prefix_ignoring_case(value, prefix) {
        _ if value.is_empty() => None,
        Some(token) => Some(token.trim_ascii()),
        None => value.eq_ignore_ascii_case(prefix.trim_end().as_bytes()).then_some(b""),
    }
}

/// With two, the app might read the one that we did not check.
fn single<'a>(
    tokens: impl Iterator<Item = Cow<'a, [u8]>>,
    counts: impl Fn(&[u8]) -> bool,
) -> Result<Option<Cow<'a, [u8]>>> {
    let mut tokens = tokens.filter(|token| counts(token));
    match (tokens.next(), tokens.next()) {
        (first, None) => Ok(first),
        _ => Err(Code::TokenMalformed.because("the request has two tokens in one place")),
    }
}
