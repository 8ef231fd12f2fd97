//! Finds a run of a past recording's beats, still in their order and spacing, through much added noise.
//!
//! The rhythm finds where two recordings could overlap, with one played up to 12% faster or slower. How each beat differs from
//! the mean one then confirms it.

use super::{BINS, Mark};
use crate::signal::math::{dot, normalise, remove_mean};

const MOST_TEMPO_CHANGE: f32 = 0.12;
/// How far a beat of a copy may be from where the rhythm puts it.
const TOLERANCE_S: f32 = 0.004;
const FEWEST_BEATS: usize = 4;
/// About how many of a beat's levels vary independently.
const FREEDOM_A_BEAT: f32 = 6.0;
/// On the training splits, pairs of distinct recordings pass 11 once in 100,000,
/// and 99% of cropped, retimed, resampled or noised copies pass 25.
const LEAST_EVIDENCE: f32 = 18.0;

/// Whether a run of the probe's beats is also in `past`.
pub fn repeats(probe: &[Mark], past: &[Mark]) -> bool {
    let mut pairs = Vec::new();
    // Any two beats can anchor the overlap, since an edit may have spoilt the others.
    for ours in (FEWEST_BEATS..=probe.len()).map(|length| &probe[probe.len() - length..]) {
        let interval = ours[0].seconds_to(&ours[1]);
        for theirs in (FEWEST_BEATS..=past.len()).map(|length| &past[past.len() - length..]) {
            // Between two of our kept beats, the past may hold some that were dropped.
            let tempos = theirs[1..].iter().take(4).map(|next| theirs[0].seconds_to(next) / interval);
            for tempo in tempos
                .take_while(|tempo| *tempo <= 1.0 + MOST_TEMPO_CHANGE)
                .filter(|tempo| *tempo >= 1.0 - MOST_TEMPO_CHANGE)
            {
                follow(ours, theirs, tempo, &mut pairs);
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

/// Pairs off the beats that fall at the same times, from the first of each, refining the tempo as it goes.
fn follow<'a>(ours: &'a [Mark], theirs: &'a [Mark], mut tempo: f32, pairs: &mut Vec<(&'a Mark, &'a Mark)>) {
    pairs.clear();
    let mut last = (&ours[0], &theirs[0]);
    let mut others = theirs.iter().peekable();
    let mut misses = 0;
    for mark in ours {
        let expected = last.0.seconds_to(mark) * tempo;
        while others.next_if(|other| last.1.seconds_to(other) < expected - TOLERANCE_S).is_some() {}
        if let Some(other) = others.next_if(|other| last.1.seconds_to(other) <= expected + TOLERANCE_S) {
            last = (mark, other);
            pairs.push(last);
            if pairs.len() > 2 {
                tempo = theirs[0].seconds_to(other) / ours[0].seconds_to(mark);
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
    let tempo = intervals.iter().map(|pair| pair.1).sum::<f32>() / intervals.iter().map(|pair| pair.0).sum::<f32>();
    let free = (intervals.len() - 1) as f32;
    let error = (intervals.iter().map(|(ours, theirs)| (ours * tempo - theirs).powi(2)).sum::<f32>() / free).sqrt();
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
