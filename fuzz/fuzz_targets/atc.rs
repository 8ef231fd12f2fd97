#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| heartgate_fuzz::upload(&[&[b"ALIVE\0\0\0", bytes].concat()]));
