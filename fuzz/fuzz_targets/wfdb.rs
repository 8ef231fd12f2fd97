#![no_main]

// The header ends at the first NUL.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| heartgate_fuzz::upload(
    &bytes.splitn(2, |byte| *byte == 0).collect::<Vec<_>>()
));
