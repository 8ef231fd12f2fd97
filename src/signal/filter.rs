//! Butterworth and notch filters, as cascades of second-order sections.

use std::f64::consts::PI;

#[derive(Clone, Copy)]
pub struct Biquad {
    b: [f32; 3],
    a: [f32; 2],
}

impl Biquad {
    /// The bilinear transform of a resonator at `hz`, with `zeros(cos w)` as its numerator.
    fn design(hz: f64, q: f64, rate: f64, zeros: impl Fn(f64) -> [f64; 3]) -> Self {
        let (sin, cos) = (2.0 * PI * hz / rate).sin_cos();
        let damping = sin / (2.0 * q);
        Self::new(zeros(cos), [1.0 + damping, -2.0 * cos, 1.0 - damping])
    }

    pub fn new(b: [f64; 3], a: [f64; 3]) -> Self {
        Self { b: b.map(|b| (b / a[0]) as f32), a: [a[1], a[2]].map(|x| (x / a[0]) as f32) }
    }

    pub fn low_pass(hz: f64, q: f64, rate: f64) -> Self {
        Self::design(hz, q, rate, |cos| [0.5, 1.0, 0.5].map(|k| k * (1.0 - cos)))
    }

    pub fn high_pass(hz: f64, q: f64, rate: f64) -> Self {
        Self::design(hz, q, rate, |cos| [0.5, -1.0, 0.5].map(|k| k * (1.0 + cos)))
    }

    pub fn notch(hz: f64, q: f64, rate: f64) -> Self {
        Self::design(hz, q, rate, |cos| [1.0, -2.0 * cos, 1.0])
    }
}

/// The quality factor of a second-order Butterworth filter.
pub const BUTTERWORTH_2: f64 = std::f64::consts::FRAC_1_SQRT_2;
/// The quality factors of the two sections of a fourth-order Butterworth filter.
pub const BUTTERWORTH_4: [f64; 2] = [0.541_196_100_146_197, 1.306_562_964_876_377];

/// Filters forwards and then backwards, so that no wave moves. The ends are mirrored for `pad` samples.
pub fn zero_phase<const N: usize>(sections: &[Biquad; N], signal: &[f32], pad: usize) -> Vec<f32> {
    let Some(last) = signal.len().checked_sub(1) else {
        return Vec::new();
    };
    let pad = pad.min(last);
    let mut padded = Vec::with_capacity(signal.len() + 2 * pad);
    padded.extend(signal[1..=pad].iter().rev());
    padded.extend(signal);
    padded.extend(signal[last - pad..last].iter().rev());
    for _ in 0..2 {
        one_way(sections, &mut padded);
        padded.reverse();
    }
    padded.truncate(pad + signal.len());
    padded.drain(..pad);
    padded
}

/// Filters in place, as an analogue circuit would. The signal must not be empty.
pub fn one_way<const N: usize>(sections: &[Biquad; N], signal: &mut [f32]) {
    // Start each section as if the first sample had always been there: a DC offset then rings nothing.
    let mut level = signal[0];
    let mut states = sections.map(|Biquad { b, a }| {
        let out = level * (b[0] + b[1] + b[2]) / (1.0 + a[0] + a[1]);
        let state = [out - b[0] * level, b[2] * level - a[1] * out];
        level = out;
        state
    });
    for sample in signal {
        let mut x = *sample;
        for (Biquad { b, a }, state) in sections.iter().zip(&mut states) {
            let y = b[0] * x + state[0];
            *state = [b[1] * x + state[1] - a[0] * y, b[2] * x - a[1] * y];
            x = y;
        }
        *sample = x;
    }
}
