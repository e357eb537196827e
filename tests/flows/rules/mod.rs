//! Who may reach what.

mod dry_runs;
mod paths;
mod settings;
mod trees;
mod unknown;
