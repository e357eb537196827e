//! Imports point down the list of modules in `docs/architecture.md`, never up.

#![cfg(test)]

use std::path::{Path, PathBuf};

/// From the top. `host` and `cli` are never built together.
const LAYERS: &[&str] = &[
    "cli",
    "host",
    "worker",
    "flow",
    "mcp",
    "policy",
    "credential",
    "identity",
    "session",
    "revocation",
    "provider",
    "store",
    "config",
    "jose",
    "runtime",
    "http",
    "limits",
    "error",
    "encoding",
];

fn rust_files(path: &Path) -> Vec<PathBuf> {
    if path.is_dir() {
        return path
            .read_dir()
            .unwrap()
            .flat_map(|entry| rust_files(&entry.unwrap().path()))
            .collect();
    }
    path.extension().is_some_and(|kind| kind == "rs").then(|| path.to_owned()).into_iter().collect()
}

/// The modules above `own` that `source` names. `crate::{..}` and `super::super` could hide one,
/// so they count too.
fn upward_imports(own: &str, source: &str) -> Vec<String> {
    let rank = |module: &str| LAYERS.iter().position(|layer| *layer == module);
    let paths = source.split("crate::").skip(1);
    let modules = paths.filter_map(|rest| rest.split(|c: char| !c.is_ascii_lowercase()).next());
    let hidden = source.matches("super::super");
    modules.filter(|module| rank(module) < rank(own)).chain(hidden).map(Into::into).collect()
}

#[test]
fn no_import_points_up() {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for file in rust_files(&src) {
        let relative = file.strip_prefix(&src).unwrap().with_extension("");
        let module = relative.iter().next().unwrap().to_str().unwrap();
        if ["lib", "bin"].contains(&module) {
            continue;
        }
        assert!(LAYERS.contains(&module), "{module} has no place in the list");
        let upward = upward_imports(module, &std::fs::read_to_string(&file).unwrap());
        assert!(upward.is_empty(), "{} imports {upward:?}", file.display());
    }
}

#[test]
fn an_upward_import_would_be_noticed() {
    let source = "use crate::jose::Jwt; use crate::flow::Guard; use crate::{policy, http};";
    assert_eq!(upward_imports("session", source), ["flow", ""]);
}
