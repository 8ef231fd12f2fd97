//! The promises of the signal code that only real recordings can check. They need the data sets: see `make test-real`.

use std::path::PathBuf;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use rayon::prelude::*;

use super::manifest::{self, Entry};
use crate::{
    formats::{Recording, SampleRate},
    signal::{Analysis, Purpose, analyse, fingerprint::Fingerprint, math::dot, resample},
};

pub fn folder(set: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("HEARTGATE_TEST_DATA").expect("HEARTGATE_TEST_DATA must name the data sets' folder"))
        .join(set)
}

fn test_split(set: &str) -> Vec<Entry> {
    manifest::only_split(manifest::read(&folder(set)).unwrap(), Some("test")).unwrap()
}

fn usable(samples: Vec<f32>, hz: f64) -> Option<Analysis> {
    Some(analyse(&Recording::new(samples, SampleRate::new(hz).unwrap()).unwrap()))
        .filter(|analysis| analysis.stretch.quality.check(Purpose::Probe).is_ok())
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
        let analysis = entry.inspect().unwrap().analysis;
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
        let verdicts: Vec<_> =
            chosen.map(|(entry, _)| entry.inspect().unwrap().analysis.stretch.quality.check(Purpose::Probe)).collect();
        let count = verdicts.iter().filter(|verdict| verdict.is_err()).count();
        println!("cinc2017: {count} of {} {rhythm} records refused", verdicts.len());
        count as f64 / verdicts.len() as f64
    };
    assert!(refused("noisy") >= 0.6 && refused("normal") <= 0.03);
}

#[test]
#[ignore = "needs the real data sets"]
fn edited_copies_are_caught() {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let mut tally = [
        ("inverted and scaled", 0, 0),
        ("cropped", 0, 0),
        ("resampled", 0, 0),
        ("stretched", 0, 0),
        ("noised", 0, 0),
        ("all at once", 0, 0),
    ];
    for entry in [test_split("heartprint"), test_split("ecgiddb")].concat() {
        let original = entry.inspect().unwrap();
        let (trace, past) =
            (&original.analysis.trace, Fingerprint::from_bytes(&Fingerprint::of_whole(&original.analysis).to_bytes()));
        let size = (dot(&trace.samples, &trace.samples) / trace.samples.len() as f32).sqrt() * trace.scale as f32;
        for (edit, (_, caught, tried)) in tally.iter_mut().enumerate() {
            let (mut samples, mut hz) = (original.recording.samples().to_vec(), original.recording.rate().hz());
            let does = |this: usize| edit == this || edit == 5;
            if does(0) {
                samples.iter_mut().for_each(|x| *x = 9.0 - *x);
            }
            if does(1) {
                let length = ((8.0 * hz) as usize).min(samples.len());
                samples = samples[rng.random_range(0..=samples.len() - length)..][..length].into();
            }
            if does(4) {
                samples.iter_mut().for_each(|x| *x += 0.1 * size * rng.sample::<f32, _>(StandardNormal));
            }
            if does(2) {
                (samples, hz) = (resample(&samples, hz, 130.0), 130.0);
            }
            if does(3) {
                hz *= rng.random_range(0.95..1.05);
            }
            if let Some(copy) = usable(samples.iter().map(|x| x * 7.0).collect(), hz) {
                *tried += 1;
                *caught += usize::from(Fingerprint::of_stretch(&copy).repeats(&past));
            }
        }
    }
    println!("copies (edit, caught, tried): {tally:?}");
    assert!(tally.iter().all(|(_, caught, tried)| *tried > 600 && caught * 100 >= tried * 99));
}

/// No data set has a thousand logins of one person, so half an hour of one heart is cut into 180 of them.
/// That is harder than real logins, which differ in rate, posture and noise.
#[test]
#[ignore = "needs the real data sets"]
fn fresh_recordings_are_not_taken_for_copies() {
    let of_one_heart = |entry: &Entry| {
        let recording = entry.recording().unwrap();
        let hz = recording.rate().hz();
        let logins: Vec<Analysis> =
            recording.samples().chunks_exact((10.0 * hz) as usize).filter_map(|part| usable(part.into(), hz)).collect();
        let history: Vec<Fingerprint> = logins.iter().map(Fingerprint::of_whole).collect();
        let flags = |(at, login)| {
            let fresh = Fingerprint::of_stretch(login);
            history.iter().enumerate().filter(|(other, past)| *other != at && fresh.repeats(past)).count()
        };
        (logins.iter().enumerate().map(flags).sum::<usize>(), logins.len() * logins.len().saturating_sub(1))
    };
    let (flagged, pairs) =
        test_split("nsrdb").par_iter().map(of_one_heart).reduce(|| (0, 0), |a, b| (a.0 + b.0, a.1 + b.1));
    println!("nsrdb: {flagged} of {pairs} pairs of one person's distinct recordings were taken for copies");
    // One pair in a million is 0.1% of the logins of a user with a thousand past ones. These pairs are too few
    // to show that rate, and can only refute it: it would give three flags or more in one sample of fifty.
    assert!(pairs > 500_000 && flagged < 3);
}
