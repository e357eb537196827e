#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| oidc_gate::fuzzing::path(data));
