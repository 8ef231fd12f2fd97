//! Finds a past recording's single beats in a probe, in any order and spacing.
//!
//! What is left of a beat without the typical one is noise, which no later beat repeats. So each beat that matches
//! a past one is evidence of a replay.

use std::{array::from_fn, hint::select_unpredictable};

use wide::f32x4;

use super::{BINS, Mark};
use crate::signal::math::{dot, median, normalise};

/// The first level is left out: it may lie before the cut at which someone took the beat out.
pub const STEPS: usize = BINS - 2;
pub type Steps = [f32; STEPS];

/// Typical beats that are less alike than this are not of one sitting.
const LEAST_LIKENESS: f32 = 0.9;
/// A dozen beats show only roughly how the steps vary together, so this much of it is believed.
const SHRINKAGE: f32 = 0.6;
/// Beats are compared whole, and without their ends, which re-spacing spoils. Beside each number of steps is
/// half the number that vary independently.
const SPANS: [(usize, f32); 2] = [(STEPS, 3.0), (8, 2.6)];
/// About a dozen of MIT-BIH's 749,000 pairs of distinct pieces of one heart pass this.
const LEAST_EVIDENCE: f32 = 32.0;

const LANES: usize = 4;

/// A recording's beats, each as the steps between its levels.
pub struct Beats {
    /// Their mean, at unit length.
    pub typical: Steps,
    /// How each differs from it, on the same scale.
    pub differences: Vec<Steps>,
}

fn steps(levels: [f32; BINS]) -> Steps {
    from_fn(|bin| levels[bin + 2] - levels[bin + 1])
}

/// The `typical` that [`Beats`] would have.
pub fn typical(beats: impl Iterator<Item = [f32; BINS]>) -> Steps {
    let mut sum = steps(beats.fold([0.0; BINS], |sum, levels| from_fn(|bin| sum[bin] + levels[bin])));
    normalise(&mut sum);
    sum
}

impl Beats {
    pub fn new(beats: impl Iterator<Item = [f32; BINS]>) -> Self {
        let mut differences: Vec<Steps> = beats.map(steps).collect();
        let mean = mean_of(differences.iter().copied());
        let scale = 1.0 / dot(&mean, &mean).sqrt().max(1e-9);
        differences.iter_mut().for_each(|beat| *beat = from_fn(|bin| (beat[bin] - mean[bin]) * scale));
        Self { typical: mean.map(|step| step * scale), differences }
    }

    /// Without the odd beats, which a probe's own analysis drops too.
    pub fn of_past(marks: &[Mark]) -> Self {
        let middle: [f32; BINS] =
            from_fn(|bin| marks.iter().map(|mark| f32::from(mark.levels[bin])).sum::<f32>() / marks.len() as f32);
        let oddness = |levels: &[f32; BINS]| levels.iter().zip(middle).map(|(a, b)| (a - b).powi(2)).sum::<f32>();
        let beats = marks.iter().map(|mark| mark.levels.map(f32::from));
        let most = 6.0 * median(beats.clone().map(|levels| oddness(&levels)));
        Self::new(beats.filter(|levels| oddness(levels) <= most))
    }

    /// How much each step varies from beat to beat.
    pub fn spread(&self) -> Steps {
        mean_of(self.differences.iter().map(|beat| beat.map(|step| step * step))).map(|square| square.sqrt().max(1e-5))
    }

    /// Negative if one of them is upside down.
    fn likeness(&self, other: &Self) -> f32 {
        dot(&self.typical, &other.typical)
    }

    pub fn has_copies_in(&self, past: &Self) -> bool {
        let likeness = self.likeness(past);
        if likeness.abs() < LEAST_LIKENESS {
            return false;
        }
        let whiten = self.whitener();
        let ours: Vec<Steps> = self.differences.iter().map(&whiten).collect();
        let theirs: Vec<Steps> =
            past.differences.iter().map(|beat| whiten(&beat.map(|step| step * likeness.signum()))).collect();
        SPANS.into_iter().any(|(steps, freedom)| {
            let cut = |beats: &[Steps]| -> Vec<Steps> {
                beats.iter().map(|beat| from_fn(|bin| if bin < steps { beat[bin] } else { 0.0 })).collect()
            };
            let (mut ours, theirs) = (cut(&ours), Candidates::new(cut(&theirs)));
            // A copy of only some beats has another mean, so it is moved towards the copies that were found, and tried again.
            (0..3).any(|_| {
                let (evidence, offset) = pair_off(&ours, &theirs, freedom);
                ours.iter_mut().for_each(|beat| *beat = from_fn(|bin| beat[bin] - offset[bin]));
                evidence >= LEAST_EVIDENCE
            })
        })
    }

