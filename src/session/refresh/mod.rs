//! Replaces a session's cookies, once however many requests hold the old ones.

mod fleet;
mod grant;
mod refresher;
mod table;

pub use refresher::Refresher;
pub use table::Refreshed;
