//! Logins, and what the app is told of them.

mod assertions;
mod audit;
mod frontchannel;
mod lifetimes;
mod roles;
mod step_up;
