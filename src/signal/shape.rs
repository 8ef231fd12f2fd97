//! Whether a mean beat has the shape of a heart's. Taps, blinks and pulses can repeat as cleanly as any heart.
//!
//! A small network tells them apart. `heartgate train-gate` makes its weights, from real hearts and simulated artefacts.

use std::sync::LazyLock;

use super::{
    BEAT_CENTRE, Quality, Wave,
    math::{dot, mean, median},
};

/// The numbers that describe a beat, then the sizes of the network's layers.
pub const LAYERS: [usize; 4] = [68, 64, 32, 1];
/// From 0.3 s before the QRS complex to 0.5 s after. The complex is taken sample by sample, and the rest in spans of 20 ms.
const SPANS: [(usize, usize, usize); 3] = [
    (BEAT_CENTRE - 60, BEAT_CENTRE - 16, 4),
    (BEAT_CENTRE - 16, BEAT_CENTRE + 16, 1),
    (BEAT_CENTRE + 16, BEAT_CENTRE + 100, 4),
];

/// Little-endian f32s. Each unit has its weights and then its bias, layer by layer.
static WEIGHTS: LazyLock<Vec<f32>> = LazyLock::new(|| {
    include_bytes!("../../models/heartbeat.f32").as_chunks().0.iter().copied().map(f32::from_le_bytes).collect()
});

/// `wave` is upright.
pub fn describe(wave: &Wave, quality: &Quality) -> Vec<f32> {
    let level = median(wave[SPANS[0].0..SPANS[2].1].iter().step_by(2).copied());
    let height = wave[SPANS[1].0..SPANS[1].1].iter().fold(1e-20, |height: f32, x| height.max((x - level).abs()));
    // Compressed, since it is the small P and T waves that an artefact lacks.
    let spans = SPANS.into_iter().flat_map(|(from, to, width)| wave[from..to].chunks(width));
    let shape = spans.map(|span| (12.0 * (mean(span) - level) / height).asinh() / 2.0);
    let interval_s = quality.interval_s.clamp(0.2, 3.0);
    let rhythm = [interval_s.ln(), (quality.jitter_s / interval_s).min(0.5) * 4.0];
    let trust = [quality.noise_of_the_mean().clamp(1e-3, 1.0).ln() / 3.0 + 1.5, quality.alike];
    shape.chain(rhythm).chain(trust).collect()
}

/// Above zero for a heart.
pub fn heartlikeness(description: Vec<f32>) -> f32 {
    let mut weights = &WEIGHTS[..];
    let layer = |inputs: Vec<f32>, units: &usize| {
        let own = weights.split_off(..units * (inputs.len() + 1)).unwrap_or_default();
        let sums = own.chunks_exact(inputs.len() + 1).map(|unit| dot(unit, &inputs) + unit[inputs.len()]);
        sums.map(|sum| if *units > 1 { sum.max(0.0) } else { sum }).collect()
    };
    LAYERS[1..].iter().fold(description, layer).first().copied().filter(|odds| odds.is_finite()).unwrap_or(-1.0)
}
