//! The requests that end access.

mod backchannel;
mod frontchannel;
mod operator;
mod security_events;
mod user;

pub use backchannel::BackchannelLogout;
pub use frontchannel::FrontchannelLogout;
pub use operator::EndSessions;
pub use security_events::SecurityEvents;
pub use user::Logout;
