#![no_main]
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| heartgate_fuzz::upload(&[&[b"<RestingECG>", bytes].concat()]));
