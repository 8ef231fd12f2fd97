//! Tells a copy of a recording from a new one by the same person.
//!
//! Two things never repeat: the exact rhythm, and how each beat differs from the mean one. Both outlast
//! scaling, inversion, cropping, resampling and a change of format. The rhythm finds where two
//! recordings could overlap, at any stretch of up to 12%, and the differences then confirm it.

use super::{
    Analysis, RATE_HZ,
    beats::line_up,
    math::{dot, mean, normalise, remove_mean, window},
};

/// Each beat is kept as its level in this many spans of 50 ms, from 0.25 s before its QRS complex.
const BINS: usize = 14;
const BIN_LEN: usize = 10;
const BEAT_BYTES: usize = 4 + 2 * BINS;
/// Levels are stored in these parts of the mean beat's peak.
const LEVELS: f32 = 4096.0;
/// Times are stored in these parts of a second; they wrap after a day and more, which only breaks one interval.
const TICKS: f64 = 20_000.0;
/// Beats that are lined up together in a long recording.
const BEATS_A_BLOCK: usize = 32;

const MAX_STRETCH: f32 = 0.12;
/// How far a beat of a copy may be from where the rhythm puts it.
const TOLERANCE_S: f32 = 0.004;
const FEWEST_BEATS: usize = 4;
/// About how many of a beat's levels vary independently.
const FREEDOM_A_BEAT: f32 = 6.0;
/// On the training splits, pairs of distinct recordings pass 11 once in 100,000,
/// and 99% of cropped, stretched, resampled or noised copies pass 25.
const LEAST_EVIDENCE: f32 = 15.0;

struct Mark {
    tick: u32,
    levels: [i16; BINS],
}

impl Mark {
    fn seconds_to(&self, later: &Self) -> f32 {
        later.tick.wrapping_sub(self.tick) as i32 as f32 / TICKS as f32
    }
}

pub struct Fingerprint(Vec<Mark>);

impl Fingerprint {
    /// Of the beats that a decision rests on.
    pub fn of_stretch(analysis: &Analysis) -> Self {
        Self::new(analysis, analysis.stretch.beats.iter().filter(|beat| beat.kept()).map(|beat| beat.position))
    }

    /// Of every beat, so that no other part of a long recording can be used later.
    pub fn of_whole(analysis: &Analysis) -> Self {
        if analysis.stretch.span.len() == analysis.trace.samples.len() {
            return Self::new(analysis, analysis.stretch.beats.iter().map(|beat| beat.position));
        }
        let blocks = analysis.detections.chunks(BEATS_A_BLOCK).flat_map(|block| line_up(&analysis.trace, block));
        Self::new(analysis, blocks.map(|beat| beat.position))
    }

    fn new(analysis: &Analysis, positions: impl Iterator<Item = f64>) -> Self {
        let scale = LEVELS / analysis.stretch.mean.iter().fold(1e-20, |peak: f32, x| peak.max(x.abs()));
        let mark = |position: f64| {
            let wave: [f32; BINS * BIN_LEN] = window(&analysis.trace.samples, position - 0.25 * RATE_HZ);
            Mark {
                tick: (analysis.trace.time_s(position) * TICKS) as i64 as u32,
                levels: std::array::from_fn(|bin| (mean(&wave[bin * BIN_LEN..][..BIN_LEN]) * scale) as i16),
            }
        };
        Self(positions.map(mark).collect())
    }

    /// The stored form: for each beat, its time as a little-endian u32 and its levels as i16s.
    pub fn to_bytes(&self) -> Vec<u8> {
        let bytes =
            |mark: &Mark| mark.tick.to_le_bytes().into_iter().chain(mark.levels.into_iter().flat_map(i16::to_le_bytes));
        self.0.iter().flat_map(bytes).collect()
    }

