//! The quality gate. It is a security control: an artefact that two recordings share is a way in.

use std::ops::{Range, RangeInclusive};

use super::{
    BEAT_CENTRE, Beat, RATE_HZ, Trace, Wave,
    beats::CORE,
    math::{dot, mean, median, quantile, window},
    shape,
};

/// The noise left in a mean beat, relative to its power, below which more beats hardly help.
const CLEAN_MEAN: f32 = 0.0025;
const ENOUGH_BEATS: Range<usize> = 7..16;
/// Any usable recording is enough at this length: a slow or irregular heart may never reach the count.
const ENOUGH_S: f32 = 20.0;
// The gate's limits were set on the `train` splits of CinC 2017, PTB-XL and Heartprint, to refuse most of CinC's noisy
// records and under 2% of its normal ones.

/// The limits that are stricter for an enrolment, on which every later login rests.
struct Limits {
    /// Fewer leave too much noise in their mean.
    fewest_beats: usize,
    least_clarity: f32,
    /// Near 1, a beat's noise has as much power as the beat.
    most_noise: f32,
}
const FOR_A_PROBE: Limits = Limits { fewest_beats: 5, least_clarity: 2.75, most_noise: 0.8 };
const FOR_AN_ENROLMENT: Limits = Limits { fewest_beats: 6, least_clarity: 3.75, most_noise: 0.6 };
/// A beat has the dominant shape if its QRS complex correlates with it this well. In a heart, most beats do.
const ALIKE: f32 = 0.85;
const LEAST_SHARE_ALIKE: f32 = 0.5;
/// Signal that stands this many times above the beats is movement.
const MOST_BURST: f32 = 3.5;
/// With less signal than this, too few beats are put down to its length, and not to noise.
const BRIEF_S: f32 = 5.0;
/// A QRS complex holds most of a beat's steepness, and returns to the level that it left. A beat that does not is blunt.
const LEAST_SHARPNESS: f32 = 0.55;
const MOST_STEP: f32 = 0.5;
/// A blunt beat is seldom a heart's, and often a pulse wave, so it must be far more like one.
const BLUNT_HEARTLIKENESS: f32 = 5.0;
/// Beats a minute. Nobody who stands at a door is outside this.
const HEART_RATES: RangeInclusive<f32> = 20.0..=230.0;
/// A heart's beats differ, and so do its intervals, by more than these. A looped beat's do not.
const LEAST_VARIETY: f32 = 0.004;
const LEAST_JITTER_S: f32 = 0.0005;
/// The clarity that is shown as a quality of one half.
const MIDDLING_CLARITY: f32 = 7.0;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{advice}")]
pub struct PoorSignal {
    pub cause: Flaw,
    pub advice: String,
}

#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Flaw {
    Flat,
    TooFewBeats,
    Noisy,
    NotAHeartbeat,
    Looped,
    /// Two leads hold one signal.
    SameSignal,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Probe,
    Enrolment,
}

impl Purpose {
    fn limits(self) -> Limits {
        if self == Self::Probe { FOR_A_PROBE } else { FOR_AN_ENROLMENT }
    }
}

#[derive(Debug, Clone)]
pub struct Quality {
    /// Seconds of signal that is neither flat nor missing.
    pub live_s: f32,
    pub detected: usize,
    pub kept: usize,
    /// The usual time between beats.
    pub interval_s: f32,
    /// The share of the detections that have the dominant shape.
    pub alike: f32,
    /// The usual power of a beat's noise, relative to the beat's.
    pub noise: f32,
    /// How far the QRS complexes stand above the quiet between them.
    pub contrast: f32,
    /// The height of the signal in its worst fifth, relative to the mean beat's.
    pub burst: f32,
    /// The share of the mean beat's steepness that lies in its QRS complex.
    pub sharpness: f32,
    /// The change of level across the QRS complex, relative to its height.
    pub step: f32,
    /// The usual difference between a beat and the one most like it, relative to its size.
    pub variety: f32,
    /// The usual change from one interval to the next.
    pub jitter_s: f32,
    /// Above zero if the mean beat has the shape of a heart's.
    pub heartlikeness: f32,
}

impl Quality {
    pub(super) fn measure(trace: &Trace, envelope: &[f32], span: &Range<usize>, beats: &[Beat], wave: &Wave) -> Self {
        let kept: Vec<&Beat> = beats.iter().filter(|beat| beat.kept()).collect();
        let intervals: Vec<f32> = beats
            .windows(2)
            .map(|pair| (trace.time_s(pair[1].position) - trace.time_s(pair[0].position)) as f32)
            .collect();
        let height = |part: &[f32]| {
            part.iter().copied().fold(f32::MIN, f32::max) - part.iter().copied().fold(f32::MAX, f32::min)
        };
        let qrs_height = height(&wave[BEAT_CENTRE - 20..BEAT_CENTRE + 20]).max(1e-20);
        let steepness = |span: Range<usize>| wave[span].windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum::<f32>();
        let level = |from: usize| mean(&wave[from..from + 8]);
        let peak = |beat: &&Beat| envelope[(beat.position as usize).min(envelope.len() - 1)];
        let quality = Self {
            heartlikeness: 0.0,
            live_s: trace.duration_s() as f32,
            detected: beats.len(),
            kept: kept.len(),
            interval_s: median(intervals.iter().copied()),
            alike: beats.iter().filter(|beat| beat.likeness >= ALIKE).count() as f32 / beats.len().max(1) as f32,
            noise: median(kept.iter().map(|beat| beat.residual)),
            contrast: median(kept.iter().map(peak))
                / quantile(envelope[span.clone()].iter().step_by(4).copied(), 0.3).max(1e-20),
            burst: quantile(trace.samples[span.clone()].chunks(RATE_HZ as usize).map(height), 0.8)
                / height(&wave[CORE]).max(qrs_height),
            sharpness: steepness(BEAT_CENTRE - 16..BEAT_CENTRE + 16) / steepness(CORE).max(1e-20),
            step: (level(BEAT_CENTRE + 12) - level(BEAT_CENTRE - 20)).abs() / qrs_height,
            variety: variety(&trace.samples, &kept),
            jitter_s: median(intervals.windows(2).map(|pair| (pair[1] - pair[0]).abs())),
        };
        Self { heartlikeness: shape::heartlikeness(shape::describe(wave, &quality)), ..quality }
    }

