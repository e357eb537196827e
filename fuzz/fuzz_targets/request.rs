#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| oidc_gate_fuzz::request(data));
