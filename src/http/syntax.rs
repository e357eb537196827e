//! Small rules of HTTP's grammar.

use std::borrow::Cow;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;

/// Whether `text` can be a header name, a cookie name or a method (RFC 9110 §5.6.2).
pub fn is_token(text: &str) -> bool {
    !text.is_empty()
        && text.bytes().all(|b| b.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&b))
}

/// The parts before and after the first `separator`.
pub fn split_once(bytes: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = memchr::memchr(separator, bytes)?;
    Some((bytes.get(..at)?, bytes.get(at + 1..)?))
}

pub fn strip_prefix_ignoring_case<'a>(bytes: &'a [u8], prefix: &str) -> Option<&'a [u8]> {
    let (start, rest) = bytes.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix.as_bytes()).then_some(rest)
}

/// Whether an app could take one header name for the other. CGI and its heirs ignore case and
/// turn `-`, and in some servers all punctuation, into `_`.
pub fn same_header(a: &str, b: &str) -> bool {
    let fold = |b: u8| if b.is_ascii_alphanumeric() { b.to_ascii_lowercase() } else { b'-' };
    // From the end, since so many names start with `x-forwarded-`.
    a.len() == b.len() && a.bytes().zip(b.bytes()).rev().all(|(a, b)| fold(a) == fold(b))
}

/// `name` with its ASCII letters in lower case if it is an email address, and otherwise as it is.
pub fn fold_address(name: &str) -> Cow<'_, str> {
    if name.bytes().any(|byte| byte.is_ascii_uppercase()) && is_address(name) {
        return name.to_ascii_lowercase().into();
    }
    name.into()
}

/// Whether `name` has the form of an email address. Auth0's `saml|conn|a@b.c` and URLs do not.
pub fn is_address(name: &str) -> bool {
    let Some((local, domain)) = name.split_once('@') else { return false };
    let is_label =
        |label: &str| !label.is_empty() && label.chars().all(|c| c.is_alphanumeric() || c == '-');
    !local.is_empty()
        && !local.contains([' ', ':', '/', '|', '\\'])
        && domain.contains('.')
        && domain.split('.').all(is_label)
}

/// The user name and the password in what follows `Basic` (RFC 7617 §2).
pub fn basic_credentials(encoded: &[u8]) -> Option<(Vec<u8>, Vec<u8>)> {
    let decoded = STANDARD_PAD_INDIFFERENT.decode(encoded).ok()?;
    split_once(&decoded, b':').map(|(user, password)| (user.into(), password.into()))
}
