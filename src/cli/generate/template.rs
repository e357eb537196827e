//! Fills in the YAML templates. They are text so that the output keeps its comments and order.

use serde_json::Value;

/// Replaces each `{{name}}`. Later lines of a value get the indentation of its line, and a line
/// that holds only an empty value is dropped. Values are not searched for more names.
pub fn fill(template: &str, values: &[(&str, &str)]) -> String {
    let mut output = String::new();
    for line in template.lines() {
        let indent = format!("\n{}", " ".repeat(line.len() - line.trim_start().len()));
        let mut parts = line.split("{{");
        let mut filled = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            let (name, rest) = part.split_once("}}").unwrap_or((part, ""));
            let value = values.iter().find(|(key, _)| *key == name).map_or("", |(_, value)| value);
            filled += &(value.trim_end().replace('\n', &indent) + rest);
        }
        if line.is_empty() || !filled.trim().is_empty() {
            output += &(filled + "\n");
        }
    }
    output
}

/// A mapping as an item of a list, below the comments that it starts with.
pub fn list_item(mapping: &str) -> String {
    let is_comment = |line: &&str| line.starts_with('#');
    let comments: Vec<&str> = mapping.lines().take_while(is_comment).collect();
    let rest: Vec<&str> = mapping.lines().skip_while(is_comment).collect();
    let item = format!("- {}", rest.join("\n  "));
    comments.into_iter().chain([item.as_str(), ""]).collect::<Vec<_>>().join("\n")
}

/// A value on one line. JSON is YAML, so this is how outside text stays text.
pub fn inline(value: impl Into<Value>) -> String {
    escape_breaks(&value.into().to_string())
}

pub fn pretty(value: &Value) -> String {
    escape_breaks(&format!("{value:#}"))
}

/// JSON allows these in a string, and YAML takes them for line breaks or refuses them.
fn escape_breaks(json: &str) -> String {
    let escape = |c| match c {
        '\u{7f}'..='\u{9f}' | '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}' => {
            format!("\\u{:04x}", u32::from(c))
        }
        _ => c.to_string(),
    };
    json.chars().map(escape).collect()
}
