//! The requests that end access.

mod backchannel;
mod frontchannel;
mod user;

pub use backchannel::BackchannelLogout;
pub use frontchannel::FrontchannelLogout;
pub use user::Logout;
