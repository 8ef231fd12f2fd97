//! Tells a recording that was built from one beat and white noise. A heart's beats differ by slow swells, and in height.

use std::array::from_fn;

use crate::signal::{
    Analysis, RATE_HZ,
    math::{dot, mean, window},
};

/// A beat is looked at for 0.6 s, from 0.2 s before its QRS complex.
const LENGTH: usize = 120;
const QRS: std::ops::Range<usize> = 34..46;
/// Nine in ten rebuilt copies are under this, and four in a thousand real recordings.
const FLAT: u8 = 17;
/// So a flat recording counts only where the user's own have all been at least this lively.
const LIVELY: u8 = 40;

/// How much more the beats differ than their fastest noise explains, in tenths. It is about 13 for white noise.
pub fn liveliness(analysis: &Analysis) -> u8 {
    let kept = analysis.stretch.beats.iter().filter(|beat| beat.kept());
    let mut beats: Vec<[f32; LENGTH]> =
        kept.map(|beat| window(&analysis.trace.samples, beat.position - 0.2 * RATE_HZ)).collect();
    let typical: [f32; LENGTH] = from_fn(|at| beats.iter().map(|beat| beat[at]).sum::<f32>() / beats.len() as f32);
    beats.iter_mut().for_each(|beat| *beat = from_fn(|at| beat[at] - typical[at]));

    // The power of the differences at one scale, which for white noise is the same at all.
    let power_at = |width: usize| {
        let bends = |beat: &[f32; LENGTH]| {
            let (mut sums, count) = ([0.0; LENGTH], LENGTH + 1 - width);
            (0..width).for_each(|offset| sums[..count].iter_mut().zip(&beat[offset..]).for_each(|(sum, x)| *sum += x));
            let (mut bends, count) = ([0.0; LENGTH], count - 2 * width);
            for (((bend, before), middle), after) in
                bends[..count].iter_mut().zip(sums).zip(&sums[width..]).zip(&sums[2 * width..])
            {
                *bend = before - 2.0 * middle + after;
            }
            dot(&bends, &bends) / count as f32
        };
        beats.iter().map(bends).sum::<f32>() / width as f32
    };
    let spread: [f32; LENGTH] = from_fn(|at| beats.iter().map(|beat| beat[at] * beat[at]).sum());
    let fast = power_at(3);
    let ratios = [power_at(8) / fast, 0.85 * power_at(20) / fast, 1.4 * mean(&spread[QRS]) / mean(&spread)];
    (10.0 * ratios.into_iter().fold(0.0, f32::max)) as u8
}

/// `past` is the liveliness of the user's recordings, the latest last.
pub fn is_too_flat(probe: u8, past: &[u8]) -> bool {
    probe < FLAT && past.iter().rev().take(16).min().is_some_and(|least| *least >= LIVELY)
}
