//! Finds QRS complexes from their energy, whichever way up the signal is.

use super::{
    RATE_HZ,
    filter::{BUTTERWORTH_2, Biquad, zero_phase},
    math::median,
};

const QRS_BAND_HZ: [f64; 2] = [7.0, 25.0];
const SMOOTHING: usize = samples(0.055);
// The next three follow Pan and Tompkins (1985).
const REFRACTORY: usize = samples(0.2);
const T_WAVE_REACH: usize = samples(0.36);
const SEARCH_BACK: f32 = 1.66;
/// Long enough to hold a beat at any rate above 30 a minute.
const BLOCK: usize = samples(2.0);
/// How far from the noise floor up to the usual QRS height a peak must reach.
const THRESHOLD: f32 = 0.35;

pub const fn samples(seconds: f64) -> usize {
    (seconds * RATE_HZ) as usize
}

#[derive(Clone, Copy)]
struct Peak {
    at: usize,
    height: f32,
    /// The height as a multiple of the local threshold.
    margin: f32,
}

/// The running amplitude of the QRS band.
pub fn envelope(signal: &[f32]) -> Vec<f32> {
    let sections = [
        Biquad::high_pass(QRS_BAND_HZ[0], BUTTERWORTH_2, RATE_HZ),
        Biquad::low_pass(QRS_BAND_HZ[1], BUTTERWORTH_2, RATE_HZ),
    ];
    running_amplitude(&zero_phase(&sections, signal, REFRACTORY), SMOOTHING)
}

/// The root of the energy within `reach` samples on each side.
pub fn running_amplitude(signal: &[f32], reach: usize) -> Vec<f32> {
    let mut total = 0.0;
    let mut energy = vec![0.0];
    energy.extend(signal.iter().map(|x| {
        total += f64::from(x * x);
        total
    }));
    let amplitude = |at: usize| {
        let end = (at + reach + 1).min(signal.len());
        ((energy[end] - energy[at.saturating_sub(reach)]) as f32).sqrt()
    };
    (0..signal.len()).map(amplitude).collect()
}

/// The middle of each QRS complex, in samples.
pub fn qrs_positions(envelope: &[f32]) -> Vec<usize> {
    let peaks = peaks(envelope);
    let mut beats: Vec<Peak> = Vec::new();
    for &peak in peaks.iter().filter(|peak| peak.margin >= 1.0) {
        match beats.last_mut() {
            Some(last) if overshadows(*last, peak) => {}
            Some(last) if overshadows(peak, *last) => *last = peak,
            _ => beats.push(peak),
        }
    }
    let mut positions: Vec<usize> = beats.iter().map(|beat| beat.at).collect();
    for (i, pair) in beats.windows(2).enumerate() {
        let around = &beats[i.saturating_sub(6)..(i + 8).min(beats.len())];
        let usual = median(around.windows(2).map(|pair| (pair[1].at - pair[0].at) as f32));
        search_back(&peaks, pair[0].at, pair[1].at, usual, &mut positions);
    }
    positions.sort_unstable();
    positions
}

/// Whether `small` is likelier the P or T wave of `large` than a beat of its own.
fn overshadows(large: Peak, small: Peak) -> bool {
    large.at.abs_diff(small.at) < T_WAVE_REACH && small.height < 0.6 * large.height
}

/// Looks for faint beats, at half the threshold, in a pause that is too long for the rhythm.
fn search_back(peaks: &[Peak], from: usize, to: usize, usual: f32, found: &mut Vec<usize>) {
    let mut pauses = vec![(from, to)];
    while let Some((from, to)) = pauses.pop() {
        if ((to - from) as f32) < SEARCH_BACK * usual {
            continue;
        }
        let first = peaks.partition_point(|peak| peak.at < from + T_WAVE_REACH);
        let inside = peaks[first..].iter().take_while(|peak| peak.at + T_WAVE_REACH <= to);
        let best = inside.max_by(|a, b| a.margin.total_cmp(&b.margin));
        if let Some(best) = best.filter(|peak| peak.margin >= 0.5) {
            found.push(best.at);
            pauses.extend([(from, best.at), (best.at, to)]);
        }
    }
}

/// The points that are highest within the refractory time around them.
fn peaks(envelope: &[f32]) -> Vec<Peak> {
    let thresholds = thresholds(envelope);
    let mut peaks = Vec::new();
    for at in 1..envelope.len().saturating_sub(1) {
        let height = envelope[at];
        if height <= envelope[at - 1] || height < envelope[at + 1] {
            continue;
        }
        let before = &envelope[at.saturating_sub(REFRACTORY)..at];
        let after = &envelope[at..(at + REFRACTORY).min(envelope.len())];
        if after.iter().all(|x| *x <= height) && before.iter().all(|x| *x < height) {
            peaks.push(Peak { at, height, margin: height / thresholds[at / BLOCK].max(1e-20) });
        }
    }
    peaks
}

/// One threshold a block, from medians over its neighbours, so that an artefact moves none.
fn thresholds(envelope: &[f32]) -> Vec<f32> {
    let levels: Vec<(f32, f32)> = envelope
        .chunks(BLOCK)
        .map(|block| (median(block.iter().step_by(8).copied()), block.iter().copied().fold(0.0, f32::max)))
        .collect();
    let threshold = |block: usize| {
        let first = block.saturating_sub(2).min(levels.len().saturating_sub(5));
        let around = &levels[first..(first + 5).min(levels.len())];
        let floor = median(around.iter().map(|level| level.0));
        let top = median(around.iter().map(|level| level.1));
        // At a fast rate the median lies on the beats themselves, so it counts only in part.
        let floor = floor.min(0.3 * top);
        floor + THRESHOLD * (top - floor)
    };
    (0..levels.len()).map(threshold).collect()
}
