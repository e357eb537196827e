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

    /// An entry that a wasm filter has put into the current request's filter state. A client
    /// cannot forge one.
    fn filter_state(&self, _key: &str) -> Option<Vec<u8>> {
        None
    }

    /// Calls one of Envoy's foreign functions. `None` if it has no such function, or that fails.
    fn call_function(&self, _name: &str, _arguments: &[u8]) -> Option<Vec<u8>> {
        None
    }
}
