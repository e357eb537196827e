//! Who may reach what.

mod paths;
