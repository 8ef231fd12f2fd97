//! Tells a tall T wave from a beat. In the detector's band it can outweigh its QRS complex, but it is never as sharp.

use super::{
    RATE_HZ,
    detect::{running_amplitude, samples},
    filter::{BUTTERWORTH_2, Biquad, zero_phase},
    math::{argmax, median},
};

/// A T wave has next to nothing above this.
const SHARP_HZ: f64 = 18.0;
/// How long after its QRS complex a T wave peaks.
const DELAY: std::ops::Range<usize> = samples(0.12)..samples(0.42);
/// How many times sharper than a T wave its QRS complex is, at the least.
const SHARPER: f32 = 2.0;
/// One heart's T waves all come this near to the same delay, which noise before a beat does not.
const SAME_DELAY: f32 = samples(0.025) as f32;
/// So many detections are judged together.
const BLOCK: usize = 48;

/// Moves each detection that is a T wave back to its QRS complex, which may have been found already.
pub fn correct(signal: &[f32], detections: &[usize]) -> Vec<usize> {
    let high_pass = [Biquad::high_pass(SHARP_HZ, BUTTERWORTH_2, RATE_HZ)];
    let sharpness = running_amplitude(&zero_phase(&high_pass, signal, DELAY.start), samples(0.03));
    let delay_since_sharper = |&at: &usize| {
        let from = at.saturating_sub(DELAY.end);
        let before = &sharpness[from..at.checked_sub(DELAY.start).filter(|to| *to > from)?];
        let sharpest = from + argmax(before.iter().copied());
        let own = sharpness[at.saturating_sub(4)..(at + 5).min(signal.len())].iter().copied().fold(0.0, f32::max);
        (sharpness[sharpest] > SHARPER * own).then_some(at - sharpest)
    };
    let mut corrected = Vec::with_capacity(detections.len());
    for block in detections.chunks(detections.len().div_ceil(detections.len().div_ceil(BLOCK).max(1)).max(1)) {
        let delays: Vec<Option<usize>> = block.iter().map(delay_since_sharper).collect();
        let usual = median(delays.iter().flatten().map(|delay| *delay as f32));
        let is_usual = |delay: &usize| (*delay as f32 - usual).abs() <= SAME_DELAY;
        let count = delays.iter().flatten().filter(|delay| is_usual(delay)).count();
        let has_tall_waves = count >= 2 && count * 6 >= block.len();
        corrected.extend(
            block
                .iter()
                .zip(delays)
                .map(|(at, delay)| at - delay.filter(|delay| has_tall_waves && is_usual(delay)).unwrap_or(0)),
        );
    }
    corrected.sort_unstable();
    corrected.dedup_by(|later, earlier| *later - *earlier < DELAY.start);
    corrected
}
