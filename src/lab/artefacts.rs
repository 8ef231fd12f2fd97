//! Simulated signals that repeat as a heart does, and are no ECG. The quality gate is trained and tested on them.

use std::f32::consts::{PI, TAU};

use rand::Rng;
use rand_distr::StandardNormal;

use crate::signal::{Biquad, one_way};

pub const RATE_HZ: f32 = 250.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Artefact {
    /// A tap on an electrode.
    SmoothBump,
    /// One or two lobes of either sign beside a bump.
    LobedBump,
    /// A bump that is flat, pointed or square.
    Pulse,
    /// A loose electrode, or a switch: a jump that decays.
    Pop,
    /// A knock, a step, a heart's sound, or a ballistocardiogram's recoil.
    Ringing,
    /// Two of those, a heart's systole apart.
    DoubleRinging,
    /// An eye's, as an EEG sees it.
    Blink,
    /// A pulse wave, as a finger clip sees it, or its slope.
    PulseWave,
    /// A burst of noise, such as a twitching muscle's, which is the same each time.
    Burst,
    /// A few bumps of any size, anywhere.
    Cluster,
}

pub const ARTEFACTS: [Artefact; 10] = {
    use Artefact::*;
    [SmoothBump, LobedBump, Pulse, Pop, Ringing, DoubleRinging, Blink, PulseWave, Burst, Cluster]
};

/// From the seconds since an event to its level.
type Shape = Box<dyn Fn(f32) -> f32>;

fn bell(t: f32, width_s: f32) -> f32 {
    (-0.5 * (t / width_s).powi(2)).exp()
}

/// Evenly on a logarithmic scale.
pub fn between(rng: &mut impl Rng, low: f32, high: f32) -> f32 {
    rng.random_range(low.ln()..high.ln()).exp()
}

