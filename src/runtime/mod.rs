//! What flows may ask of the outside world, and the bounds on it.
//!
//! A flow is an `async fn`, which the compiler turns into a state machine. It does no I/O: it
//! leaves a wish in [`Io`] (a call, a body, a time) and is polled again after every event. There
//! are no wakers, because few flows ever wait and a poll that finds nothing new costs one branch.

mod cache;
mod cache_pool;
mod call;
mod host;
mod io;
#[cfg(not(target_arch = "wasm32"))]
mod local;
mod metrics;
mod rate;
mod semaphore;
mod series;
mod single_flight;
mod task;

pub use cache::{Cache, CacheKey, allocated};
pub use call::{Call, CallError, Outgoing, Response};
pub use host::{Host, Version};
pub use io::{Io, warn};
#[cfg(not(target_arch = "wasm32"))]
pub use local::LocalHost;
pub use metrics::{Counter, Gauge, Histogram, Metrics};
pub use rate::{ByAddress, Charge, ClientAddress, FairRateLimiter, RateLimiter};
pub use semaphore::{Permit, Semaphore};
pub use series::{Series, Update};
pub use single_flight::SingleFlight;
pub use task::{Task, alongside, poll};

pub use crate::limits::Millis;
