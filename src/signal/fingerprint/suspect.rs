//! A probe, made ready to be looked for among past recordings, at whatever rate it was stated.

use std::array::from_fn;

use super::{BIN_LEN, LEAD_S, Mark, marks, rebuilt, sketch::Sketch, twins::Beats};
use crate::signal::{Analysis, RATE_HZ};

/// It is also read as if its rate had been misstated, by up to this many steps either way: 28% in all.
const STRETCHES: usize = 20;
const STRETCH_STEP: f64 = 1.0125;

pub struct Suspect {
    /// The beats of the stretch that is judged, and those of them that the decision rests on.
    pub(super) all: Vec<Mark>,
    pub(super) kept: Vec<Mark>,
    pub(super) liveliness: u8,
    /// At each stretch.
    beats: Vec<Beats>,
    /// At each stretch, upright and upside down.
    sketches: [Vec<Sketch>; 2],
}

impl Suspect {
    pub fn new(analysis: &Analysis) -> Self {
        let (span, margin) = (&analysis.stretch.span, RATE_HZ as usize);
        let first = span.start.saturating_sub(margin);
        let samples = &analysis.trace.samples[first..(span.end + margin).min(analysis.trace.samples.len())];
        let sums: Vec<f32> = samples.iter().scan(0.0, |sum, x| Some(std::mem::replace(sum, *sum + x))).collect();
        let sum_to = |position: f64| {
            let position = (position - first as f64).clamp(0.0, samples.len() as f64) as f32;
            let at = (position as usize).min(samples.len() - 1);
            sums[at] + (position - at as f32) * samples[at]
        };
        let kept = analysis.stretch.beats.iter().filter(|beat| beat.kept()).map(|beat| beat.position);
        let stretched = |step: usize| {
            let stretch = STRETCH_STEP.powi(step as i32 - STRETCHES as i32);
            let edge = |bin: usize| 0.5 + stretch * ((bin * BIN_LEN) as f64 - LEAD_S * RATE_HZ - 0.5);
            Beats::new(kept.clone().map(|position| {
                let mut sum = sum_to(position + edge(0));
                from_fn(|bin| -std::mem::replace(&mut sum, sum_to(position + edge(bin + 1))) + sum)
            }))
        };
        let beats: Vec<Beats> = (0..=2 * STRETCHES).map(stretched).collect();
        let upright: Vec<Sketch> = beats.iter().map(Sketch::of_probe).collect();
        let all = marks(analysis, analysis.stretch.beats.iter().map(|beat| beat.position));
        Self {
            kept: all
                .iter()
                .zip(&analysis.stretch.beats)
                .filter(|(_, beat)| beat.kept())
                .map(|(mark, _)| mark.clone())
                .collect(),
            all,
            liveliness: rebuilt::liveliness(analysis),
            beats,
            sketches: [upright.iter().map(Sketch::inverted).collect(), upright],
        }
    }

    /// The sketch whose typical beat is most like that of `past`, and how far from it that is.
    pub(super) fn sketch_like(&self, past: &Sketch) -> (&Sketch, u32) {
        let [one, other] = &self.sketches;
        let sketches = if one[STRETCHES].unlikeness(past) < other[STRETCHES].unlikeness(past) { one } else { other };
        // The position is in the low bits, so that one comparison finds both.
        let ranked = |at: usize| (sketches[at].unlikeness(past) as usize) << 8 | at;
        let coarse = (2..2 * STRETCHES - 1).step_by(4).map(ranked).min().unwrap_or(2) & 0xff;
        let fine = (coarse - 2..coarse + 3).map(ranked).min().unwrap_or(coarse);
        (&sketches[fine & 0xff], (fine >> 8) as u32)
    }

    /// Its beats at the stretch that is most like `past`, and as they were stated.
    pub(super) fn beats_like(&self, past: &Beats) -> [&Beats; 2] {
        let stated = &self.beats[STRETCHES];
        let likest =
            self.beats.iter().map(|beats| (beats.likeness(past).abs(), beats)).max_by(|a, b| a.0.total_cmp(&b.0));
        [likest.map_or(stated, |(_, beats)| beats), stated]
    }
}
