//! Butterworth and notch filters, as cascades of second-order sections.

use std::{array::from_fn, f64::consts::PI};

use wide::f32x8;

/// The most sections in one filter.
const LANES: usize = 8;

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
    const { assert!(0 < N && N <= LANES) };
    // Start each section as if the first sample had always been there: a DC offset then rings nothing.
    let (mut outputs, mut states, mut level) = ([0.0; LANES], [[0.0; LANES]; 2], signal[0]);
    for (at, Biquad { b, a }) in sections.iter().enumerate() {
        let out = level * (b[0] + b[1] + b[2]) / (1.0 + a[0] + a[1]);
        (outputs[at], states[0][at], states[1][at]) = (out, out - b[0] * level, b[2] * level - a[1] * out);
        level = out;
    }
    let of_each = |value: &dyn Fn(&Biquad) -> f32| f32x8::from_array(from_fn(|at| sections.get(at).map_or(0.0, value)));
    let b: [f32x8; 3] = from_fn(|tap| of_each(&|section| section.b[tap]));
    let a: [f32x8; 2] = from_fn(|tap| of_each(&|section| section.a[tap]));
    let mut states = states.map(f32x8::from_array);
    // Each section works one sample behind the one before it, so that all of them step in one vector instruction.
    for at in 0..signal.len() + N - 1 {
        let [y0, y1, y2, y3, y4, y5, y6, _] = outputs;
        let x = f32x8::from_array([signal.get(at).copied().unwrap_or(0.0), y0, y1, y2, y3, y4, y5, y6]);
        let y = b[0] * x + states[0];
        states = [b[1] * x + states[1] - a[0] * y, b[2] * x - a[1] * y];
        outputs = y.to_array();
        if let Some(done) = at.checked_sub(N - 1) {
            signal[done] = outputs[N - 1];
        }
    }
}