    /// Makes the steps vary alike and apart, so that beats are no copies for having been taken at one point of a breath.
    fn whitener(&self) -> impl Fn(&Steps) -> Steps {
        // Cholesky's factor of the covariance.
        let mut factor = [[0.0; STEPS]; STEPS];
        for row in 0..STEPS {
            for column in 0..=row {
                let covariance = self.differences.iter().map(|beat| beat[row] * beat[column]).sum::<f32>();
                let explained = dot(&factor[row][..column], &factor[column][..column]);
                factor[row][column] = if row == column {
                    (covariance - explained).max(1e-9).sqrt()
                } else {
                    (SHRINKAGE * covariance - explained) / factor[column][column]
                };
            }
        }
        move |beat| {
            let mut white = [0.0; STEPS];
            for row in 0..STEPS {
                white[row] = (beat[row] - dot(&factor[row][..row], &white[..row])) / factor[row][row];
            }
            white
        }
    }
}

/// The beats among which a copy is looked for.
struct Candidates {
    beats: Vec<Steps>,
    /// The same, side by side for vector instructions, with their powers. The last is repeated to fill its block.
    blocks: Vec<([f32x4; STEPS], f32x4)>,
}

impl Candidates {
    fn new(beats: Vec<Steps>) -> Self {
        let block = |beats: &[Steps]| {
            let beats: [&Steps; LANES] = from_fn(|lane| &beats[lane.min(beats.len() - 1)]);
            (from_fn(|bin| beats.map(|beat| beat[bin]).into()), beats.map(|beat| dot(beat, beat)).into())
        };
        Self { blocks: beats.chunks(LANES).map(block).collect(), beats }
    }

    /// The position of the nearest, and how far apart the two are: 0 for copies, and 1 with nothing in common.
    fn nearest(&self, beat: &Steps) -> Option<(usize, f32)> {
        let (power, beat) = (f32x4::splat(dot(beat, beat).max(1e-12)), beat.map(f32x4::splat));
        let mut nearest = (0, f32::INFINITY);
        for (block, (steps, powers)) in self.blocks.iter().enumerate() {
            let products = beat.iter().zip(steps).fold(f32x4::ZERO, |sum, (ours, theirs)| sum + *ours * *theirs);
            for (lane, apart) in (1.0 - 2.0 * products / (power + *powers)).to_array().into_iter().enumerate() {
                nearest = select_unpredictable(apart < nearest.1, (block * LANES + lane, apart), nearest);
            }
        }
        (!self.beats.is_empty()).then_some(nearest)
    }
}

/// Roughly the log of the odds against so many copies by chance, and how far our beats lie to one side of theirs.
fn pair_off(ours: &[Steps], candidates: &Candidates, freedom: f32) -> (f32, Steps) {
    let (theirs, chance) = (&candidates.beats, (candidates.beats.len() as f32).ln());
    let (mut gains, mut offset, mut weights) = (vec![0.0_f32; theirs.len()], [0.0; STEPS], 1e-9);
    for beat in ours {
        let Some((copy, apart)) = candidates.nearest(beat) else { break };
        gains[copy] = gains[copy].max(-freedom * (apart + 0.01).ln() - chance);
        let weight = (apart + 0.1).powi(-2);
        weights += weight;
        offset = from_fn(|bin| offset[bin] + weight * (beat[bin] - theirs[copy][bin]));
    }
    (gains.iter().sum::<f32>() - 0.5 * ours.len().min(theirs.len()) as f32, offset.map(|sum| sum / weights))
}

fn mean_of(beats: impl ExactSizeIterator<Item = Steps>) -> Steps {
    let count = beats.len().max(1) as f32;
    beats.fold([0.0; STEPS], |sum, beat| from_fn(|bin| sum[bin] + beat[bin])).map(|sum| sum / count)
}
