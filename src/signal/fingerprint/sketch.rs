//! A few bytes for each beat, by which thousands of past recordings are ranked in less time than a login takes.

use std::{array::from_fn, hint::black_box};

use super::twins::{Beats, STEPS, Steps};
use crate::signal::math::normalise;

/// So many of a probe's beats are looked for.
const SOUGHT: usize = 6;

/// Sixteen bytes, so that two are compared in one vector instruction.
#[derive(Clone, Copy)]
struct Code([u8; 16]);

impl Code {
    /// Each step is from -1 to 1.
    fn new(steps: Steps) -> Self {
        Self(from_fn(|bin| if bin < STEPS { (128.0 + 127.0 * steps[bin]) as u8 } else { 0 }))
    }

    fn inverted(&self) -> Self {
        Self(from_fn(|bin| if bin < STEPS { !self.0[bin] } else { 0 }))
    }

    fn distance(&self, other: &Self) -> u32 {
        // Without `black_box` the compiler vectorises the caller's loop in place of this one, at a fifth of the speed.
        self.0.iter().zip(&black_box(other).0).map(|(a, b)| (i32::from(*a) - i32::from(*b)).unsigned_abs()).sum()
    }
}

pub struct Sketch {
    typical: Code,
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
        // The root gives the small steps of the T wave, which show a stretch best, their share of the bits.
        let typical = Code::new(beats.typical.map(|step| step.abs().sqrt().copysign(step)));
        Self { typical, differences: differences.map(code).collect() }
    }

    pub fn inverted(&self) -> Self {
        Self { typical: self.typical.inverted(), differences: self.differences.iter().map(Code::inverted).collect() }
    }

    /// Of the two typical beats.
    pub fn unlikeness(&self, past: &Self) -> u32 {
        self.typical.distance(&past.typical)
    }

    /// Small if the probe's beats have twins in `past`.
    pub fn distance(&self, past: &Self) -> f32 {
        let nearest = |beat: &Code| past.differences.iter().map(|other| beat.distance(other)).min().unwrap_or(4096);
        // Among more beats, the nearest is nearer by chance.
        let chance = (past.differences.len().max(1) as f32).sqrt().sqrt().sqrt();
        self.differences.iter().map(|beat| (nearest(beat) + 20) as f32 * chance).product()
    }
}
