//! Names and labels, by the API server's rules.

use serde_json::Value;

type Parsed<T> = Result<T, &'static str>;

/// RFC 1123, in lower case.
fn is_dns_label(text: &str) -> bool {
    let allowed = |b: u8| b.is_ascii_lowercase() || b.is_ascii_digit() || b == b'-';
    (1..=63).contains(&text.len()) && text.bytes().all(allowed) && text.trim_matches('-') == text
}

pub fn is_dns_name(text: &str) -> bool {
    text.len() <= 253 && text.split('.').all(is_dns_label)
}

pub fn namespace(text: &str) -> Parsed<String> {
    if !is_dns_label(text) {
        return Err("expected at most 63 lower-case letters and digits, with - between them");
    }
    Ok(text.into())
}

/// The name of a resource.
pub fn name(text: &str) -> Parsed<String> {
    if !is_dns_name(text) {
        return Err("expected a name of lower-case letters and digits, with - or . between them");
    }
    Ok(text.into())
}

/// `KEY=VALUE,...` as an object.
pub fn labels(text: &str) -> Parsed<Value> {
    let pairs = text.split(',').map(|pair| {
        let (key, value) = pair.split_once('=')?;
        let (key, value) = (key.trim(), value.trim());
        (is_label_key(key) && (value.is_empty() || is_label_word(value))).then_some((key, value))
    });
    pairs.collect::<Option<Value>>().ok_or("expected labels such as app=web")
}

fn is_label_key(key: &str) -> bool {
    match key.split_once('/') {
        Some((prefix, word)) => is_dns_name(prefix) && is_label_word(word),
        None => is_label_word(key),
    }
}

fn is_label_word(text: &str) -> bool {
    is_dns_label(&text.to_ascii_lowercase().replace(['_', '.'], "-"))
}
