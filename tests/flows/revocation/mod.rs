//! Ending access, on a fleet.

mod orders;
mod store;
