#![no_main]

// Whatever has no signature of its own is read as a table.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| heartgate_fuzz::upload(&[bytes]));
