//! The one way to say "only one of us does this", among workers and among replicas.

use crate::encoding::Digest;
use crate::error::Result;
use crate::limits::Millis;
use crate::runtime::{Io, alongside};

/// How often a holder renews its lease.
const HEARTBEAT: Millis = 1_000;

/// Where a lease's owner is written down. A holder that was taken for dead can neither renew nor
/// free the lease of the one that followed it.
#[allow(async_fn_in_trait, reason = "nothing here leaves its thread")]
pub trait LeaseSlot {
    /// Returns whether `owner` now holds it.
    async fn take(&self, owner: &Digest, term: Millis) -> Result<bool>;
    async fn renew(&self, owner: &Digest, term: Millis) -> Result<()>;
    async fn free(&self, owner: &Digest) -> Result<()>;
}

/// It ends when it is released, or one term after its holder has died.
pub struct Lease<'a, S> {
    io: &'a Io,
    slot: S,
    owner: Digest,
    term: Millis,
}

impl<'a, S: LeaseSlot> Lease<'a, S> {
    /// `None` if somebody else holds it.
    pub async fn acquire(io: &'a Io, slot: S, term: Millis) -> Result<Option<Self>> {
        let owner = io.random()?;
        Ok(slot.take(&owner, term).await?.then_some(Self { io, slot, owner, term }))
    }

    /// Keeps the lease for as long as `work` takes.
    pub async fn hold<T>(&self, work: impl Future<Output = T>) -> T {
        let heartbeat = async {
            loop {
                self.io.sleep(HEARTBEAT).await;
                let _ = self.slot.renew(&self.owner, self.term).await;
            }
        };
        alongside(work, heartbeat).await
    }

    /// Should this fail, the others wait out the term.
    pub async fn release(self) {
        let _ = self.slot.free(&self.owner).await;
    }

    /// Holds the lease during `work`, and then releases it.
    pub async fn run<T>(self, work: impl Future<Output = T>) -> T {
        let result = self.hold(work).await;
        self.release().await;
        result
    }
}
