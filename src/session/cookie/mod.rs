//! Everything that lives in cookies. `docs/security.md` describes the formats.

pub mod activity;
pub mod envoy;
pub mod format;
mod jar;
mod keys;
mod login;
mod namesake;
pub(super) mod packing;
mod parameters;
mod site;
mod token;

pub use jar::{Cookie, CookieKind, Jar};
pub use keys::CookieKeys;
pub use login::{LoginAttempt, LoginCookies, LoginState};
pub use namesake::can_pass_for;
pub use parameters::{LoginParameters, State};
pub use site::{Cookies, Site};
