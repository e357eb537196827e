//! Envoy's answers to what the core asks at once.

use super::abi;
use crate::runtime::{Host, Millis, Version};

pub struct Envoy;

impl Host for Envoy {
    fn fill_random(&self, bytes: &mut [u8]) -> bool {
        getrandom::fill(bytes).is_ok()
    }

    fn load(&self, key: &str) -> (Vec<u8>, Version) {
        abi::shared_data(key).map(|(value, version)| (value, Some(version))).unwrap_or_default()
    }

    fn store(&self, key: &str, value: &[u8], expected: Version) -> bool {
        // Version 0 means "overwrite". A made-up one is ignored for a key that does not exist,
        // and fails if another worker has just created it, which is the check that we need.
        abi::set_shared_data(key, value, expected.unwrap_or(u32::MAX)).is_ok()
    }

    fn attribute(&self, name: &str) -> Option<Vec<u8>> {
        abi::property(&name.replace('.', "\0"))
    }

    fn filter_state(&self, key: &str) -> Option<Vec<u8>> {
        abi::property(key)
    }

    fn call_function(&self, name: &str, arguments: &[u8]) -> Option<Vec<u8>> {
        abi::call_function(name, arguments).ok()
    }
}

/// Without a clock it is the end of time, when everything has expired.
pub fn now() -> Millis {
    abi::nanoseconds().map_or(Millis::MAX / 2, |time| time / 1_000_000)
}

/// Makes the filter state entry `key` outlast an internal redirect.
pub fn keep_across_redirects(key: &str) {
    // DeclarePropertyArguments in protobuf: `name` is field 1, and `span` 5 is DownstreamRequest.
    let Ok(length) = postcard::to_allocvec(&key.len()) else { return };
    let arguments = [&[0x0a], length.as_slice(), key.as_bytes(), &[0x28, 1]].concat();
    let _ = abi::call_function("declare_property", &arguments);
}
