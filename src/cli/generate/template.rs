//! Fills in the YAML templates. They are text so that the output keeps its comments and order.

use serde_json::Value;

use crate::config::Config;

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

/// The two native filters that follow the filter, in the order of the chain.
/// The buffer comes first, since the request that it holds has no decision yet.
pub fn companion_filters(config: &Config) -> [String; 2] {
    let largest = config.mcp_rules().map(|rules| rules.max_body_bytes).max();
    let hold = match largest {
        Some(_) => include_str!("templates/hold-mcp.yaml"),
        None => include_str!("templates/hold.yaml"),
    };
    // With room to spare, it is the filter that refuses a large body, and it says why.
    let bytes = (largest.unwrap_or_default() + (2 << 20)).to_string();
    [hold, include_str!("templates/guard.yaml")]
        .map(|template| fill(template, &[("name", &config.name), ("bytes", &bytes)]))
}

/// The access log's lines for what an MCP message asks for, where a route reads that.
pub fn mcp_log_fields(config: &Config) -> String {
    if config.mcp_rules().next().is_none() {
        return String::new();
    }
    let field = |key| format!("{key}: \"%FILTER_STATE(wasm.{}.{key}:PLAIN)%\"\n", config.name);
    ["mcp_method", "mcp_name"].map(field).concat()
}

/// A mapping as an item of a list, below the comments that it starts with.
pub fn list_item(mapping: &str) -> String {
    let is_comment = |line: &&str| line.starts_with('#');
    let comments: Vec<&str> = mapping.lines().take_while(is_comment).collect();
    let rest: Vec<&str> = mapping.lines().skip_while(is_comment).collect();
    format!("{}\n- {}\n", comments.join("\n"), rest.join("\n  "))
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
