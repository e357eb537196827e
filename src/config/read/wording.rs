//! Serde's errors in the words of someone who writes JSON or YAML, with the cure where it is plain.

use serde_json::Value;

/// `; did you mean "x"?` if one of `valid` is close to `given`, else nothing.
pub fn nearest(given: &str, valid: &[&str]) -> String {
    let close = valid.iter().filter_map(|name| Some((distance(given, name)?, name)));
    close.min().map(|(_, name)| format!("; did you mean {name:?}?")).unwrap_or_default()
}

/// How many typing slips lie between the two, if they are few enough to be slips.
fn distance(given: &str, name: &str) -> Option<usize> {
    let letters = |text: &str| text.to_lowercase().replace(['_', '-', ' '], "");
    // `timeout` and `timeout_seconds` both mean `timeout_ms`.
    let without_unit = ["_s", "_ms", "_mb"].iter().find_map(|unit| name.strip_suffix(unit));
    let given = letters(given);

    let slips = strsim::osa_distance(&given, &letters(name));
    let other_unit = without_unit.is_some_and(|stem| given.starts_with(&letters(stem)));
    (slips <= (given.len() / 5).max(1) || other_unit).then_some(slips)
}

/// `given` is the value that `message` is about. It may be a secret, so it is never repeated.
pub fn reword(message: &str, given: &Value) -> String {
    let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    if let Some((first, valid)) = quoted.split_first() {
        if message.starts_with("unknown field") {
            return format!("unknown key{}", nearest(first, valid));
        }
        if message.starts_with("unknown variant") {
            return format!("expected one of {}{}", valid.join(", "), nearest(first, valid));
        }
        if message.starts_with("missing field") {
            return format!("needs the key {first:?}");
        }
    }

    let problem = match message.rsplit_once(", expected ") {
        Some((_, expected)) if message.starts_with("invalid ") => {
            format!("expected {}", plain_name(expected))
        }
        _ => message.into(),
    };
    match problem.strip_prefix("expected ").and_then(|expected| cure(expected, given)) {
        Some(cure) => format!("{problem}; {cure}"),
        None => problem,
    }
}

fn plain_name(expected: &str) -> &str {
    match expected {
        "a sequence" => "a list",
        "a boolean" => "true or false",
        "u16" => "a whole number from 0 to 65535",
        "u32" | "u64" => "a whole number, 0 or more",
        "string or map" => "one of the words in the reference, as a string",
        _ if expected == "a map" || expected.starts_with("struct ") => "an object",
        _ => expected,
    }
}

fn cure(expected: &str, given: &Value) -> Option<&'static str> {
    let expects = |start: &str| expected.starts_with(start);
    match given {
        Value::Object(_) if expects("a list") => {
            Some("put [ ] around it, or in YAML start the entry with \"- \"")
        }
        _ if expects("a list") => Some("write [a, b], with the brackets even for one value"),
        Value::Number(_) | Value::Bool(_) if expects("a string") || expects("a claim") => {
            Some("put the value in quotes")
        }
        Value::Object(fields) if expected == "a string" && fields.contains_key("env") => {
            Some("only a secret can come from the environment")
        }
        Value::Array(_) if expected == "a string" => Some("give one value, without [ ]"),
        Value::String(text) => cure_for_text(expected, text),
        _ => None,
    }
}

fn cure_for_text(expected: &str, text: &str) -> Option<&'static str> {
    if expected == "true or false" {
        return Some("write it in lower case, without quotes");
    }
    if expected.starts_with("a whole number") {
        return Some("write digits only, without quotes or a unit");
    }
    if expected.starts_with("a host name") && text.contains('/') {
        return Some("leave out https:// and any path");
    }
    url_cure(text).filter(|_| expected.contains(" URL"))
}

/// What is wrong with `text`, which should be a URL, if that is plain to see.
pub fn url_cure(text: &str) -> Option<&'static str> {
    if text.contains(char::is_whitespace) {
        Some("it has a space in it")
    } else if text.starts_with('/') {
        Some("put https:// and the host in front")
    } else if !text.contains(":/") && !text.contains("//") {
        Some("add https:// in front")
    } else {
        None
    }
}
