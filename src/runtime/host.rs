//! The questions that a host answers at once.

/// Changes with every write to a shared slot. `None` until the first.
pub type Version = Option<u32>;

pub trait Host {
    /// Returns false if there is no randomness to be had.
    fn fill_random(&self, bytes: &mut [u8]) -> bool;
    /// Reads a slot that all workers of the process share.
    fn load(&self, key: &str) -> (Vec<u8>, Version);
    /// Writes a slot if it is still at version `expected`.
    fn store(&self, key: &str, value: &[u8], expected: Version) -> bool;
    /// One of Envoy's attributes of the current request, such as `connection.mtls`. A flow can
    /// ask only before its first wait.
    fn attribute(&self, name: &str) -> Option<Vec<u8>>;
}
