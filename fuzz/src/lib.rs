//! Runs an upload through the parsers and the signal code, and fails on memory that its size does not justify.
#![allow(dead_code, unused_imports, reason = "only part of each module is used here")]

#[path = "../../src/formats/mod.rs"]
mod formats;
#[path = "../../src/signal/mod.rs"]
mod signal;

use std::alloc::System;

use signal::fingerprint::{Fingerprint, History, ReplayQuery};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// Counts every allocation while reading, freed or not, so it is far above the peak.
const BYTES_FOR_EACH_BYTE: usize = 2000;
const BYTES_FOR_ANY_FILE: usize = 2 << 20;
/// A workbook or a deflated DICOM file may expand to a stated limit, however small it is.
const BYTES_FOR_A_CONTAINER: usize = 512 << 20;

pub fn upload(files: &[&[u8]]) {
    let size: usize = files.iter().map(|file| file.len()).sum();
    let region = Region::new(ALLOCATOR);
    let upload = formats::read(&files.iter().map(|bytes| formats::File { name: "", bytes }).collect::<Vec<_>>());
    let allocated = region.change().bytes_allocated;
    let is_container = |file: &&[u8]| {
        file.starts_with(b"PK")
            || file.starts_with(b"\xd0\xcf")
            || memchr::memmem::find(file, b"1.2.840.10008.1.2.1.99").is_some()
    };
    let allowance = if files.iter().any(is_container) { BYTES_FOR_A_CONTAINER } else { BYTES_FOR_ANY_FILE };
    assert!(allocated <= allowance + BYTES_FOR_EACH_BYTE * size, "{allocated} bytes for a file of {size}");
    let leads = if size % 4 < 2 { formats::LeadSet::One } else { formats::LeadSet::Two };
    let Ok(Ok(inspected)) = upload.map(|upload| signal::inspect(upload, leads, (size % 2 == 1).then_some(100.0), None))
    else {
        return;
    };
    for analysis in inspected.leads.analyses() {
        let mut history = History::default();
        history.add(&Fingerprint::leads_to_bytes(&[Fingerprint::of_whole(analysis)]));
        history.find_replay(&ReplayQuery::new(analysis));
        let stretch = &analysis.stretch;
        assert!(stretch.quality.check(signal::Purpose::Probe).is_err() || stretch.mean.iter().all(|x| x.is_finite()));
    }
}
