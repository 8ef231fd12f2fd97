//! From a raw recording to one filtered trace at the working rate, without its gaps and flat runs.

use std::ops::Range;

use super::{
    RATE_HZ,
    filter::{BUTTERWORTH_2, BUTTERWORTH_4, Biquad, zero_phase},
    math::median,
    resample::resample,
};
use crate::formats::Recording;

pub const BAND_HZ: [f64; 2] = [0.7, 40.0];
pub const MAINS_HZ: [f64; 2] = [50.0, 60.0];
/// Wide enough for mains that drifts, or a sensor whose clock is a percent out.
const NOTCH_Q: f64 = 6.0;
/// A hole up to this long is bridged; a longer one could hide a QRS complex.
const LONGEST_BRIDGE_S: f64 = 0.021;
/// No heart leaves the signal at one value for this long.
const FLAT_S: f64 = 1.5;
const SHORTEST_PIECE_S: f64 = 1.0;
/// Signal past this much is not looked at, which bounds the work that one upload can ask for.
const LONGEST_TRACE_S: f64 = 3600.0;

/// An unbroken part of a trace.
pub struct Piece {
    pub span: Range<usize>,
    /// When it begins in the recording.
    pub start_s: f64,
}

/// The live pieces of a recording, filtered, one after the other, in an arbitrary unit.
pub struct Trace {
    pub samples: Vec<f32>,
    pub pieces: Vec<Piece>,
    /// The recording's units in one of the trace's.
    pub scale: f64,
    /// The recording's own sample rate.
    pub source_hz: f64,
}

impl Trace {
    pub fn new(recording: &Recording) -> Self {
        let rate = recording.rate().hz();
        let raw = recording.samples();
        let spans = live_spans(raw, rate);
        let scale = spread(raw, &spans);
        let sections = sections(rate);
        let mut trace = Self { samples: Vec::new(), pieces: Vec::new(), scale, source_hz: rate };
        for span in spans {
            let resampled = resample(&bridged(&raw[span.clone()], scale), rate, RATE_HZ);
            let start = trace.samples.len();
            trace.samples.extend(zero_phase(&sections, &resampled, RATE_HZ as usize));
            let start_s = span.start as f64 / rate;
            trace.pieces.push(Piece { span: start..trace.samples.len(), start_s });
        }
        trace
    }

    pub fn duration_s(&self) -> f64 {
        self.samples.len() as f64 / RATE_HZ
    }

    /// The piece that holds `position`, or the nearest one. The trace must not be empty.
    pub fn piece_at(&self, position: f64) -> &Piece {
        let after = self.pieces.partition_point(|piece| piece.span.start as f64 <= position);
        &self.pieces[after.saturating_sub(1)]
    }

    /// The position of a time in the recording. If the trace has a gap then, the error is the position after the gap.
    pub fn position_at(&self, time_s: f64) -> Result<usize, usize> {
        let piece =
            self.pieces[..self.pieces.partition_point(|piece| piece.start_s <= time_s)].last().ok_or(0_usize)?;
        let position = piece.span.start + ((time_s - piece.start_s) * RATE_HZ).round() as usize;
        if position < piece.span.end { Ok(position) } else { Err(piece.span.end) }
    }

    /// The time in the recording of a position in the trace.
    pub fn time_s(&self, position: f64) -> f64 {
        let piece = self.piece_at(position);
        piece.start_s + (position - piece.span.start as f64) / RATE_HZ
    }
}

fn sections(source_hz: f64) -> [Biquad; 5] {
    // Below 120 samples a second, 60 Hz hum arrives folded down to a lower frequency.
    let notch = |hz: f64| Biquad::notch(hz.min(source_hz - hz), NOTCH_Q, RATE_HZ);
    [
        Biquad::high_pass(BAND_HZ[0], BUTTERWORTH_2, RATE_HZ),
        notch(MAINS_HZ[0]),
        notch(MAINS_HZ[1]),
        Biquad::low_pass(BAND_HZ[1], BUTTERWORTH_4[0], RATE_HZ),
        Biquad::low_pass(BAND_HZ[1], BUTTERWORTH_4[1], RATE_HZ),
    ]
}

/// The parts between long holes and flat runs. Each begins on a sample that is there.
fn live_spans(raw: &[f32], rate: f64) -> Vec<Range<usize>> {
    let longest_bridge = (LONGEST_BRIDGE_S * rate) as usize;
    let flat = (FLAT_S * rate) as usize;
    let mut budget = (LONGEST_TRACE_S * rate) as usize;
    let mut spans = Vec::new();
    let mut close = |span: Option<Range<usize>>| {
        let Some(span) = span else { return };
        let length = span.len().min(budget);
        if length as f64 >= SHORTEST_PIECE_S * rate {
            budget -= length;
            spans.push(span.start..span.start + length);
        }
    };
    let mut open: Option<Range<usize>> = None;
    let mut at = 0;
    for run in raw.chunk_by(|a, b| a == b || (a.is_nan() && b.is_nan())) {
        let end = at + run.len();
        let missing = run[0].is_nan();
        if run.len() > if missing { longest_bridge } else { flat } {
            close(open.take());
        } else if !missing {
            open.get_or_insert(at..end).end = end;
        }
        at = end;
    }
    close(open);
    spans
}

/// A typical distance between samples, by which any unit is brought near one.
fn spread(raw: &[f32], spans: &[Range<usize>]) -> f64 {
    let steps = spans.iter().flat_map(|span| {
        let first = raw[span.start];
        raw[span.clone()].iter().step_by(span.len() / 64 + 1).map(move |x| (x / 2.0 - first / 2.0).abs())
    });
    let typical = f64::from(median(steps.filter(|step| *step > 0.0)));
    if typical > 0.0 { typical } else { 1.0 }
}

/// Scaled, starting at zero, with straight lines across the holes.
fn bridged(raw: &[f32], scale: f64) -> Vec<f32> {
    let origin = f64::from(raw[0]);
    let mut out: Vec<f32> = Vec::with_capacity(raw.len());
    for (at, &sample) in raw.iter().enumerate().filter(|(_, sample)| !sample.is_nan()) {
        // The clamp keeps one absurd sample from overflowing the sums of squares downstream.
        let value = ((f64::from(sample) - origin) / scale).clamp(-1e6, 1e6) as f32;
        while out.len() < at {
            let before = out[out.len() - 1];
            out.push(before + (value - before) / (at - out.len() + 1) as f32);
        }
        out.push(value);
    }
    out
}
