//! Logins, and what the app is told of them.

mod assertions;
mod lifetimes;
mod roles;
