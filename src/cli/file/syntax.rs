//! From a file's bytes to a JSON value. An error gives the line and the cure, and never repeats
//! the line, which may hold a secret.

use std::path::Path;

use serde_json::Value;

use crate::config::Document;

/// UTF-8 or UTF-16. Without a byte-order mark, UTF-16 shows in the NUL of its first character.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, odd) = bytes.as_chunks();
        let text = String::from_utf16(&pairs.iter().copied().map(unit).collect::<Vec<_>>()).ok();
        text.filter(|text| odd.is_empty() && !text.contains('\0'))
            .ok_or("not valid UTF-16; save it as UTF-8".into())
    };
    let text: Result<String, String> = match bytes {
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => utf16(u16::from_be_bytes),
        _ => str::from_utf8(bytes).map(Into::into).map_err(|error| {
            let line = 1 + bytes.iter().take(error.valid_up_to()).filter(|&&b| b == b'\n').count();
            format!("line {line} is not UTF-8; save the file as UTF-8")
        }),
    };
    Ok(text?.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// JSON, or YAML unless the name ends in `.json`.
pub fn parse(text: &str, path: &Path) -> Result<Value, String> {
    if text.lines().map(str::trim).all(|line| line.is_empty() || line.starts_with('#')) {
        return Err("the file is empty, or has only comments".into());
    }
    if let Some(index) = text.lines().position(|line| line.starts_with("```")) {
        return Err(format!("line {} is a Markdown fence; remove the lines with ```", index + 1));
    }

    let json_error = match serde_json::from_str::<Document>(text) {
        Ok(document) => return Ok(document.0),
        Err(error) => error,
    };
    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json")) {
        return Err(describe_json(text, &json_error));
    }

    // YAML would take such a comment for part of the next key.
    let is_comment = |line: &str| ["// ", "/* "].iter().any(|s| line.trim_start().starts_with(s));
    if rest_at(text, &json_error).starts_with('/') {
        return Err(describe_json(text, &json_error));
    }
    let yaml = parse_yaml(text);
    match text.lines().position(is_comment) {
        Some(index) if yaml.is_err() => {
            Err(format!("line {}: a comment in YAML starts with #", index + 1))
        }
        _ => yaml,
    }
}

/// The rest of the line, from the character at which the JSON parser gave up.
fn rest_at<'a>(text: &'a str, error: &serde_json::Error) -> &'a str {
    let line = text.lines().nth(error.line().saturating_sub(1)).unwrap_or_default();
    line.get(error.column().saturating_sub(1)..).unwrap_or_default()
}

fn describe_json(text: &str, error: &serde_json::Error) -> String {
    let (message, rest) = (error.to_string(), rest_at(text, error));
    let says = |words: &str| message.starts_with(words);

    let cure = if error.is_eof() {
        "the file ends too soon; close each bracket, brace and quote"
    } else if says("invalid escape") {
        r"a backslash in a string must be doubled, as \\"
    } else if says("control character") {
        r"a string must end on its own line; close its quote, or write each line break as \n"
    } else if rest.starts_with(['/', '#']) {
        "JSON has no comments; remove it, or write YAML in a file whose name ends in .yaml"
    } else if !text.trim_start().starts_with(['{', '[']) {
        "JSON starts with {; if this is YAML, end the file's name in .yaml"
    } else if says("trailing comma") {
        "remove the comma before this bracket or brace"
    } else if says("trailing characters") {
        "the object has already ended; look for a closing brace too many"
    } else if says("expected `,`") {
        "a comma or a closing bracket is missing before this, or a quote within a string lacks its backslash"
    } else if says("key must be") || says("expected value") || says("expected ident") {
        "keys and text need straight double quotes; true and false are in lower case"
    } else if says("invalid number") {
        "this is not a number; put it in double quotes"
    } else {
        return format!("not valid JSON: {message}");
    };
    format!("not valid JSON at line {}, column {}: {cure}", error.line(), error.column())
}

