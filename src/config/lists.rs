//! Checks on the lists of names that many keys take.

use super::read::{Check, ensure};

pub(super) const EMPTY: &str = "is empty or holds an empty value, which nothing could match";

pub(super) fn check_list<'a>(
    list: Option<impl IntoIterator<Item = &'a String>>,
    key: &str,
) -> Check {
    let Some(list) = list else { return Ok(()) };
    let shortest = list.into_iter().map(String::len).min();
    ensure(shortest.is_some_and(|length| length > 0), key, EMPTY)
}

/// Scopes and `acr` values travel in space-separated lists and in quoted strings.
pub(super) fn check_words(words: &[String], key: &str) -> Check {
    let plain = |b: u8| b.is_ascii_graphic() && b != b'"' && b != b'\\';
    let valid = words.iter().all(|word| !word.is_empty() && word.bytes().all(plain));
    ensure(valid, key, "expected one value per item, in ASCII without spaces or quotes")
}

/// The `name` of a provider or a route, which must be safe in a metric's name.
pub(super) fn check_name(name: &str) -> Check {
    let simple = name.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_.".contains(&b));
    ensure(simple && (1..=64).contains(&name.len()), "name", "use letters, digits, -, _ and .")
}
