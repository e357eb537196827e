//! Ending access, on a fleet.

mod model;
mod orders;
mod random;
mod store;