    pub fn from_bytes(bytes: &[u8]) -> Self {
        let mark = |bytes: &[u8; BEAT_BYTES]| Mark {
            tick: u32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]),
            levels: std::array::from_fn(|bin| i16::from_le_bytes([bytes[4 + 2 * bin], bytes[5 + 2 * bin]])),
        };
        Self(bytes.as_chunks().0.iter().map(mark).collect())
    }

    /// Whether some of these beats are also in `past`.
    pub fn repeats(&self, past: &Self) -> bool {
        let mut pairs = Vec::new();
        // Any two beats can anchor the overlap, since an edit may have spoilt the others.
        for ours in (FEWEST_BEATS..=self.0.len()).map(|length| &self.0[self.0.len() - length..]) {
            let interval = ours[0].seconds_to(&ours[1]);
            for theirs in (FEWEST_BEATS..=past.0.len()).map(|length| &past.0[past.0.len() - length..]) {
                // Between two of our kept beats, the past may hold some that were dropped.
                let stretches = theirs[1..].iter().take(4).map(|next| theirs[0].seconds_to(next) / interval);
                for stretch in stretches
                    .take_while(|stretch| *stretch <= 1.0 + MAX_STRETCH)
                    .filter(|stretch| *stretch >= 1.0 - MAX_STRETCH)
                {
                    follow(ours, theirs, stretch, &mut pairs);
                    // Breathing alone makes one person's recordings a little alike, by about one for each beat.
                    let evidence = || rhythm_evidence(&pairs) + shape_evidence(&pairs) - pairs.len() as f32;
                    if pairs.len() >= FEWEST_BEATS && evidence() >= LEAST_EVIDENCE {
                        return true;
                    }
                }
            }
        }
        false
    }
}

/// Pairs off the beats that fall at the same times, from the first of each, refining the stretch as it goes.
fn follow<'a>(ours: &'a [Mark], theirs: &'a [Mark], mut stretch: f32, pairs: &mut Vec<(&'a Mark, &'a Mark)>) {
    pairs.clear();
    let mut last = (&ours[0], &theirs[0]);
    let mut others = theirs.iter().peekable();
    let mut misses = 0;
    for mark in ours {
        let expected = last.0.seconds_to(mark) * stretch;
        while others.next_if(|other| last.1.seconds_to(other) < expected - TOLERANCE_S).is_some() {}
        if let Some(other) = others.next_if(|other| last.1.seconds_to(other) <= expected + TOLERANCE_S) {
            last = (mark, other);
            pairs.push(last);
            if pairs.len() > 2 {
                stretch = theirs[0].seconds_to(other) / ours[0].seconds_to(mark);
            }
        } else {
            misses += 1;
            if misses > pairs.len() / 3 {
                return;
            }
        }
    }
}

/// The log of the odds against two rhythms agreeing so closely by chance.
fn rhythm_evidence(pairs: &[(&Mark, &Mark)]) -> f32 {
    let intervals: Vec<(f32, f32)> =
        pairs.windows(2).map(|two| (two[0].0.seconds_to(two[1].0), two[0].1.seconds_to(two[1].1))).collect();
    let stretch = intervals.iter().map(|pair| pair.1).sum::<f32>() / intervals.iter().map(|pair| pair.0).sum::<f32>();
    let free = (intervals.len() - 1) as f32;
    let error = (intervals.iter().map(|(ours, theirs)| (ours * stretch - theirs).powi(2)).sum::<f32>() / free).sqrt();
    // A steady heart, or a paced one, agrees with itself on any day: only the unforeseeable part counts.
    let surprise = intervals.windows(2).map(|two| (two[1].0 - two[0].0).abs().min(0.05)).sum::<f32>() / free;
    free * (surprise / (error + 0.0005)).ln().max(0.0)
}

/// The same for the way in which the paired beats differ from their means.
fn shape_evidence(pairs: &[(&Mark, &Mark)]) -> f32 {
    let ours = differences(pairs.iter().map(|pair| pair.0));
    let theirs = differences(pairs.iter().map(|pair| pair.1));
    let correlation = ours.iter().zip(&theirs).map(|(a, b)| dot(a, b)).sum::<f32>() / pairs.len() as f32;
    -FREEDOM_A_BEAT * (pairs.len() - 1) as f32 * (1.0 - correlation.powi(2)).max(0.01).ln() / 2.0
}

/// The steps between each beat's levels, less the mean beat's, at unit length so that no one artefact decides.
fn differences<'a>(marks: impl ExactSizeIterator<Item = &'a Mark>) -> Vec<[f32; BINS - 1]> {
    let count = marks.len() as f32;
    let step = |mark: &Mark| std::array::from_fn(|bin| f32::from(mark.levels[bin + 1]) - f32::from(mark.levels[bin]));
    let mut steps: Vec<[f32; BINS - 1]> = marks.map(step).collect();
    for bin in 0..BINS - 1 {
        let mean = steps.iter().map(|step| step[bin]).sum::<f32>() / count;
        let spread = (steps.iter().map(|step| (step[bin] - mean).powi(2)).sum::<f32>() / count).sqrt().max(0.5);
        steps.iter_mut().for_each(|step| step[bin] = (step[bin] - mean) / spread);
    }
    for step in &mut steps {
        remove_mean(step);
        normalise(step);
    }
    steps
}
