//! A probe, made ready to be looked for among past recordings, at whatever rate it was stated.

use std::{array::from_fn, sync::OnceLock};

use super::{
    BIN_LEN, BINS, LEAD_S, Mark, marks, rebuilt,
    single_beats::{Beats, Steps, typical},
    sketch::{Code, Sketch},
};
use crate::signal::{
    Analysis, RATE_HZ,
    math::{argmax, dot},
};

/// It is also read at other tempos, as if its rate had been misstated: by this many steps either way, which is 28%.
const AS_STATED: usize = 20;
const TEMPOS: usize = 2 * AS_STATED + 1;
const TEMPO_STEP: f64 = 1.0125;

pub struct ReplayQuery {
    /// The beats of the stretch that is judged, and those of them that the decision rests on.
    pub(super) all: Vec<Mark>,
    pub(super) kept: Vec<Mark>,
    pub(super) liveliness: u8,
    signal: Summed,
    /// Its typical beat at each tempo, and the same as codes: upside down, and upright.
    typicals: [Steps; TEMPOS],
    codes: [[Code; TEMPOS]; 2],
    /// Its sketches, in the same order. Few are ever wanted, so each is made at first use.
    sketches: [OnceLock<Box<[Sketch; 2]>>; TEMPOS],
}

/// One way to read a probe.
#[derive(Clone, Copy)]
pub(super) struct Pose {
    tempo: u8,
    is_upright: bool,
}

/// The signal around the kept beats, in a form that gives its sum over any span.
struct Summed {
    /// Each sample, after the sum of those before it.
    sums: Vec<[f32; 2]>,
    positions: Vec<f32>,
}

impl Summed {
    fn new(analysis: &Analysis) -> Self {
        let (span, margin) = (&analysis.stretch.span, RATE_HZ as usize);
        let first = span.start.saturating_sub(margin);
        let samples = &analysis.trace.samples[first..(span.end + margin).min(analysis.trace.samples.len())];
        let (mut sums, mut sum) = (vec![[0.0; 2]; samples.len()], 0.0);
        for (pair, sample) in sums.iter_mut().zip(samples) {
            *pair = [sum, *sample];
            sum += sample;
        }
        let kept = analysis.stretch.beats.iter().filter(|beat| beat.kept());
        Self { sums, positions: kept.map(|beat| (beat.position - first as f64) as f32).collect() }
    }

    /// Each beat's levels, at one tempo.
    fn levels(&self, tempo: usize) -> impl Iterator<Item = [f32; BINS]> {
        let factor = TEMPO_STEP.powi(tempo as i32 - AS_STATED as i32);
        let edges: [f32; BINS + 1] =
            from_fn(|bin| (0.5 + factor * ((bin * BIN_LEN) as f64 - LEAD_S * RATE_HZ - 0.5)) as f32);
        let count = self.sums.len() as i32;
        self.positions.iter().map(move |position| {
            let mut totals = [0.0; BINS + 1];
            for (total, edge) in totals.iter_mut().zip(edges) {
                let end = (position + edge).max(0.0).min(count as f32);
                let at = (end as i32).min(count - 1);
                let [before, sample] = self.sums[at as usize];
                *total = before + (end - at as f32) * sample;
            }
            from_fn(|bin| totals[bin + 1] - totals[bin])
        })
    }
}

impl ReplayQuery {
    pub fn new(analysis: &Analysis) -> Self {
        let signal = Summed::new(analysis);
        let typicals: [Steps; TEMPOS] = from_fn(|tempo| typical(signal.levels(tempo)));
        let upright = typicals.map(Code::of_typical);
        let all = marks(analysis, analysis.stretch.beats.iter().map(|beat| beat.position));
        let kept = all.iter().zip(&analysis.stretch.beats).filter(|(_, beat)| beat.kept());
        Self {
            kept: kept.map(|(mark, _)| mark.clone()).collect(),
            all,
            liveliness: rebuilt::liveliness(analysis),
            signal,
            typicals,
            codes: [upright.map(|code| code.inverted()), upright],
            sketches: from_fn(|_| OnceLock::new()),
        }
    }

    fn beats(&self, tempo: usize) -> Beats {
        Beats::new(self.signal.levels(tempo))
    }

    /// The pose in which its typical beat is most like that of `past`, and how far from it that is.
    #[inline]
    pub(super) fn pose_like(&self, past: &Sketch) -> (Pose, u32) {
        let [inverted, upright] = &self.codes;
        let is_upright = upright[AS_STATED].distance(&past.typical) <= inverted[AS_STATED].distance(&past.typical);
        let codes = &self.codes[usize::from(is_upright)];
        // The tempo is in the low bits, so that one comparison finds both.
        let ranked = |at: usize| codes[at].distance(&past.typical) << 8 | at as u32;
        let coarse = (0..TEMPOS / 4).fold(u32::MAX, |best, at| best.min(ranked(2 + 4 * at)));
        let around = usize::from(coarse as u8);
        let fine =
            [around - 2, around - 1, around + 1, around + 2].into_iter().fold(coarse, |best, at| best.min(ranked(at)));
        (Pose { tempo: fine as u8, is_upright }, fine >> 8)
    }

    pub(super) fn sketch(&self, pose: Pose) -> &Sketch {
        let both = || {
            let upright = Sketch::of_probe(&self.beats(pose.tempo.into()));
            Box::new([upright.inverted(), upright])
        };
        &self.sketches[usize::from(pose.tempo)].get_or_init(both)[usize::from(pose.is_upright)]
    }

    /// The tempo at which its typical beat is most like that of `past`, either way up, and how like.
    pub(super) fn tempo_like(&self, past: &Beats) -> (usize, f32) {
        let likenesses = self.typicals.each_ref().map(|typical| dot(typical, &past.typical).abs());
        let likest = argmax(likenesses);
        (likest, likenesses[likest])
    }

    /// At the tempo that is most like `past`, or as it was stated.
    pub(super) fn has_copies_in(&self, past: &Beats) -> bool {
        let (likest, _) = self.tempo_like(past);
        self.beats(likest).has_copies_in(past) || (likest != AS_STATED && self.beats(AS_STATED).has_copies_in(past))
    }
}
