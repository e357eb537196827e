//! Envoy's tag rules, which cut the labels out of the names of our metrics.

/// Those of `runtime::Series`.
pub const LABELS: [&str; 6] = ["route", "provider", "outcome", "error", "purpose", "result"];

/// The part of Envoy's bootstrap, as YAML.
pub fn config() -> String {
    let rule = |label| {
        format!(r"    - {{tag_name: {label}, regex: '^wasmcustom\..*?({label}=\.=(.*?);\.;)'}}")
    };
    format!("stats_config:\n  stats_tags:\n{}", LABELS.map(rule).join("\n"))
}
