//! The manual has a row for each error code, metric and preset.

use std::collections::BTreeSet;

use oidc_gate::internals::config::presets;
use oidc_gate::internals::error::Code;
use oidc_gate::internals::runtime::{Counter, Histogram};

/// The names in backticks in the first column of a page's tables.
fn rows_of(page: &str) -> BTreeSet<String> {
    let text =
        std::fs::read_to_string(format!("{}/docs/{page}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let cells = text.lines().filter_map(|line| line.strip_prefix("| `")?.split(" | ").next());
    cells
        .flat_map(|cell| cell.split('`').step_by(2))
        .filter(|name| !name.is_empty())
        .map(Into::into)
        .collect()
}

#[track_caller]
fn assert_has_rows<'a>(page: &str, names: impl Iterator<Item = &'a str>) {
    let rows = rows_of(page);
    let missing: Vec<&str> = names.filter(|name| !rows.contains(*name)).collect();
    assert!(
        missing.is_empty(),
        "add a table row to docs/{page} that starts with each of {missing:?}"
    );
}

#[test]
fn the_manual_has_every_code_metric_and_preset() {
    assert_has_rows("troubleshooting.md", Code::ALL.iter().map(|code| code.name()));
    assert_has_rows("operations.md", Counter::ALL.iter().map(|counter| counter.name()));
    assert_has_rows("operations.md", Histogram::ALL.iter().map(|histogram| histogram.name()));
    assert_has_rows("providers.md", presets::all().keys().map(String::as_str));
}
