//! A few bytes for each beat, by which thousands of past recordings are ranked in less time than a login takes.

use std::array::from_fn;

use super::single_beats::{Beats, STEPS, Steps};
use crate::signal::math::normalise;

/// So many of a probe's beats are looked for.
const SOUGHT: usize = 6;

/// Sixteen bytes, so that two are compared in one vector instruction.
#[derive(Clone, Copy)]
pub struct Code([u8; 16]);

impl Code {
    /// Each step is from -1 to 1.
    fn new(steps: Steps) -> Self {
        Self(from_fn(|bin| if bin < STEPS { (128.0 + 127.0 * steps[bin]) as u8 } else { 0 }))
    }

    /// The root gives the small steps of the T wave, which show the tempo best, their share of the bits.
    pub fn of_typical(steps: Steps) -> Self {
        Self::new(steps.map(|step| step.abs().sqrt().copysign(step)))
    }

    pub fn inverted(&self) -> Self {
        Self(from_fn(|bin| if bin < STEPS { !self.0[bin] } else { 0 }))
    }

    /// The sum of the bytes' differences. The compiler does not reliably find the instruction by itself.
    #[cfg(target_arch = "x86_64")]
    #[inline]
    pub fn distance(&self, other: &Self) -> u32 {
        let halves: [u64; 2] = safe_arch::sum_of_u8_abs_diff_m128i(self.0.into(), other.0.into()).into();
        (halves[0] + halves[1]) as u32
    }

    #[cfg(not(target_arch = "x86_64"))]
    #[inline]
    pub fn distance(&self, other: &Self) -> u32 {
        self.0.iter().zip(other.0).map(|(a, b)| u32::from(a.abs_diff(b))).sum()
    }
}

pub struct Sketch {
    pub typical: Code,
    differences: Box<[Code]>,
}

impl Sketch {
    pub fn of_past(beats: &Beats) -> Self {
        Self::new(beats, beats.differences.iter())
    }

    /// Of a few beats from all over it.
    pub fn of_probe(beats: &Beats) -> Self {
        Self::new(beats, beats.differences.iter().step_by((beats.differences.len() / SOUGHT).max(1)).take(SOUGHT))
    }

    fn new<'a>(beats: &Beats, differences: impl Iterator<Item = &'a Steps>) -> Self {
        let spread = beats.spread();
        let code = |beat: &Steps| {
            let mut steps = from_fn(|bin| beat[bin] / spread[bin]);
            normalise(&mut steps);
            Code::new(steps)
        };
        Self { typical: Code::of_typical(beats.typical), differences: differences.map(code).collect() }
    }

    pub fn inverted(&self) -> Self {
        Self { typical: self.typical.inverted(), differences: self.differences.iter().map(Code::inverted).collect() }
    }

    /// Small if the probe's beats have copies in `past`.
    pub fn distance(&self, past: &Self) -> f32 {
        let nearest = |beat: &Code| past.differences.iter().map(|other| beat.distance(other)).min().unwrap_or(4096);
        // Among more beats, the nearest is nearer by chance.
        let chance = (past.differences.len().max(1) as f32).sqrt().sqrt().sqrt();
        self.differences.iter().map(|beat| (nearest(beat) + 20) as f32 * chance).product()
    }
}
