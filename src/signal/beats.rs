//! Lines up the beats of one stretch, drops the odd ones and averages the rest.

use std::ops::Range;

use super::{
    RATE_HZ,
    math::{argmax, dot, median, normalise, remove_mean, window},
    trace::Trace,
};

/// Samples in a beat: 0.48 s before the middle of its QRS complex and 0.8 s after.
pub const BEAT_LEN: usize = 256;
pub const BEAT_CENTRE: usize = 96;
/// From the P wave to the end of most T waves: the part by which beats are compared.
pub const CORE: Range<usize> = BEAT_CENTRE - 40..BEAT_CENTRE + 72;
const QRS_LEN: usize = 32;
/// How far a detection may be from the place where it lines up best, in samples.
const SLACK: usize = 10;
/// The least correlation with the dominant QRS shape; ectopic beats and artefacts fall below it.
const SAME_SHAPE: f32 = 0.8;

pub type Wave = [f32; BEAT_LEN];

pub struct Beat {
    /// The middle of the QRS complex, in samples of the trace.
    pub position: f64,
    /// Its share of the mean beat; zero for a dropped one.
    pub weight: f32,
    /// How well its QRS complex correlates with the dominant one.
    pub likeness: f32,
    /// The power of its difference from the median beat, relative to that beat's power.
    pub residual: f32,
}

impl Beat {
    pub fn kept(&self) -> bool {
        self.weight > 0.0
    }
}

pub fn wave_at(signal: &[f32], position: f64) -> Wave {
    window(signal, position - BEAT_CENTRE as f64)
}

pub fn mean_wave(signal: &[f32], beats: &[Beat]) -> Wave {
    let mut sum = [0.0; BEAT_LEN];
    for beat in beats.iter().filter(|beat| beat.kept()) {
        let wave = wave_at(signal, beat.position);
        sum.iter_mut().zip(wave).for_each(|(sum, x)| *sum += beat.weight * x);
    }
    sum
}

pub fn line_up(trace: &Trace, detections: &[usize]) -> Vec<Beat> {
    let signal = &trace.samples;
    let rough = dominant_qrs(signal, detections);
    let mut shape = [0.0; QRS_LEN];
    for beat in detections.iter().map(|&at| align(signal, at, &rough)) {
        if beat.likeness >= SAME_SHAPE {
            shape.iter_mut().zip(qrs_at(signal, beat.position)).for_each(|(sum, x)| *sum += x);
        }
    }
    normalise(&mut shape);
    let mut beats: Vec<Beat> = detections.iter().map(|&at| align(signal, at, &shape)).collect();
    weigh(trace, &mut beats);
    let shift = centre_of_slope(&mean_wave(signal, &beats)) - BEAT_CENTRE as f64;
    beats.iter_mut().for_each(|beat| beat.position += shift);
    beats
}

fn qrs_at(signal: &[f32], position: f64) -> [f32; QRS_LEN] {
    let mut qrs = window(signal, position - (QRS_LEN / 2) as f64);
    remove_mean(&mut qrs);
    normalise(&mut qrs);
    qrs
}

/// The complex that most others resemble. A median would blend the two shapes of bigeminy.
fn dominant_qrs(signal: &[f32], detections: &[usize]) -> [f32; QRS_LEN] {
    let shapes: Vec<_> = detections.iter().map(|&at| qrs_at(signal, at as f64)).collect();
    let support = |shape: &[f32; QRS_LEN]| shapes.iter().map(|other| dot(shape, other).max(0.0).powi(2)).sum();
    shapes.get(argmax(shapes.iter().map(support))).copied().unwrap_or([0.0; QRS_LEN])
}

