//! Ways in which someone might disguise a recording that they have intercepted.

use rand::{Rng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::signal::{
    Lead,
    math::{dot, mean, median},
    resample,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Edit {
    InvertedAndScaled,
    CroppedTo8Seconds,
    NoisedAt20Db,
    ResampledTo130Hz,
    RetimedByUpTo5Percent,
    AllOfThose,
    Shuffled,
    Respaced,
    RateStated14PercentHigh,
    RateStated13PercentLow,
    ShuffledAndStated10PercentHigh,
    Rebuilt,
}

impl Edit {
    /// The copy's samples, and the rate that is stated for them.
    pub fn apply(self, original: &Lead, rng: &mut ChaCha8Rng) -> (Vec<f32>, f64) {
        let (mut samples, mut hz) = (original.recording.samples().to_vec(), original.recording.rate().hz());
        let trace = &original.analysis.trace;
        let size = (dot(&trace.samples, &trace.samples) / trace.samples.len() as f32).sqrt() * trace.scale as f32;
        let does = |edit: Self| self == edit || self == Self::AllOfThose;
        if does(Self::InvertedAndScaled) {
            samples.iter_mut().for_each(|x| *x = 9.0 - *x);
        }
        if does(Self::CroppedTo8Seconds) {
            let length = ((8.0 * hz) as usize).min(samples.len());
            samples = samples[rng.random_range(0..=samples.len() - length)..][..length].into();
        }
        if does(Self::NoisedAt20Db) {
            samples.iter_mut().for_each(|x| *x += 0.1 * size * rng.sample::<f32, _>(StandardNormal));
        }
        if does(Self::ResampledTo130Hz) {
            (samples, hz) = (resample(&samples, hz, 130.0), 130.0);
        }
        if does(Self::RetimedByUpTo5Percent) {
            hz *= rng.random_range(0.95..1.05);
        }
        match self {
            Self::Shuffled => (shuffled(original, rng), hz),
            Self::Respaced => (respaced(original, rng), hz),
            Self::RateStated14PercentHigh => (samples, 1.14 * hz),
            Self::RateStated13PercentLow => (samples, 0.87 * hz),
            Self::ShuffledAndStated10PercentHigh => (shuffled(original, rng), 1.1 * hz),
            Self::Rebuilt => (rebuilt(original, rng), hz),

            _ => (samples.iter().map(|x| x * 7.0).collect(), hz),
        }
    }
}

/// The recording's whole beats, each from a little over a third of an interval before its QRS complex.
fn beats(original: &Lead) -> Vec<&[f32]> {
    let (analysis, hz) = (&original.analysis, original.recording.rate().hz());
    let lead_s = 0.36 * f64::from(analysis.stretch.quality.interval_s);
    let starts = analysis.stretch.beats.iter().map(|beat| (analysis.trace.time_s(beat.position) - lead_s) * hz);
    let starts: Vec<usize> = starts.filter(|start| *start >= 0.0).map(|start| start as usize).collect();
    starts.windows(2).map(|pair| &original.recording.samples()[pair[0]..pair[1]]).collect()
}

/// End to end, with no step between them.
fn joined<B: AsRef<[f32]>>(beats: impl IntoIterator<Item = B>) -> Vec<f32> {
    let mut samples = vec![0.0; 3];
    for beat in beats {
        let shift = mean(&samples[samples.len() - 3..]) - mean(&beat.as_ref()[..3]);
        samples.extend(beat.as_ref().iter().map(|sample| sample + shift));
    }
    samples
}

/// With its last 120 ms made longer or shorter by about 25 ms.
fn resized(beat: &[f32], hz: f64, rng: &mut ChaCha8Rng) -> Vec<f32> {
    let (kept, tail) = beat.split_at(beat.len().saturating_sub((0.12 * hz) as usize));
    let length = (tail.len() as f64 + 0.025 * hz * rng.sample::<f64, _>(StandardNormal)).max(2.0) as usize;
    kept.iter().copied().chain((0..length).map(|at| tail[at * tail.len() / length])).collect()
}

fn shuffled(original: &Lead, rng: &mut ChaCha8Rng) -> Vec<f32> {
    let mut beats = beats(original);
    beats.shuffle(rng);
    joined(beats)
}

fn respaced(original: &Lead, rng: &mut ChaCha8Rng) -> Vec<f32> {
    joined(beats(original).into_iter().map(|beat| resized(beat, original.recording.rate().hz(), rng)))
}

/// Sixteen of its median beat, with fresh noise.
fn rebuilt(original: &Lead, rng: &mut ChaCha8Rng) -> Vec<f32> {
    let (beats, hz) = (beats(original), original.recording.rate().hz());
    let levels: Vec<f32> = beats.iter().map(|beat| mean(beat)).collect();
    let at = |at: usize| median(beats.iter().zip(&levels).filter_map(|(beat, level)| Some(beat.get(at)? - level)));
    let typical: Vec<f32> =
        (0..median(beats.iter().map(|beat| beat.len() as f32)).max(hz as f32 / 4.0) as usize).map(at).collect();
    let height = typical.iter().copied().fold(f32::MIN, f32::max) - typical.iter().copied().fold(f32::MAX, f32::min);
    let samples = joined((0..16).map(|_| resized(&typical, hz, rng)));
    samples.into_iter().map(|sample| sample + 0.02 * height * rng.sample::<f32, _>(StandardNormal)).collect()
}
