//! Regression guards for the signal code, whose counts `make accuracy` publishes. They need the data sets: see `make test-real`.

use std::path::PathBuf;

use rayon::prelude::*;

use super::manifest::{self, Entry};
use crate::signal::Purpose;

pub fn folder(set: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("HEARTGATE_TEST_DATA").expect("HEARTGATE_TEST_DATA must name the data sets' folder"))
        .join(set)
}

pub fn test_split(set: &str) -> Vec<Entry> {
    manifest::only_split(manifest::read(&folder(set)).unwrap(), Some("test")).unwrap()
}

/// The sample numbers of the beats in a WFDB annotation file.
fn annotated_beats(bytes: &[u8]) -> Vec<f64> {
    let mut words = bytes.as_chunks().0.iter().map(|pair| u16::from_le_bytes(*pair));
    let (mut time, mut beats) = (0, Vec::new());
    while let Some(word) = words.next().filter(|word| *word != 0) {
        let (code, value) = (word >> 10, i32::from(word & 1023));
        match code {
            59 => time += i32::from(words.next().unwrap()) << 16 | i32::from(words.next().unwrap()),
            60..=62 => {}
            63 => words.by_ref().take((value as usize).div_ceil(2)).for_each(drop),
            _ => time += value,
        }
        if matches!(code, 1..=13 | 25 | 30 | 34 | 35 | 38 | 41) {
            beats.push(f64::from(time));
        }
    }
    beats
}

#[test]
#[ignore = "needs the real data sets"]
fn the_detector_finds_the_cardiologists_beats() {
    let (mut annotated, mut detected, mut agreed) = (0, 0, 0);
    for entry in test_split("mitdb") {
        let analysis = &entry.inspect().unwrap().leads[0].analysis;
        let beats = annotated_beats(&std::fs::read(entry.record.with_extension("atr")).unwrap());
        let mut found = analysis.detections.iter().map(|at| analysis.trace.time_s(*at as f64)).peekable();
        for beat_s in beats.iter().map(|sample| sample / 360.0) {
            while found.next_if(|time| *time < beat_s - 0.15).is_some() {}
            agreed += usize::from(found.next_if(|time| *time <= beat_s + 0.15).is_some());
        }
        (annotated, detected) = (annotated + beats.len(), detected + analysis.detections.len());
    }
    println!("mitdb: {agreed} agree, of {annotated} annotated and {detected} detected");
    assert!(annotated == 109_494 && agreed * 1000 >= annotated.max(detected) * 993);
}

#[test]
#[ignore = "needs the real data sets"]
fn the_gate_refuses_noisy_records_and_passes_normal_ones() {
    let listing = std::fs::read_to_string(folder("cinc2017/manifest.csv")).unwrap();
    let entries = manifest::read(&folder("cinc2017")).unwrap();
    let refused = |rhythm: &str| {
        let chosen = entries
            .iter()
            .zip(listing.lines().skip(1))
            .filter(|(entry, line)| entry.split != "train" && line.ends_with(rhythm));
        let verdicts: Vec<_> = chosen
            .map(|(entry, _)| entry.inspect().unwrap().leads[0].analysis.stretch.quality.check(Purpose::Probe))
            .collect();
        let count = verdicts.iter().filter(|verdict| verdict.is_err()).count();
        println!("cinc2017: {count} of {} {rhythm} records refused", verdicts.len());
        count as f64 / verdicts.len() as f64
    };
    assert!(refused("noisy") >= 0.6 && refused("normal") <= 0.03);
}

#[test]
#[ignore = "needs the real data sets"]
fn the_gate_refuses_few_real_hearts() {
    let others = ["cybhi_short", "cebs", "pttppg", "lviv", "unam", "usst", "ludb"];
    let sets = ["ptbxl", "heartprint"].map(String::from).into_iter().chain(others.map(|set| format!("sensors/{set}")));
    let refused = sets.map(|set| {
        let mut entries = manifest::read(&folder(&set)).unwrap();
        entries.retain(|entry| entry.split != "train");
        let is_refused =
            |entry: &&Entry| entry.inspect().unwrap().leads[0].analysis.stretch.quality.check(Purpose::Probe).is_err();
        let refused = entries.par_iter().filter(is_refused).count();
        (refused, entries.len())
    });
    let (refused, all) = refused.fold((0, 0), |sum, set| (sum.0 + set.0, sum.1 + set.1));
    println!("hearts: {refused} of {all} refused");
    assert!(all > 4900 && refused <= 85);
}
