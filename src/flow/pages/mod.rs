//! What a client sees of the filter: its pages and its refusals.

mod link;
mod page;
mod refusal;

pub use link::{login_link, prompt_parameters};
pub use page::Page;
pub use refusal::Refusals;