impl Artefact {
    fn shape(self, rng: &mut impl Rng) -> Shape {
        let (width, skew, choice) = (between(rng, 0.004, 0.05), between(rng, 0.4, 3.0), rng.random_range(0..4));
        let mut ring = || {
            let (hz, phase, rise, decay) = (
                between(rng, 4.0, 35.0),
                rng.random_range(0.0..TAU),
                between(rng, 0.005, 0.08),
                between(rng, 0.03, 0.25),
            );
            let (overtone, ratio) = (rng.random_range(-0.6..0.6_f32).max(0.0), rng.random_range(0.4..2.5));
            move |t: f32| {
                ((TAU * hz * t + phase).sin() + overtone * (TAU * hz * ratio * t).sin())
                    * if t < 0.0 { bell(t, rise) } else { (-t / decay).exp() }
            }
        };
        match self {
            Self::SmoothBump if choice < 2 => Box::new(move |t| bell(t, width)),
            Self::SmoothBump => Box::new(move |t| bell(t, if t < 0.0 { width } else { width * skew })),
            Self::LobedBump if choice == 0 => Box::new(move |t| t / width * bell(t, width)),
            Self::LobedBump if choice == 1 => Box::new(move |t| (1.0 - (t / width).powi(2)) * bell(t, width)),
            Self::LobedBump => {
                let lobes: [[f32; 3]; 2] = [-1.0, 1.0].map(|side| {
                    [
                        rng.random_range(-0.9..0.4),
                        side * width * rng.random_range(1.5..3.0),
                        width * between(rng, 0.6, 2.0),
                    ]
                });
                Box::new(move |t| {
                    bell(t, width) + lobes.iter().map(|[height, at, width]| height * bell(t - at, *width)).sum::<f32>()
                })
            }
            Self::Pulse => Box::new(move |t| {
                let x = (t / width / 2.0).abs().min(1.0);
                [1.0 - x, (PI * x / 2.0).cos(), (PI * x / 2.0).cos().powi(2), f32::from(u8::from(x < 1.0))][choice]
            }),
            Self::Pop => {
                let (rise, decay) = (between(rng, 0.001, 0.03), between(rng, 0.008, 0.5));
                Box::new(move |t| if t < 0.0 { 0.0 } else { (1.0 - (-t / rise).exp()) * (-t / decay).exp() })
            }
            Self::Ringing => Box::new(ring()),
            Self::DoubleRinging => {
                let (first, second) = (ring(), ring());
                let (delay, size) = (rng.random_range(0.2..0.42), rng.random_range(0.2..1.0));
                Box::new(move |t| first(t) + size * second(t - delay))
            }
            Self::Blink => {
                let rise = between(rng, 0.025, 0.09);
                Box::new(move |t| bell(t, if t < 0.0 { rise } else { rise * skew.max(1.0) }))
            }
            Self::PulseWave => {
                let (rise, notch, delay) =
                    (between(rng, 0.025, 0.08), rng.random_range(0.1..0.6), rng.random_range(0.18..0.36));
                let wave =
                    move |t: f32| bell(t, if t < 0.0 { rise } else { 1.8 * rise }) + notch * bell(t - delay, 0.09);
                Box::new(move |t| {
                    [wave(t), wave(t), wave(t + 0.01) - wave(t), wave(t + 0.01) - 2.0 * wave(t) + wave(t - 0.01)]
                        [choice]
                })
            }
            Self::Burst => {
                let (length, top_hz) = (between(rng, 0.03, 0.2), between(rng, 12.0, 45.0));
                let tones: [[f32; 2]; 12] =
                    std::array::from_fn(|_| [rng.random_range(2.0..top_hz), rng.random_range(0.0..TAU)]);
                Box::new(move |t| {
                    bell(t, length) * tones.iter().map(|[hz, phase]| (TAU * hz * t + phase).sin()).sum::<f32>()
                })
            }
            Self::Cluster => {
                let mut bump = || [rng.random_range(-1.0..1.0), rng.random_range(-0.3..0.3), between(rng, 0.006, 0.04)];
                let bumps: Vec<[f32; 3]> = (0..2 + choice).map(|_| bump()).collect();
                Box::new(move |t| bumps.iter().map(|[height, at, width]| height * bell(t - at, *width)).sum())
            }
        }
    }

    /// At [`RATE_HZ`], with a peak of about 1 and no noise. Its events come as steadily as a heart's, or at random.
    pub fn record(self, seconds: f32, rng: &mut impl Rng) -> Vec<f32> {
        repeat(&self.shape(rng), seconds, 0.6, rng)
    }
}

/// An ECG as a textbook draws it, of which only the R and T waves need be there. Signal generators give such.
pub fn textbook_ecg(seconds: f32, rng: &mut impl Rng) -> Vec<f32> {
    let (width, t_wave) =
        (between(rng, 0.007, 0.02), [between(rng, 0.1, 0.7), rng.random_range(0.18..0.34), between(rng, 0.03, 0.07)]);
    let lesser = [[0.25, -0.18, 0.025], [-0.3, -2.5 * width, width], [-0.5, 2.5 * width, width]];
    let lesser = lesser.map(|[height, at, width]| {
        [height * rng.random_range(-0.3..1.0_f32).max(0.0), at * rng.random_range(0.75..1.25), width]
    });
    let waves = move |t: f32| {
        [[1.0, 0.0, width], t_wave].iter().chain(&lesser).map(|[height, at, width]| height * bell(t - at, *width)).sum()
    };
    repeat(&waves, seconds, 0.08, rng)
}

