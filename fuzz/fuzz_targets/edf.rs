#![no_main]

// The first byte chooses between EDF and BDF.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Some((kind, rest)) = bytes.split_first() {
        heartgate_fuzz::upload(&[&[if kind % 2 == 0 { b"0       " } else { b"\xffBIOSEMI" }, rest].concat()]);
    }
});
