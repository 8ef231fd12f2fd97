//! Tells a copy of a recording from a new one by the same person.
//!
//! Two things never repeat: the exact rhythm, and how each beat differs from the mean one. Both outlast
//! scaling, inversion, cropping, resampling and a change of format. A fingerprint keeps them.

mod cadence;
mod history;
mod query;
mod rebuilt;
mod rhythm;
mod single_beats;
mod sketch;

pub use history::{Detector, History};
pub use query::ReplayQuery;

use super::{
    Analysis, RATE_HZ,
    beats::line_up,
    math::{mean, window},
};

/// Each beat is kept as its level in this many spans of 50 ms, from `LEAD_S` before its QRS complex.
const BINS: usize = 14;
const BIN_LEN: usize = 10;
const LEAD_S: f64 = 0.25;
const BEAT_BYTES: usize = 4 + 2 * BINS;
/// Levels are stored in these parts of the mean beat's peak.
const LEVELS: f32 = 4096.0;
/// Times are stored in these parts of a second; they wrap after a day and more, which only breaks one interval.
const TICKS: f64 = 20_000.0;
/// Beats that are lined up together in a long recording.
const BEATS_A_BLOCK: usize = 32;

/// About a quarter of an hour, which is 32 KB for each lead.
const MOST_BEATS: usize = 1024;

#[derive(Clone)]
struct Mark {
    tick: u32,
    levels: [i16; BINS],
}

impl Mark {
    fn seconds_to(&self, later: &Self) -> f32 {
        later.tick.wrapping_sub(self.tick) as i32 as f32 / TICKS as f32
    }
}

pub struct Fingerprint {
    marks: Vec<Mark>,
    /// Release 1's have none.
    liveliness: Option<u8>,
}

impl Fingerprint {
    /// Of up to `MOST_BEATS` around the stretch, so that no other part of a long recording can be used later.
    pub fn of_whole(analysis: &Analysis) -> Self {
        let marks = if analysis.is_judged_whole() {
            marks(analysis, analysis.stretch.beats.iter().map(|beat| beat.position))
        } else {
            let at_the_stretch = analysis.detections.partition_point(|at| *at < analysis.stretch.span.start);
            let first =
                at_the_stretch.saturating_sub(MOST_BEATS / 2).min(analysis.detections.len().saturating_sub(MOST_BEATS));
            let blocks = analysis.detections[first..]
                .chunks(BEATS_A_BLOCK)
                .take(MOST_BEATS / BEATS_A_BLOCK)
                .flat_map(|block| line_up(&analysis.trace, block));
            marks(analysis, blocks.map(|beat| beat.position))
        };
        Self { marks, liveliness: Some(rebuilt::liveliness(analysis)) }
    }

    /// The same, from what has been worked out for a probe already.
    pub fn of_probe(analysis: &Analysis, query: &ReplayQuery) -> Self {
        match analysis.is_judged_whole() {
            true => Self { marks: query.all.clone(), liveliness: Some(query.liveliness) },
            false => Self::of_whole(analysis),
        }
    }

    /// The stored form of a recording's leads. First come the beats of each lead in turn: a beat is its time as a
    /// little-endian u32, and its levels as i16s. Then comes the first lead's liveliness, as one byte. Each further lead
    /// ends it with its number of beats as a u32, and its liveliness.
    pub fn leads_to_bytes(leads: &[Self]) -> Vec<u8> {
        let of_mark =
            |mark: &Mark| mark.tick.to_le_bytes().into_iter().chain(mark.levels.into_iter().flat_map(i16::to_le_bytes));
        let mut bytes: Vec<u8> = leads.iter().flat_map(|lead| &lead.marks).flat_map(of_mark).collect();
        for (at, lead) in leads.iter().enumerate() {
            if at > 0 {
                bytes.extend((lead.marks.len() as u32).to_le_bytes());
            }
            bytes.extend(lead.liveliness);
        }
        bytes
    }

    pub fn leads_from_bytes(bytes: &[u8]) -> Vec<Self> {
        let mark = |bytes: &[u8; BEAT_BYTES]| Mark {
            tick: u32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]),
            levels: std::array::from_fn(|bin| i16::from_le_bytes([bytes[4 + 2 * bin], bytes[5 + 2 * bin]])),
        };
        let (beats, rest) = bytes.as_chunks();
        let mut leads = vec![Self { marks: beats.iter().map(mark).collect(), liveliness: rest.first().copied() }];
        for [count @ .., liveliness] in rest.get(1..).unwrap_or_default().as_chunks::<5>().0.iter().rev() {
            let first = leads[0].marks.len().saturating_sub(u32::from_le_bytes(*count) as usize);
            let marks = leads[0].marks.split_off(first);
            leads.insert(1, Self { marks, liveliness: Some(*liveliness) });
        }
        leads
    }
}

fn marks(analysis: &Analysis, positions: impl Iterator<Item = f64>) -> Vec<Mark> {
    let scale = LEVELS / analysis.stretch.mean.iter().fold(1e-20, |peak: f32, x| peak.max(x.abs()));
    let mark = |position: f64| {
        let wave: [f32; BINS * BIN_LEN] = window(&analysis.trace.samples, position - LEAD_S * RATE_HZ);
        Mark {
            tick: (analysis.trace.time_s(position) * TICKS) as i64 as u32,
            levels: std::array::from_fn(|bin| (mean(&wave[bin * BIN_LEN..][..BIN_LEN]) * scale) as i16),
        }
    };
    positions.map(mark).collect()
}
