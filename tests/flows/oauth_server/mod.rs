//! The site as an authorization server, on a fleet with a store.

mod client;
mod endings;
mod formats;
mod lifetimes;
mod replicas;
