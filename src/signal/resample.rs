//! Windowed-sinc resampling between any two rates.

use std::{f64::consts::PI, sync::LazyLock};

use super::math::dot;

/// Zero crossings on each side of the kernel: enough to keep 40 Hz when the input is at 100 Hz.
const CROSSINGS: usize = 8;
/// Kernel values for each crossing.
const STEPS: usize = 512;
const ONE: u64 = 1 << 32;

static KERNEL: LazyLock<Vec<f32>> = LazyLock::new(|| {
    let value = |step| {
        let x = PI * step as f64 / STEPS as f64;
        let taper = x / CROSSINGS as f64;
        let blackman = 0.42 + 0.5 * taper.cos() + 0.08 * (2.0 * taper).cos();
        (if step == 0 { 1.0 } else { blackman * x.sin() / x }) as f32
    };
    (0..CROSSINGS * STEPS).map(value).collect()
});

pub fn resample(signal: &[f32], from_hz: f64, to_hz: f64) -> Vec<f32> {
    if from_hz == to_hz || signal.is_empty() {
        return signal.to_vec();
    }
    let step = from_hz / to_hz;
    let widening = step.max(1.0);
    let half = (CROSSINGS as f64 * widening / 4.0).ceil() as usize * 4;
    let phases = (256.0 / widening / 20.0).ceil() as usize * 20;
    // Common rates land on a few phases, so each phase's taps are made at first use.
    let mut taps = vec![Vec::new(); phases];

    let last = signal.len() - 1;
    let mut padded = Vec::with_capacity(signal.len() + 2 * half + 1);
    padded.extend((1..half).rev().map(|i| signal[i.min(last)]));
    padded.extend(signal);
    padded.extend((1..half + 2).map(|i| signal[last.saturating_sub(i)]));

    // Positions are whole numbers of 2^-32 samples, which is quicker than rounding each one.
    let (stride, half_a_phase) = ((step * ONE as f64).round() as u64, ONE / 2 / phases as u64);
    let output = |i: usize| {
        let position = i as u64 * stride + half_a_phase;
        let (whole, phase) = ((position / ONE) as usize, (position % ONE * phases as u64 / ONE) as usize);
        if taps[phase].is_empty() {
            taps[phase] = phase_taps(phase as f64 / phases as f64, half, widening);
        }
        dot(&taps[phase], &padded[whole..])
    };
    (0..(last as f64 / step) as usize + 1).map(output).collect()
}

fn phase_taps(fraction: f64, half: usize, widening: f64) -> Vec<f32> {
    let tap = |k: usize| {
        let distance = (k as f64 - (half - 1) as f64 - fraction).abs() / widening;
        KERNEL.get((distance * STEPS as f64 + 0.5) as usize).copied().unwrap_or(0.0)
    };
    let taps: Vec<f32> = (0..2 * half).map(tap).collect();
    let gain: f32 = taps.iter().sum();
    taps.into_iter().map(|tap| tap / gain).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sine(hz: f64, rate: f64) -> Vec<f32> {
        (0..(4.0 * rate) as usize).map(|i| (2.0 * PI * hz * i as f64 / rate).sin() as f32).collect()
    }

    #[test]
    fn keeps_the_ecg_band_from_any_rate() {
        let wanted = sine(25.0, 200.0);
        for rate in [100.0, 130.04, 250.0, 513.578, 10_000.0] {
            let got = resample(&sine(25.0, rate), rate, 200.0);
            let error = (50..700).map(|i| (got[i] - wanted[i]).abs()).fold(0.0, f32::max);
            assert!(error < 0.01, "{rate} Hz: off by {error}");
        }
    }

    #[test]
    fn removes_what_would_alias_into_the_band() {
        let got = resample(&sine(180.0, 1000.0), 1000.0, 200.0);
        assert!(got[50..700].iter().all(|sample| sample.abs() < 0.002));
    }
}
