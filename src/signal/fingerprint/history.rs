//! All of one user's past recordings, and the search among them for one that a probe copies.
//!
//! Every one is ranked, cheaply, by its rhythm and by its shape. Only the first few are then looked at closely.

use std::ops::Range;

use super::{Fingerprint, Mark, Suspect, cadence::Cadences, rebuilt, rhythm, sketch::Sketch, twins::Beats};

/// A long recording is searched in parts of this many beats, which overlap.
const PART_BEATS: usize = 40;
const PART_OVERLAP: usize = 12;
/// How many parts, of those with the likest typical beat, are ranked by their single beats.
const SHORTLIST: usize = 512;
/// How many of the first parts by shape are looked at for twins, and how many by rhythm for a run of beats.
const FIRST_BY_SHAPE: usize = 4;
const FIRST_BY_RHYTHM: usize = 16;
/// A rebuilt copy's typical beat is at least this like its original's.
const REBUILT_LIKENESS: f32 = 0.99;

struct Part {
    marks: Range<usize>,
    sketch: Sketch,
}

#[derive(Default)]
pub struct History {
    marks: Vec<Mark>,
    parts: Vec<Part>,
    cadences: Cadences,
    liveliness: Vec<u8>,
}

impl History {
    pub fn add(&mut self, fingerprint: Fingerprint) {
        let first = self.marks.len();
        self.marks.extend(fingerprint.marks);
        self.liveliness.extend(fingerprint.liveliness);
        let end = self.marks.len();
        for start in (first..end.saturating_sub(PART_OVERLAP).max(first + 1)).step_by(PART_BEATS - PART_OVERLAP) {
            let marks = start..(start + PART_BEATS).min(end);
            self.cadences.add(self.parts.len() as u32, &self.marks[marks.clone()]);
            self.parts.push(Part { sketch: Sketch::of_past(&Beats::of_past(&self.marks[marks.clone()])), marks });
        }
    }

    pub fn beats(&self) -> usize {
        self.marks.len()
    }

    /// Whether the probe is made of beats that were seen before.
    pub fn holds(&self, suspect: &Suspect) -> bool {
        let like = |at: usize| suspect.sketch_like(&self.parts[at].sketch);
        let by_typical = least((0..self.parts.len()).map(|at| (like(at).1 as f32, at)), SHORTLIST);
        let by_shape =
            least(by_typical.iter().map(|&at| (like(at).0.distance(&self.parts[at].sketch), at)), FIRST_BY_SHAPE);

        let mut votes = vec![0.0; self.parts.len()];
        self.cadences.votes(&suspect.all).for_each(|(at, weight)| votes[at] -= weight);
        let by_rhythm = least(votes.into_iter().zip(0..), FIRST_BY_RHYTHM);

        let marks = |at: &usize| &self.marks[self.parts[*at].marks.clone()];
        let has_twins = |past: Beats| suspect.beats_like(&past).iter().any(|beats| beats.has_twins_in(&past));
        let is_its_source = |past: Beats| suspect.beats_like(&past)[0].likeness(&past).abs() >= REBUILT_LIKENESS;
        let rhythms_first = by_rhythm.first().filter(|at| !by_shape.contains(at));
        let shapes_others = by_shape.iter().filter(|at| !by_rhythm.contains(at));
        by_rhythm.iter().chain(shapes_others).any(|at| rhythm::repeats(&suspect.kept, marks(at)))
            || by_shape.iter().chain(rhythms_first).map(marks).map(Beats::of_past).any(has_twins)
            || (rebuilt::is_too_flat(suspect.liveliness, &self.liveliness)
                && by_typical.iter().take(FIRST_BY_SHAPE).map(marks).map(Beats::of_past).any(is_its_source))
    }
}

/// The positions with the `count` least values, in that order.
fn least(values: impl Iterator<Item = (f32, usize)>, count: usize) -> Vec<usize> {
    let mut values: Vec<(f32, usize)> = values.collect();
    if values.len() > count {
        values.select_nth_unstable_by(count, |a, b| a.0.total_cmp(&b.0));
        values.truncate(count);
    }
    values.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    values.into_iter().map(|(_, at)| at).collect()
}
