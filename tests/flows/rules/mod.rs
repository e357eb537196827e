//! Who may reach what.

mod paths;
mod settings;
mod trees;
