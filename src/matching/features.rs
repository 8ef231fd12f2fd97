//! All that matching knows of a recording, or of the mean of several.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use wide::{i16x8, i32x4};

use crate::{
    formats::LeadSet,
    model::Vector,
    signal::{Analysis, math::median},
};

/// Unit vectors are held as 16-bit whole numbers: half the memory to scan, and the same score on every machine.
const UNIT: f32 = 32_767.0;
/// A distance that passes no threshold.
const OUT_OF_REACH: f32 = 1000.0;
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
    /// Never empty.
    pub(super) leads: PerLead<LeadFeatures>,
}

/// A list that takes no allocation for a sensor with one lead.
pub(super) type PerLead<T> = SmallVec<[T; 1]>;

#[derive(Clone, PartialEq, Debug, Serialize, Deserialize)]
pub struct LeadFeatures {
    pub(super) direction: Box<[i16]>,
    pub(super) crowding: f32,
    /// `None` in a template that release 1 made.
    pub(super) acquisition: Option<Acquisition>,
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

/// The geometric mean of the leads' distances. Recordings with different leads are out of each other's reach.
#[inline]
pub(super) fn fuse<A, B>(a: &[A], b: &[B], distance: impl Fn(&A, &B) -> f32) -> f32 {
    match (a, b) {
        ([a], [b]) => distance(a, b),
        _ if a.len() != b.len() => OUT_OF_REACH,
        _ => a.iter().zip(b).map(|(a, b)| distance(a, b).max(1e-6)).product::<f32>().powf(1.0 / a.len() as f32),
    }
}

impl FromIterator<LeadFeatures> for Features {
    fn from_iter<T: IntoIterator<Item = LeadFeatures>>(leads: T) -> Self {
        Self { leads: leads.into_iter().collect() }
    }
}

impl Features {
    /// Lead I's, which stands for the recording's sample rate, gain and pulse.
    pub fn acquisition(&self) -> Option<Acquisition> {
        self.leads[0].acquisition
    }

    pub fn lead_set(&self) -> LeadSet {
        LeadSet::of(&self.leads)
    }

    pub(super) fn without_acquisition(&self) -> Self {
        self.leads.iter().map(|lead| LeadFeatures { acquisition: None, ..lead.clone() }).collect()
    }

    /// The leads' vectors, one after the other.
    pub fn values(&self) -> Vec<f32> {
        self.leads.iter().flat_map(|lead| lead.vector().values().to_vec()).collect()
    }

    /// The weighted mean, lead by lead. There must be at least one part.
    pub fn blend<'a>(parts: impl Iterator<Item = (f32, &'a Self)> + Clone) -> Self {
        let leads = parts.clone().map(|(_, part)| part.leads.len()).min().unwrap_or(1);
        (0..leads)
            .map(|at| LeadFeatures::blend(parts.clone().map(move |(weight, part)| (weight, &part.leads[at]))))
            .collect()
    }

    /// Whether each lead's two directions are nearer than `distance`, in the measure of 1 less their cosine.
    pub fn is_within(&self, distance: f32, other: &Self) -> bool {
        self.leads.iter().zip(&other.leads).all(|(a, b)| {
            let steps = a.direction.iter().zip(&b.direction).map(|(a, b)| (f32::from(*a) - f32::from(*b)) / UNIT);
            steps.map(|step| step * step).sum::<f32>() < 2.0 * distance
        })
    }

    /// The encoder's own distance, which knows nothing of the sensor: for one lead, 1 less its score.
    pub fn distance(&self, other: &Self) -> f32 {
        fuse(&self.leads, &other.leads, |a, b| {
            (1.0 - dot(&a.direction, &b.direction)).max(0.0) * a.crowding * b.crowding
        })
    }
}

impl LeadFeatures {
    pub fn new(vector: &Vector, acquisition: Option<Acquisition>) -> Self {
        Self { direction: whole_numbers(vector.direction()), crowding: vector.crowding(), acquisition }
    }

    pub(super) fn vector(&self) -> Vector {
        Vector::new(self.direction.iter().map(|value| f32::from(*value) / UNIT).chain([self.crowding]).collect())
    }

    /// The weighted mean. Its amplitude is the middle one, which a single change of gain does not move.
    fn blend<'a>(parts: impl Iterator<Item = (f32, &'a Self)> + Clone) -> Self {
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
