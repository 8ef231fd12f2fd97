//! Simulated ECG of made-up people, for demos, tests and load. It says nothing about accuracy.

use std::f64::consts::TAU;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

/// One bump of a beat, in millivolts and in seconds from the R peak.
#[derive(Clone, Copy)]
struct Bump {
    height: f64,
    at_s: f64,
    width_s: f64,
}

/// A steady beat shape and a resting rate, both fixed by the person's number.
pub struct Person {
    number: u64,
    /// P, its second half, Q, R, S, a late R, the ST segment, T and its tail.
    bumps: [Bump; 9],
    interval_s: f64,
}

impl Person {
    pub fn new(number: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(number);
        let mut between = |low: f64, high: f64| rng.random_range(low..high);
        let (p_s, t_s, qrs) = (between(-0.2, -0.11), between(0.2, 0.3), between(0.8, 1.35));
        let mut bump = |heights: [f64; 2], at_s: f64, widths_s: [f64; 2]| Bump {
            height: between(heights[0], heights[1]),
            at_s,
            width_s: between(widths_s[0], widths_s[1]),
        };
        let bumps = [
            bump([0.04, 0.16], p_s, [0.012, 0.024]),
            bump([0.0, 0.08], p_s + 0.03, [0.01, 0.016]),
            bump([-0.25, 0.06], -0.024 * qrs, [0.005, 0.01]),
            bump([0.8, 1.2], 0.0, [0.008 * qrs, 0.011 * qrs]),
            bump([-0.6, 0.1], 0.026 * qrs, [0.006, 0.015]),
            bump([-0.14, 0.14], 0.05 * qrs, [0.007, 0.014]),
            bump([-0.03, 0.08], t_s - 0.08, [0.035, 0.06]),
            bump([0.12, 0.45], t_s, [0.028, 0.05]),
            bump([-0.02, 0.04], t_s + 0.13, [0.025, 0.04]),
        ];
        Self { number, bumps, interval_s: between(0.72, 1.0) }
    }

    /// The same person on a day when their beat has moved this share of the way to another's.
    pub fn changed_towards(mut self, other: u64, share: f64) -> Self {
        for (own, other) in self.bumps.iter_mut().zip(Self::new(other).bumps) {
            own.height += share * (other.height - own.height);
            own.at_s += share * (other.at_s - own.at_s);
            own.width_s += share * (other.width_s - own.width_s);
        }
        self
    }

    /// The same person, with the same rhythm in each take, as lead II sees them.
    pub fn in_lead_two(&self) -> Self {
        Self { bumps: Self::new(!self.number).bumps, ..*self }
    }

    /// The same person after a flight of stairs.
    #[cfg(test)]
    #[allow(dead_code, reason = "the tests of the API use it, and the unit tests do not")]
    pub fn hurried(self) -> Self {
        Self { interval_s: self.interval_s / 1.4, ..self }
    }

    /// In millivolts. Each `take` has its own rhythm, breathing and noise.
    pub fn record(&self, take: u64, seconds: f64, rate_hz: f64) -> Vec<f32> {
        self.record_with_beats(take, seconds, rate_hz).0
    }

    /// Also gives the time of each R peak.
    pub fn record_with_beats(&self, take: u64, seconds: f64, rate_hz: f64) -> (Vec<f32>, Vec<f64>) {
        let mut rng = ChaCha8Rng::seed_from_u64(self.number);
        rng.set_stream(take.wrapping_add(1));
        let interval_s = self.interval_s * rng.random_range(0.94..1.06);
        let (breath_hz, breath_phase) = (rng.random_range(0.18..0.33), rng.random_range(0.0..TAU));
        let (gain, noise) = (rng.random_range(0.85..1.15), rng.random_range(0.008..0.02));
        let mut beat_s = -rng.random_range(0.0..interval_s);
        let breath = |time_s: f64| (TAU * breath_hz * time_s + breath_phase).sin();
        let mut normal = || rng.sample::<f64, _>(StandardNormal);

        let mut signal: Vec<f64> =
            (0..(seconds * rate_hz) as usize).map(|i| 0.06 * breath(i as f64 / rate_hz) + noise * normal()).collect();
        let mut beats_s = Vec::new();
        while beat_s < seconds + 0.3 {
            for bump in self.bumps {
                let height = gain * bump.height * (1.0 + 0.04 * breath(beat_s) + 0.02 * normal());
                // The T wave comes earlier when the heart is faster.
                let at_s =
                    beat_s + bump.at_s * if bump.at_s > 0.1 { (interval_s / self.interval_s).powf(0.4) } else { 1.0 };
                let [first, last] =
                    [-4.0, 4.0].map(|side| (((at_s + side * bump.width_s) * rate_hz) as usize).min(signal.len()));
                for (sample, i) in signal[first..last].iter_mut().zip(first..) {
                    *sample += height * (-0.5 * ((i as f64 / rate_hz - at_s) / bump.width_s).powi(2)).exp();
                }
            }
            beats_s.push(beat_s);
            beat_s += interval_s * (1.0 + 0.03 * breath(beat_s) + 0.025 * normal());
        }
        (signal.into_iter().map(|sample| ((sample * 1000.0).round() / 1000.0) as f32).collect(), beats_s)
    }
}
