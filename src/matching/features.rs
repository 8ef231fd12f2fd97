//! All that matching knows of a recording, or of the mean of several.

use serde::{Deserialize, Serialize};
use wide::{i16x8, i32x4};

use crate::{
    model::Vector,
    signal::{Analysis, math::median},
};

/// Unit vectors are held as 16-bit whole numbers: half the memory to scan, and the same score on every machine.
const UNIT: f32 = 32_767.0;
/// Two sample rates are one device's if they are this close; cheap sensors' clocks are a percent out.
pub(super) const RATE_TOLERANCE: f32 = 1.02;

/// Heart rates that are further apart than this are two states of the body, such as rest and exercise.
const PULSE_TOLERANCE: f32 = 1.2;

/// How a recording was made. The encoder sees none of this.
#[derive(Clone, Copy, PartialEq, Debug, Serialize, Deserialize)]
pub struct Acquisition {
    pub rate_hz: f32,
    /// The natural logarithm of the mean beat's amplitude, in the recording's own unit.
    pub level: f32,
    /// The power of the noise that is left in the mean beat, relative to the beat's.
    pub noise: f32,
    /// Beats a minute. Zero in a template that release 2 made.
    pub heart_rate: f32,
}

impl Acquisition {
    pub fn of(analysis: &Analysis) -> Self {
        Self {
            rate_hz: analysis.trace.source_hz as f32,
            level: analysis.amplitude().max(1e-60).ln() as f32,
            noise: analysis.stretch.quality.noise_of_the_mean(),
            heart_rate: analysis.stretch.quality.heart_rate(),
        }
    }

    pub fn has_the_pulse_of(&self, other: &Self) -> bool {
        self.heart_rate.max(other.heart_rate) <= PULSE_TOLERANCE * self.heart_rate.min(other.heart_rate)
    }

    pub fn has_the_rate(&self, rate_hz: f32) -> bool {
        self.rate_hz.max(rate_hz) <= RATE_TOLERANCE * self.rate_hz.min(rate_hz)
    }
}

#[derive(Clone, PartialEq, Debug, Serialize, Deserialize)]
pub struct Features {
    pub(super) direction: Box<[i16]>,
    pub(super) crowding: f32,
    /// `None` in a template that release 1 made.
    pub acquisition: Option<Acquisition>,
}

pub(super) fn whole_numbers(direction: &[f32]) -> Box<[i16]> {
    direction.iter().map(|value| (value * UNIT).round() as i16).collect()
}

/// Of two vectors of at most unit length.
#[inline]
pub(super) fn dot(a: &[i16], b: &[i16]) -> f32 {
    let length = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) = (a[..length].as_chunks(), b[..length].as_chunks());
    let lanes = a.iter().zip(b).fold(i32x4::ZERO, |sum, (a, b)| sum + i16x8::from_array(*a).dot(i16x8::from_array(*b)));
    let rest = a_rest.iter().zip(b_rest).map(|(a, b)| i32::from(*a) * i32::from(*b));
    rest.fold(lanes.reduce_add(), i32::wrapping_add) as f32 / (UNIT * UNIT)
}

impl Features {
    pub fn new(vector: &Vector, acquisition: Option<Acquisition>) -> Self {
        Self { direction: whole_numbers(vector.direction()), crowding: vector.crowding(), acquisition }
    }

    pub fn vector(&self) -> Vector {
        Vector::new(self.direction.iter().map(|value| f32::from(*value) / UNIT).chain([self.crowding]).collect())
    }

    /// The weighted mean. Its amplitude is the middle one, which a single change of gain does not move.
    pub fn blend<'a>(parts: impl Iterator<Item = (f32, &'a Self)> + Clone) -> Self {
        let vectors: Vec<(f32, Vector)> = parts.clone().map(|(weight, part)| (weight, part.vector())).collect();
        let known = || parts.clone().filter_map(|(_, part)| part.acquisition);
        let acquisition = known().next().map(|first| Acquisition {
            rate_hz: first.rate_hz,
            level: median(known().map(|part| part.level)),
            noise: median(known().map(|part| part.noise)),
            heart_rate: median(known().map(|part| part.heart_rate)),
        });
        Self::new(&Vector::blend(vectors.iter().map(|(weight, vector)| (*weight, vector))), acquisition)
    }

    /// Whether the two directions are nearer than `distance`, in the measure of 1 less their cosine.
    pub fn is_within(&self, distance: f32, other: &Self) -> bool {
        let steps = self.direction.iter().zip(&other.direction).map(|(a, b)| (f32::from(*a) - f32::from(*b)) / UNIT);
        steps.map(|step| step * step).sum::<f32>() < 2.0 * distance
    }

    /// The encoder's own distance, which knows nothing of the sensor: 1 less its score.
    pub fn distance(&self, other: &Self) -> f32 {
        (1.0 - dot(&self.direction, &other.direction)).max(0.0) * self.crowding * other.crowding
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_product_counts_every_dimension_whatever_their_number() {
        for length in [0, 3, 8, 13, 64] {
            let (a, b): (Vec<i16>, Vec<i16>) = (0..length).map(|at| (100 * at - 900, 700 - 50 * at)).unzip();
            let wanted: i32 = a.iter().zip(&b).map(|(a, b)| i32::from(*a) * i32::from(*b)).sum();
            assert_eq!(dot(&a, &b), wanted as f32 / (UNIT * UNIT));
        }
    }
}
