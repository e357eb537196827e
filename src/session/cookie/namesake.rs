//! Whether an app's cookie parser might find one of our cookies in somebody else's.
//!
//! Parsers trim names, percent-decode them, ignore case, turn punctuation into `_`, take `name[]`
//! for `name`, and split at commas or spaces as well as at `;`.

use percent_encoding::percent_decode;

/// Whether `cookie`, a whole `name=value`, can be read as setting one of `names` or its chunks.
pub fn can_pass_for(cookie: &[u8], names: &[&str]) -> bool {
    let text: Vec<u8> = percent_decode(cookie).collect();
    let before_last_value = text.rsplitn(2, |&byte| byte == b'=').last().unwrap_or_default();
    before_last_value.split(|&byte| matches!(byte, b'=' | b'[')).any(|piece| {
        let piece = trim_end(piece, is_gap);
        let without_number = trim_end(piece, |byte| byte.is_ascii_digit());
        let chunk_of = without_number.split_last().filter(|(dot, _)| !dot.is_ascii_alphanumeric());
        names.iter().any(|name| {
            ends_in(piece, name) || chunk_of.is_some_and(|(_, base)| ends_in(base, name))
        })
    })
}

/// Whether the last word of `piece` reads as `name`.
fn ends_in(piece: &[u8], name: &str) -> bool {
    let fold =
        |byte: &u8| if byte.is_ascii_alphanumeric() { byte.to_ascii_lowercase() } else { b'_' };
    let Some(start) = piece.len().checked_sub(name.len()) else { return false };
    let (before, word) = piece.split_at(start);
    before.last().is_none_or(|&byte| is_gap(byte))
        && word.iter().map(fold).eq(name.as_bytes().iter().map(fold))
}

fn is_gap(byte: u8) -> bool {
    !byte.is_ascii_graphic() || matches!(byte, b',' | b';' | b'"' | b'+')
}

fn trim_end(text: &[u8], unwanted: impl Fn(u8) -> bool) -> &[u8] {
    let kept = text.iter().rposition(|&byte| !unwanted(byte)).map_or(0, |last| last + 1);
    text.get(..kept).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_reading_of_a_name_counts_and_no_other_name() {
        let names = ["IdToken", "__Host-id"];
        let forged = [
            "IdToken =x",
            "\u{a0}idtoken=x",
            "%49dToken=x",
            "IdToken_1=x",
            "IdToken.12 =x",
            "IdToken[a]=x",
            "=IdToken=x",
            "a=b,IdToken=x",
            "a=b IdToken=x",
            "IdToken",
            "..Host-id=x",
        ];
        for cookie in forged {
            assert!(can_pass_for(cookie.as_bytes(), &names), "{cookie}");
        }
        for cookie in
            ["IdTokens=x", "MyIdToken=x", "note=IdToken", "IdToken1=x", "a=/?IdToken=x", ""]
        {
            assert!(!can_pass_for(cookie.as_bytes(), &names), "{cookie}");
        }
    }
}