fn repeat(shape: &dyn Fn(f32) -> f32, seconds: f32, most_unsteady: f32, rng: &mut impl Rng) -> Vec<f32> {
    let event: Vec<f32> = (-150..350).map(|at| shape(at as f32 / RATE_HZ)).collect();
    let peak = event.iter().fold(1e-9, |peak: f32, x| peak.max(x.abs()));
    let (interval_s, unsteadiness) = (between(rng, 0.4, 1.6), between(rng, 0.01, most_unsteady));
    let (size_spread, width_spread) = (between(rng, 0.01, 0.4), between(rng, 0.005, 0.2));
    let mut signal = vec![0.0; (seconds * RATE_HZ) as usize];
    let mut at_s = -rng.random_range(0.0..1.0);
    while at_s < seconds + 0.5 {
        let mut varied = |spread: f32| (spread * rng.sample::<f32, _>(StandardNormal)).exp();
        let (size, width) = (varied(size_spread) / peak, varied(width_spread));
        let first = ((at_s - 0.6) * RATE_HZ).max(0.0) as usize;
        for (at, sample) in signal.iter_mut().enumerate().skip(first).take(event.len()) {
            let place = ((at as f32 - at_s * RATE_HZ) / width + 150.0).clamp(0.0, 498.0);
            *sample +=
                size * (event[place as usize] * (1.0 - place.fract()) + event[place as usize + 1] * place.fract());
        }
        at_s += (interval_s * varied(unsteadiness)).max(0.25);
    }
    signal
}

/// As some sensor would deliver it: through analogue filters, with hiss, and with a part of `noise`, which is at unit power.
pub fn through_a_sensor(signal: &mut [f32], rate_hz: f32, noise: &[f32], rng: &mut impl Rng) {
    let peak = signal.iter().fold(0.0, |peak: f32, x| peak.max((x - signal[0]).abs()));
    let (hiss, swell, real) = (between(rng, 0.001, 0.06), between(rng, 0.002, 0.3), between(rng, 0.001, 0.1));
    let (swell_hz, start) = (between(rng, 0.1, 0.6), rng.random_range(0..noise.len().max(1)));
    for (at, sample) in signal.iter_mut().enumerate() {
        let noise = noise.get((start + at) % noise.len().max(1)).unwrap_or(&0.0);
        *sample += peak
            * (hiss * rng.sample::<f32, _>(StandardNormal)
                + swell * (TAU * swell_hz * at as f32 / rate_hz).sin()
                + real * noise);
    }
    let rate_hz = f64::from(rate_hz);
    if rng.random_bool(0.4) {
        one_way(&[Biquad::high_pass(between(rng, 0.2, 1.5).into(), rng.random_range(0.3..0.75), rate_hz)], signal);
    }
    // As an amplifier that is made to count beats, and leaves little of the P and T waves.
    if rng.random_bool(0.08) {
        let hz = between(rng, 2.0, 12.0).into();
        one_way(&[0.55, rng.random_range(0.5..1.3)].map(|q| Biquad::high_pass(hz, q, rate_hz)), signal);
    }
    if rng.random_bool(0.3) {
        one_way(&[Biquad::low_pass(between(rng, 18.0, 45.0).into(), rng.random_range(0.5..1.0), rate_hz)], signal);
    }
}

/// Adds a peaked T wave after each of `beats_s`, up to three times as tall as `qrs_height`.
pub fn add_tall_t_waves(signal: &mut [f32], rate_hz: f32, beats_s: &[f32], qrs_height: f32, rng: &mut impl Rng) {
    let interval_s = (beats_s[beats_s.len() - 1] - beats_s[0]) / (beats_s.len() - 1).max(1) as f32;
    let (delay_s, width_s) =
        (interval_s.clamp(0.4, 1.2).sqrt() * rng.random_range(0.22..0.33), between(rng, 0.02, 0.05));
    let height = qrs_height * between(rng, 0.5, 3.0);
    for (at, sample) in signal.iter_mut().enumerate() {
        let near =
            beats_s.iter().map(|beat_s| at as f32 / rate_hz - beat_s - delay_s).filter(|t| t.abs() < 4.0 * width_s);
        *sample += height * near.map(|t| bell(t, width_s)).sum::<f32>();
    }
}
