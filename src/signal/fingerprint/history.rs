//! All of one user's past recordings, and the search among them for one that a probe copies.
//!
//! Every one is ranked, cheaply, by its rhythm and by its shape. Only the first few are then looked at closely.

use std::ops::Range;

use super::{Fingerprint, Mark, ReplayQuery, cadence::Cadences, rebuilt, rhythm, single_beats::Beats, sketch::Sketch};
use crate::signal::math::least;

/// A long recording is searched in parts of this many beats, which overlap.
const PART_BEATS: usize = 40;
const PART_OVERLAP: usize = 12;
/// How many parts, of those with the likest typical beat, are ranked by their single beats.
const SHORTLIST: usize = 512;
/// How many of the first parts by shape are looked at for copies, and how many by rhythm for a run of beats.
const FIRST_BY_SHAPE: usize = 4;
const FIRST_BY_RHYTHM: usize = 16;
/// A rebuilt copy's typical beat is at least this like its original's.
const REBUILT_LIKENESS: f32 = 0.99;

/// Each has a module of its name.
#[derive(Clone, Copy, PartialEq, Debug, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Detector {
    Rhythm,
    SingleBeats,
    Rebuilt,
}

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
    /// Takes a recording's stored fingerprint. Each of its leads counts as a recording of its own.
    pub fn add(&mut self, stored: &[u8]) {
        Fingerprint::leads_from_bytes(stored).into_iter().for_each(|lead| self.add_lead(lead));
    }

    fn add_lead(&mut self, fingerprint: Fingerprint) {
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

    /// The first detector that finds the probe to be made of beats that were seen before.
    pub fn find_replay(&self, query: &ReplayQuery) -> Option<Detector> {
        let likest = self.parts.iter().enumerate().map(|(at, part)| {
            let (pose, unlikeness) = query.pose_like(&part.sketch);
            ((at, pose), unlikeness as f32)
        });
        let shortlist = least(likest, SHORTLIST);
        let by_typical = shortlist.iter().map(|((at, _), _)| at);
        let by_shape = first(
            shortlist.iter().map(|&((at, pose), _)| (at, query.sketch(pose).distance(&self.parts[at].sketch))),
            FIRST_BY_SHAPE,
        );

        let mut votes = vec![0.0; self.parts.len()];
        self.cadences.votes(&query.all).for_each(|(at, weight)| votes[at] -= weight);
        let by_rhythm = first(votes.into_iter().enumerate(), FIRST_BY_RHYTHM);

        let marks = |at: &usize| &self.marks[self.parts[*at].marks.clone()];
        let has_copies = |past: Beats| query.has_copies_in(&past);
        let is_its_source = |past: Beats| query.tempo_like(&past).1 >= REBUILT_LIKENESS;
        let rhythms_first = by_rhythm.first().filter(|at| !by_shape.contains(at));
        let shapes_others = by_shape.iter().filter(|at| !by_rhythm.contains(at));
        if by_rhythm.iter().chain(shapes_others).any(|at| rhythm::repeats(&query.kept, marks(at))) {
            return Some(Detector::Rhythm);
        }
        if by_shape.iter().chain(rhythms_first).map(marks).map(Beats::of_past).any(has_copies) {
            return Some(Detector::SingleBeats);
        }
        let is_rebuilt = rebuilt::is_too_flat(query.liveliness, &self.liveliness)
            && by_typical.take(FIRST_BY_SHAPE).map(marks).map(Beats::of_past).any(is_its_source);
        is_rebuilt.then_some(Detector::Rebuilt)
    }
}

/// The positions with the `count` least values, in that order.
fn first(values: impl Iterator<Item = (usize, f32)>, count: usize) -> Vec<usize> {
    least(values, count).into_iter().map(|(at, _)| at).collect()
}
