//! From a recording to its beats, its mean beat and a verdict on its quality.

mod beats;
mod choose;
mod detect;
mod filter;
pub mod fingerprint;
mod leads;
mod live;
pub mod math;
mod quality;
mod resample;
pub mod shape;
mod t_waves;
#[cfg(test)]
mod tests;
mod trace;

use std::ops::Range;

pub use beats::{BEAT_CENTRE, BEAT_LEN, Beat, Wave, mean_wave, wave_at};
pub use choose::{Inspected, inspect};
pub use filter::{BUTTERWORTH_2, Biquad, one_way, zero_phase};
pub use leads::{Lead, Leads};
pub use live::{Advice, Live, Progress};
pub use quality::{Flaw, PoorSignal, Purpose, Quality};
pub use resample::resample;
pub use trace::{BAND_HZ, MAINS_HZ, Trace};

use crate::formats::Recording;

/// The rate at which all beats are cut.
pub const RATE_HZ: f64 = 200.0;
/// A recording up to this long is used whole. Of a longer one, the best stretch is used.
const WHOLE_S: f64 = 32.0;
const STRETCH_S: f64 = 20.0;
/// Where that is too noisy, a shorter stretch may stand in. It must be plainly clean, since among
/// many short stretches of noise some scrape through by chance.
const SHORT_STRETCH_S: f64 = 8.0;
const SHORT_STRETCH_CLARITY: f32 = 10.0;

pub struct Analysis {
    pub trace: Trace,
    /// Every QRS complex that was found, in samples of the trace.
    pub detections: Vec<usize>,
    pub stretch: Stretch,
}

/// The part of a trace on which a decision rests.
pub struct Stretch {
    pub span: Range<usize>,
    pub beats: Vec<Beat>,
    /// The mean of the kept beats, upright.
    pub mean: Wave,
    /// -1 if the recording was upside down, else 1.
    pub polarity: f32,
    pub quality: Quality,
}

/// Never fails: what is wrong with a recording is in its [`Quality`].
pub fn analyse(recording: &Recording) -> Analysis {
    let trace = Trace::new(recording);
    let (envelope, mut detections) = (envelope(&trace), Vec::new());
    for piece in &trace.pieces {
        let found = detect::qrs_positions(&envelope[piece.span.clone()]);
        let found = t_waves::correct(&trace.samples[piece.span.clone()], &found);
        detections.extend(found.iter().map(|at| at + piece.span.start));
    }
    let stretch_at = |span: Range<usize>| {
        let inside = detections.partition_point(|at| *at < span.start)..detections.partition_point(|at| *at < span.end);
        Stretch::new(&trace, &envelope, span, &detections[inside])
    };
    let length = trace.samples.len();
    let width = if trace.duration_s() <= WHOLE_S { length } else { (STRETCH_S * RATE_HZ) as usize };
    let best_of = |width: usize| {
        let others = (0..length - width).step_by((width / 2).max(1)).map(|start| stretch_at(start..start + width));
        others.fold(stretch_at(length - width..length), |best, other| {
            if other.quality.merit() > best.quality.merit() { other } else { best }
        })
    };
    let mut stretch = best_of(width);
    if stretch.quality.clarity() < SHORT_STRETCH_CLARITY && stretch.quality.check(Purpose::Probe).is_err() {
        let part = best_of(length.min((SHORT_STRETCH_S * RATE_HZ) as usize));
        if part.quality.clarity() >= SHORT_STRETCH_CLARITY && part.quality.check(Purpose::Probe).is_ok() {
            stretch = part;
        }
    }
    Analysis { trace, detections, stretch }
}

fn envelope(trace: &Trace) -> Vec<f32> {
    let mut envelope = Vec::with_capacity(trace.samples.len());
    trace.pieces.iter().for_each(|piece| envelope.extend(detect::envelope(&trace.samples[piece.span.clone()])));
    envelope
}

impl Analysis {
    /// Another lead of the same recording, over the same stretch and at the same beats.
    fn of_another_lead(&self, recording: &Recording) -> Self {
        if self.trace.samples.is_empty() {
            return analyse(recording);
        }
        let trace = Trace::new(recording);
        let there = |at: &usize| trace.position_at(self.trace.time_s(*at as f64)).ok();
        let detections: Vec<usize> = self.detections.iter().filter_map(there).collect();
        let [start, end] = self.stretch_s().map(|time_s| trace.position_at(time_s).unwrap_or_else(|next| next));
        let inside: Vec<usize> = detections.iter().copied().filter(|at| (start..end).contains(at)).collect();
        let stretch = Stretch::new(&trace, &envelope(&trace), start..end, &inside);
        Self { trace, detections, stretch }
    }

    fn is_judged_whole(&self) -> bool {
        self.stretch.span.len() == self.trace.samples.len()
    }

    /// When the stretch begins and ends in the recording. The trace must not be empty.
    pub fn stretch_s(&self) -> [f64; 2] {
        let span = &self.stretch.span;
        [self.trace.time_s(span.start as f64), self.trace.time_s(span.end as f64 - 1.0) + 1.0 / RATE_HZ]
    }

    /// The standard deviation of the mean beat from its P wave to its T wave, in the recording's own unit.
    pub fn amplitude(&self) -> f64 {
        let mut core = self.stretch.mean[beats::CORE].to_vec();
        math::remove_mean(&mut core);
        f64::from(math::root_mean_square(&core)) * self.trace.scale
    }
}

impl Stretch {
    fn new(trace: &Trace, envelope: &[f32], span: Range<usize>, detections: &[usize]) -> Self {
        let beats = beats::line_up(trace, detections);
        let mean = mean_wave(&trace.samples, &beats);
        let polarity = polarity(&mean);
        let mean = mean.map(|x| x * polarity);
        let quality = Quality::measure(trace, envelope, &span, &beats, &mean);
        Self { span, beats, mean, polarity, quality }
    }
}

/// Which way up a beat is, from its level in 16 spans between the P and the T wave. The weights are a
/// logistic fit to the training people of PTB-XL and Heartprint, whose electrodes were not swapped.
/// It turns 1% of them over; going by the taller of the R and S waves turns 4% over.
fn polarity(wave: &Wave) -> f32 {
    const EDGES: [usize; 17] = [52, 62, 68, 74, 80, 86, 90, 93, 96, 99, 102, 106, 112, 124, 136, 148, 160];
    const WEIGHTS: [f32; 16] =
        [-0.16, 0.34, 0.17, -0.67, -0.85, -0.19, 0.33, 0.88, 0.73, -0.48, -0.29, -0.21, -0.49, -0.1, 0.67, -0.1];
    let level = math::mean(&wave[EDGES[0]..EDGES[16]]);
    let vote = |(edges, weight): (&[usize], f32)| weight * (math::mean(&wave[edges[0]..edges[1]]) - level);
    EDGES.windows(2).zip(WEIGHTS).map(vote).sum::<f32>().signum()
}
