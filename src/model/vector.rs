//! What the encoder makes of a recording, and how two are compared.

use crate::signal::math::{dot, normalise};

/// A direction, and last its crowding: about 1, and more for a beat that many people could have made.
#[derive(Clone, PartialEq)]
pub struct Vector(Vec<f32>);

/// At most 1. Where shapes are common the same distance says less, so it counts for more.
pub fn score(cosine: f32, crowdings: [f32; 2]) -> f32 {
    (1.0 - (1.0 - cosine).max(0.0) * crowdings[0] * crowdings[1]).max(-1.0)
}

impl Vector {
    pub fn new(mut values: Vec<f32>) -> Self {
        if values.is_empty() {
            values.push(1.0);
        }
        Self(values)
    }

    pub fn values(&self) -> &[f32] {
        &self.0
    }

    /// Of unit length, or all zeros.
    pub fn direction(&self) -> &[f32] {
        &self.0[..self.0.len() - 1]
    }

    pub fn crowding(&self) -> f32 {
        self.0[self.0.len() - 1]
    }

    pub fn score(&self, other: &Self) -> f32 {
        score(dot(self.direction(), other.direction()), [self.crowding(), other.crowding()])
    }

    /// The weighted mean. A part with no direction counts for nothing, and a blend of nothing matches nothing.
    pub fn blend<'a>(parts: impl IntoIterator<Item = (f32, &'a Self)>) -> Self {
        let (mut sum, mut total) = (vec![0.0], 0.0);
        for (weight, part) in parts {
            let weight = weight * dot(part.direction(), part.direction());
            sum.resize(part.0.len(), 0.0);
            sum.iter_mut().zip(&part.0).for_each(|(sum, value)| *sum += weight * value);
            total += weight;
        }
        let last = sum.len() - 1;
        normalise(&mut sum[..last]);
        sum[last] = if total > 0.0 { sum[last] / total } else { 1000.0 };
        Self(sum)
    }
}
