//! A provider's own words on an error, made fit for the log. They may repeat what we sent.

use crate::error::quote;
use crate::jose::Claims;
use crate::runtime::Response;

/// Stands between our words and the provider's.
pub const SAYING: &str = ", saying ";
/// More than a log line shows.
const READ_BYTES: usize = 2_000;

/// To be appended to a failure's cause. Empty if the reply has no `error_description`.
pub fn of_reply(response: &Response, secrets: &[String]) -> String {
    let reply = Claims::from_json_or_form(&response.body);
    reply.text("error_description").map(|text| of_text(text, secrets)).unwrap_or_default()
}

pub fn of_text(description: &str, secrets: &[String]) -> String {
    let mut text = description.to_owned();
    for secret in secrets.iter().filter(|secret| secret.len() >= 4) {
        text = text.replace(secret, "***");
    }
    text.truncate(text.floor_char_boundary(READ_BYTES));

    // Also a part of a secret, and whatever looks like one.
    let in_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
    let is_secret = |word: &str| {
        (word.len() >= 20 && word.contains(|c: char| c.is_ascii_digit()))
            || (word.len() >= 8 && secrets.iter().any(|secret| secret.contains(word)))
    };
    let mut shown = String::new();
    for piece in text.split_inclusive(|c| !in_word(c)) {
        let word = piece.trim_end_matches(|c| !in_word(c));
        shown += &if is_secret(word) { piece.replacen(word, "***", 1) } else { piece.into() };
    }
    format!("{SAYING}{}", quote(shown))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_we_sent_and_its_like_are_left_out() {
        let secrets = ["4/a-b".into(), "first.secondpart".into()];
        let text = "Bad code 4/a-b,\nid secondpart or x1xxxxxxxxxxxxxxxxxxxxx (AADSTS70008)";
        assert_eq!(
            of_text(text, &secrets),
            r#", saying "Bad code ***,\nid *** or *** (AADSTS70008)""#
        );
    }
}
