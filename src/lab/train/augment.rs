//! Small changes to a beat. Made to both of a pair they give a new person; made to one, another day.

use rand::Rng;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::{
    model::{INPUT_CENTRE, INPUT_LEN, Input},
    signal::math::{mean, window},
};

/// Half the QRS complex, in samples.
pub const QRS: f32 = 12.0;

pub fn blend<const N: usize>(parts: [(f32, &Input); N]) -> Input {
    Input::standardised(std::array::from_fn(|at| parts.iter().map(|(weight, input)| weight * input.samples[at]).sum()))
}

/// The level just before the QRS complex.
pub fn baseline(input: &Input) -> f32 {
    mean(&input.samples[INPUT_CENTRE - 20..INPUT_CENTRE - 12])
}

pub struct Distortion {
    pub shift: f32,
    /// Of the P wave, the QRS complex and the T wave.
    pub slowing: [f32; 3],
    /// The logarithms of the gains of the P, S and T waves.
    pub gains: [f32; 3],
    /// How much the contact sharpens the beat, or if negative blurs it.
    pub sharpening: f32,
}

impl Distortion {
    pub fn random(strength: f32, rng: &mut ChaCha8Rng) -> Self {
        let mut normal = |spread: f32| strength * spread * rng.sample::<f32, _>(StandardNormal);
        Self {
            shift: normal(0.35),
            slowing: [0.04, 0.02, 0.035].map(&mut normal),
            gains: [0.15, 0.08, 0.15].map(&mut normal),
            sharpening: normal(0.145),
        }
    }

    pub fn apply(&self, input: &Input) -> Input {
        let level = baseline(input);
        let warped: [f32; INPUT_LEN] = std::array::from_fn(|at| {
            let t = at as f32 - INPUT_CENTRE as f32;
            let parts = [(t + QRS).min(0.0), t.clamp(-QRS, QRS), (t - QRS).max(0.0)];
            let zones =
                [(-t - 10.0) / 12.0, 1.0 - (t - 6.0).abs() / 7.0, (t - 8.0) / 16.0].map(|share| share.clamp(0.0, 1.0));
            let sum = |a: [f32; 3], b: [f32; 3]| a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
            let position = at as f32 + self.shift + sum(parts, self.slowing);
            (window::<1>(&input.samples, position.into())[0] - level) * sum(zones, self.gains).exp()
        });
        let bend = |at: usize| 2.0 * warped[at] - warped[at.saturating_sub(1)] - warped[(at + 1).min(INPUT_LEN - 1)];
        Input::standardised(std::array::from_fn(|at| warped[at] + self.sharpening * bend(at)))
    }
}
