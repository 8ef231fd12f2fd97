#![no_main]
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| heartgate_fuzz::upload(&[&[&[0; 128], &b"DICM"[..], bytes].concat()]));
