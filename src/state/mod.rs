//! What the filter remembers: within a worker, and between the workers of one process.

mod cache;
mod directory;
mod links;
mod logouts;
mod renewals;
mod space;

pub use cache::{Cache, Credentials, Signatures};
pub use directory::Directory;
pub use links::Links;
pub use logouts::{Logouts, Mark, Marks};
pub use renewals::{Renewals, Renewed};
pub use space::Space;
