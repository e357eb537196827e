//! Envoy's answers to what the core asks at once.

use std::time::UNIX_EPOCH;

use proxy_wasm::hostcalls;

use crate::runtime::{Host, Millis, Version};

pub struct Envoy;

impl Host for Envoy {
    fn fill_random(&self, bytes: &mut [u8]) -> bool {
        getrandom::fill(bytes).is_ok()
    }

    fn load(&self, key: &str) -> (Vec<u8>, Version) {
        let (value, version) = hostcalls::get_shared_data(key).unwrap_or_default();
        (value.unwrap_or_default(), version)
    }

    fn store(&self, key: &str, value: &[u8], expected: Version) -> bool {
        // No version means "overwrite". A made-up one is ignored for a key that does not exist,
        // and fails if another worker has just created it, which is the check that we need.
        hostcalls::set_shared_data(key, Some(value), Some(expected.unwrap_or(u32::MAX))).is_ok()
    }

    fn attribute(&self, name: &str) -> Option<Vec<u8>> {
        hostcalls::get_property(name.split('.').collect()).ok()?
    }

    fn filter_state(&self, key: &str) -> Option<Vec<u8>> {
        hostcalls::get_property(vec![key]).ok()?
    }

    fn call_function(&self, name: &str, arguments: &[u8]) -> Option<Vec<u8>> {
        hostcalls::call_foreign_function(name, Some(arguments)).ok().map(Option::unwrap_or_default)
    }
}

/// Without a clock it is the end of time, when everything has expired.
pub fn now() -> Millis {
    let since_epoch =
        hostcalls::get_current_time().ok().and_then(|now| now.duration_since(UNIX_EPOCH).ok());
    since_epoch
        .map_or(Millis::MAX / 2, |span| span.as_secs() * 1000 + u64::from(span.subsec_millis()))
}

/// Makes the filter state entry `key` outlast an internal redirect.
pub fn keep_across_redirects(key: &str) {
    // DeclarePropertyArguments in protobuf: `name` is field 1, and `span` 5 is DownstreamRequest.
    let Ok(length) = postcard::to_allocvec(&key.len()) else { return };
    let arguments = [&[0x0a], length.as_slice(), key.as_bytes(), &[0x28, 1]].concat();
    let _ = hostcalls::call_foreign_function("declare_property", Some(&arguments));
}
