//! `oidc-gate schema`, and what the other commands learn from the configuration's types.

mod keys;
mod reference;

pub use keys::{Key, Type, general_path, keys};

use serde_json::Value;

use crate::config::Settings;

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(long, value_enum, default_value = "json")]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// A JSON Schema, for editors
    Json,
    /// The manual's list of keys
    Markdown,
}

pub fn run(arguments: &Arguments) -> String {
    match arguments.format {
        Format::Json => format!("{:#}\n", json_schema()),
        Format::Markdown => reference::page(keys()),
    }
}

fn json_schema() -> Value {
    schemars::schema_for!(Settings).to_value()
}
