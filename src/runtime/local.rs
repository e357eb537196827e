//! A host inside this process, for the command and for tests. Workers that share one of these
//! behave like the workers of one Envoy.

use std::cell::RefCell;
use std::collections::HashMap;

use super::host::{Host, Version};

#[derive(Default)]
pub struct LocalHost {
    pub shared: RefCell<HashMap<String, (Vec<u8>, u32)>>,
}

impl Host for LocalHost {
    fn fill_random(&self, bytes: &mut [u8]) -> bool {
        getrandom::fill(bytes).is_ok()
    }

    fn load(&self, key: &str) -> (Vec<u8>, Version) {
        let shared = self.shared.borrow();
        shared.get(key).map(|(value, version)| (value.clone(), Some(*version))).unwrap_or_default()
    }

    fn store(&self, key: &str, value: &[u8], expected: Version) -> bool {
        let mut shared = self.shared.borrow_mut();
        let current = shared.get(key).map(|(_, version)| *version);
        if current == expected {
            shared.insert(key.into(), (value.into(), current.unwrap_or(0) + 1));
        }
        current == expected
    }

    fn attribute(&self, _: &str) -> Option<Vec<u8>> {
        None
    }
}
