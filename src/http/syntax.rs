//! Small rules of HTTP's grammar.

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