fn parse_yaml(text: &str) -> Result<Value, String> {
    // Strict, so that `no` and `0123` stay text.
    let options = serde_saphyr::options! {
        strict_booleans: true,
        leading_zero_numbers_as_strings: true,
        with_snippet: false,
    };
    let parsed = serde_saphyr::from_str_with_options::<Document>(text, options);
    match parsed {
        Ok(Document(Value::String(_))) if text.contains('=') => {
            Err("settings are written `key: value`, not `key = value`".into())
        }
        Ok(document) => Ok(document.0),
        Err(error) => Err(describe_yaml(text, &error)),
    }
}

fn describe_yaml(text: &str, error: &serde_saphyr::Error) -> String {
    let number = error.location().map_or(0, |location| location.line() as usize);
    // A parser often notices a mistake only on the line after it.
    for number in [number, number.saturating_sub(1)] {
        let line = number.checked_sub(1).and_then(|index| text.lines().nth(index));
        if let Some(cure) = line.and_then(cure_for_yaml) {
            return format!("not valid YAML at line {number}: {cure}");
        }
    }

    let message = error.to_string();
    let about_layout = ["mapping values", "did not find expected", "indent", "simple key"];
    if about_layout.iter().any(|words| message.contains(words)) {
        return format!(
            "not valid YAML at line {number}: check that it lines up with the keys beside it, \
             and put a value that has \": \" or brackets in quotes"
        );
    }
    format!("not valid YAML: {message}")
}

fn cure_for_yaml(line: &str) -> Option<&'static str> {
    let code = line.split(" #").next().filter(|code| !code.trim_start().starts_with('#'))?;
    let starts_a_value = |signs: &[&str]| {
        let places = [": ", "- ", "[", ", "];
        places.iter().any(|place| signs.iter().any(|sign| code.contains(&format!("{place}{sign}"))))
    };
    let key = code.trim_start_matches([' ', '-']).split(' ').next().unwrap_or_default();
    let lacks_space = key.split_once(':').is_some_and(|(name, value)| {
        name.bytes().all(|b| b.is_ascii_lowercase() || b == b'_')
            && !value.is_empty()
            && !value.starts_with("//")
            && !code.contains(": ")
    });

    if code.trim_start_matches(' ').starts_with('\t') {
        Some("it is indented with a tab; use spaces")
    } else if starts_a_value(&["${", "{{"]) {
        Some("variables are not expanded; write a secret as {env: NAME}, and other values in full")
    } else if starts_a_value(&["*", "@", "%", "`", "{issuer}"]) {
        Some("put a value that starts with *, @, %, ` or { in double quotes")
    } else if lacks_space {
        Some("a space must follow the key's colon")
    } else if code.matches('"').count() % 2 == 1 {
        Some("a double quote is not closed")
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn read(bytes: &[u8], name: &str) -> Result<Value, String> {
        parse(&decode(bytes)?, Path::new(name))
    }

    #[test]
    fn every_way_of_saving_gives_the_same_document() {
        let expected = json!({"roles": ["café", "no", "0123"], "n": 60});
        for (name, text) in [
            ("a.yaml", "# note\nroles: [café, no, 0123] # more\nn: 60.0\n"),
            ("a.json", "{\"roles\": [\"café\", \"no\", \"0123\"],\n\"n\": 60}"),
        ] {
            for text in [
                text.to_owned(),
                text.replace('\n', "\r\n"),
                text.replace('\n', "\r"),
                format!("\u{feff}{text}"),
            ] {
                let utf16 =
                    |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
                for bytes in
                    [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
                {
                    assert_eq!(read(&bytes, name).unwrap(), expected, "{bytes:?}");
                }
            }
        }
    }

    #[test]
    fn what_cannot_be_read_is_located_and_not_repeated() {
        for (bytes, name, expected) in [
            (&b"a: 1\nb: caf\xe9"[..], "a.yaml", "line 2 is not UTF-8"),
            (b"{\n// note\n}", "a.json", "line 2"),
            (b"a: 1\na: 2", "a.yaml", "line 2"),
            (b"a: hunter2\n b: [", "a.yaml", "line 2"),
            (b" \n", "a.yaml", "empty"),
            (b"```yaml\na: 1\n```", "a.yaml", "line 1 is a Markdown fence"),
        ] {
            let error = read(bytes, name).unwrap_err();
            assert!(error.contains(expected) && !error.contains("hunter2"), "{error}");
        }
    }
}