fn align(signal: &[f32], detection: usize, shape: &[f32; QRS_LEN]) -> Beat {
    let start = detection as f64 - (QRS_LEN / 2 + SLACK) as f64;
    let around: [f32; QRS_LEN + 2 * SLACK] = window(signal, start);
    let fits: [f32; 2 * SLACK + 1] = std::array::from_fn(|lag| dot(shape, &around[lag..]));
    let lag = argmax(fits).clamp(1, 2 * SLACK - 1);
    let curvature = (fits[lag - 1] - 2.0 * fits[lag] + fits[lag + 1]).min(-1e-20);
    let fraction = (0.5 * (fits[lag - 1] - fits[lag + 1]) / curvature).clamp(-1.0, 1.0);
    let position = (detection + lag) as f64 - SLACK as f64 + f64::from(fraction);
    Beat { position, weight: 0.0, likeness: dot(shape, &qrs_at(signal, position)), residual: f32::INFINITY }
}

/// Weights each whole, well-shaped beat by the inverse of its noise.
fn weigh(trace: &Trace, beats: &mut [Beat]) {
    let core = |beat: &Beat| {
        let start = beat.position - (BEAT_CENTRE - CORE.start) as f64;
        let mut core: [f32; CORE.end - CORE.start] = window(&trace.samples, start);
        remove_mean(&mut core);
        core
    };
    let whole = |beat: &Beat| {
        let span = &trace.piece_at(beat.position).span;
        beat.position - (BEAT_CENTRE - CORE.start) as f64 >= span.start as f64
            && beat.position + (CORE.end - BEAT_CENTRE) as f64 <= span.end as f64
    };
    let mut usable: Vec<_> = beats
        .iter_mut()
        .filter(|beat| beat.likeness >= SAME_SHAPE && whole(beat))
        .map(|beat| (core(beat), beat))
        .collect();
    let typical = median_wave(usable.iter().map(|(core, _)| *core).collect());
    let power = dot(&typical, &typical).max(1e-20);
    for (core, beat) in &mut usable {
        core.iter_mut().zip(&typical).for_each(|(x, typical)| *x -= typical);
        beat.residual = dot(core, core) / power;
    }
    let usual = median(usable.iter().map(|(_, beat)| beat.residual)).max(1e-6);
    let limit = (5.0 * usual).clamp(0.1, 2.0);
    for (_, beat) in usable.iter_mut().filter(|(_, beat)| beat.residual <= limit) {
        beat.weight = 1.0 / (beat.residual + usual);
    }
    let total: f32 = beats.iter().map(|beat| beat.weight).sum();
    beats.iter_mut().for_each(|beat| beat.weight /= total.max(1e-20));
}

/// The median at each sample. It sorts whole waves at a time, so that no step waits on a branch.
fn median_wave<const N: usize>(mut waves: Vec<[f32; N]>) -> [f32; N] {
    let middle = waves.len() / 2;
    for sorted in 0..=middle {
        let Some((least, rest)) = waves[sorted..].split_first_mut() else { return [0.0; N] };
        for wave in rest {
            for (a, b) in least.iter_mut().zip(wave) {
                (*a, *b) = (if *a < *b { *a } else { *b }, if *a > *b { *a } else { *b });
            }
        }
    }
    waves[middle]
}

/// Where the steep part of a beat is centred. Unlike the tallest peak, this cannot jump from the
/// R wave to the S wave between two days, and it does not depend on polarity.
fn centre_of_slope(wave: &Wave) -> f64 {
    let reach = (0.1 * RATE_HZ) as usize;
    let (mut moment, mut mass) = (0.0, 0.0);
    for at in BEAT_CENTRE - reach..=BEAT_CENTRE + reach {
        let steepness = f64::from(wave[at + 1] - wave[at - 1]).powi(2);
        moment += steepness * at as f64;
        mass += steepness;
    }
    if mass > 0.0 { moment / mass } else { BEAT_CENTRE as f64 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_wave_has_each_sample_s_upper_median() {
        for count in 1..20 {
            let waves: Vec<[f32; 5]> =
                (0..count).map(|n| std::array::from_fn(|at| ((n * 37 + at * 11) % 23) as f32)).collect();
            let wanted = std::array::from_fn(|at| median(waves.iter().map(|wave| wave[at])));
            assert_eq!(median_wave(waves), wanted);
        }
        assert_eq!(median_wave::<2>(Vec::new()), [0.0; 2]);
    }
}
