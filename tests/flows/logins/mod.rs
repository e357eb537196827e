//! Logins, and what the app is told of them.

mod assertions;
mod audit;
mod lifetimes;
mod roles;
