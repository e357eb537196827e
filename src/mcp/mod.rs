//! The Model Context Protocol, as far as rules need it: what a client's message asks for, which
//! rule holds for that, and a server's lists without what the caller may not use.

mod events;
mod json;
mod listing;
mod message;
mod names;

pub use listing::ListFilter;
pub use message::{Body, Item, check_headers, unreadable};
pub use names::requirements_for;