    /// How plainly beats stand out from everything else.
    pub(super) fn clarity(&self) -> f32 {
        self.contrast * self.alike * self.alike / self.burst.max(1.0).sqrt()
    }

    /// From 0 to 1. A probe needs 0.28 and an enrolment 0.35; a clean recording has over 0.7.
    pub fn score(&self) -> f32 {
        self.clarity() / (self.clarity() + MIDDLING_CLARITY)
    }

    pub fn heart_rate(&self) -> f32 {
        60.0 / self.interval_s
    }

    /// Ranks stretches and channels: any that passes the gate comes before all that do not.
    pub(super) fn merit(&self) -> f32 {
        let passed =
            [Purpose::Probe, Purpose::Enrolment].iter().filter(|purpose| self.check(**purpose).is_ok()).count();
        2.0 * passed as f32 + self.score() * self.kept as f32 / (self.kept as f32 + 5.0)
    }

    pub(super) fn is_noisy(&self, purpose: Purpose) -> bool {
        let Limits { least_clarity, most_noise, .. } = purpose.limits();
        self.alike < LEAST_SHARE_ALIKE
            || self.noise > most_noise
            || self.burst > MOST_BURST
            || self.clarity() < least_clarity
    }

    /// The power of the noise that is left in the mean beat, relative to the beat's.
    pub fn noise_of_the_mean(&self) -> f32 {
        self.noise / self.kept.max(1) as f32
    }

    /// How many beats as noisy as these it takes for their mean to be clean.
    pub fn beats_needed(&self) -> usize {
        ((self.noise / CLEAN_MEAN).ceil() as usize).clamp(ENOUGH_BEATS.start, ENOUGH_BEATS.end)
    }

    /// Whether recording for longer would gain little.
    pub fn is_enough(&self) -> bool {
        self.check(Purpose::Probe).is_ok() && (self.kept >= self.beats_needed() || self.live_s >= ENOUGH_S)
    }

    pub fn check(&self, purpose: Purpose) -> Result<(), PoorSignal> {
        let refuse = |cause, advice: String| Err(PoorSignal { cause, advice });
        let beats = purpose.limits().fewest_beats;
        let task = if purpose == Purpose::Enrolment { " for enrolment" } else { "" };
        let Self { live_s, kept, .. } = *self;
        if live_s == 0.0 {
            return refuse(
                Flaw::Flat,
                format!(
                    "The signal is flat or too brief: 0 of {beats} beats were found. \
                 Touch both electrodes, and record for at least 10 seconds."
                ),
            );
        }
        let noisy = self.is_noisy(purpose);
        if kept < beats && (live_s < BRIEF_S || self.detected < beats || !noisy) {
            return refuse(
                Flaw::TooFewBeats,
                format!(
                    "Only {kept} of {beats} beats needed{task} were found in {live_s:.1} s of signal. \
                 Hold still, and record for at least 10 seconds."
                ),
            );
        }
        if noisy {
            return refuse(
                Flaw::Noisy,
                format!(
                    "The signal is too noisy{task}: no steady heartbeat stands out. \
                 Hold still with relaxed arms, keep a light, firm contact, and try again."
                ),
            );
        }
        let is_blunt = self.sharpness < LEAST_SHARPNESS || self.step > MOST_STEP;
        if self.heartlikeness <= if is_blunt { BLUNT_HEARTLIKENESS } else { 0.0 }
            || !HEART_RATES.contains(&self.heart_rate())
        {
            return refuse(
                Flaw::NotAHeartbeat,
                "The signal repeats, but not in the shape or at the rate of a heartbeat. \
                 Check the electrodes and the sample rate, hold still, and try again."
                    .into(),
            );
        }
        if self.variety < LEAST_VARIETY || self.jitter_s < LEAST_JITTER_S {
            return refuse(
                Flaw::Looped,
                "The beats repeat exactly, which no heart does. Make a new recording from the sensor.".into(),
            );
        }
        Ok(())
    }
}

fn variety(signal: &[f32], kept: &[&Beat]) -> f32 {
    let waves: Vec<[f32; 64]> = kept.iter().map(|beat| window(signal, beat.position + 8.0)).collect();
    let size = median(kept.iter().map(|beat| {
        let qrs: [f32; 32] = window(signal, beat.position - 16.0);
        dot(&qrs, &qrs)
    }));
    let nearest = |(at, wave): (usize, &[f32; 64])| {
        let others = waves.iter().enumerate().filter(|(other, _)| *other != at);
        let distance = |other: &[f32; 64]| {
            let difference: [f32; 64] = std::array::from_fn(|i| wave[i] - other[i]);
            dot(&difference, &difference)
        };
        others.map(|(_, other)| distance(other)).fold(f32::MAX, f32::min)
    };
    (median(waves.iter().enumerate().map(nearest)) / size.max(1e-20)).sqrt()
}
