//! A mean beat as other sensors' filters would have left it.
//!
//! A filter that all of a site's recordings share makes strangers look alike: on validation people one stage
//! let in up to four times as many. So thresholds for sensors that nobody has measured must hold under them too.

use rand::Rng;

use crate::signal::{BUTTERWORTH_2, Biquad, RATE_HZ, one_way};

#[derive(Clone, Copy, Default)]
pub struct SensorFilter {
    /// For a wider band than the training sensors have.
    sharpening: f32,
    /// The corner of a coupling capacitor.
    high_pass_hz: Option<f64>,
    low_pass_hz: Option<f64>,
    /// The quality factor of a notch at 50 Hz.
    notch_q: Option<f64>,
}

impl SensorFilter {
    /// Each stage alone, then the chains that a whole front end has.
    pub fn for_calibration() -> [Self; 7] {
        let plain = Self::default();
        let (wide, coupled) = (Self { sharpening: 0.8, ..plain }, Self { high_pass_hz: Some(1.0), ..plain });
        let (low_pass_hz, notch_q) = (Some(35.0), Some(1.2));
        [
            wide,
            coupled,
            Self { high_pass_hz: Some(4.0), ..plain },
            Self { low_pass_hz, ..plain },
            Self { notch_q, ..plain },
            Self { sharpening: 0.8, ..coupled },
            Self { low_pass_hz, notch_q, ..coupled },
        ]
    }

    /// For training. They reach past those of the calibration, which are then nothing rare to the encoder.
    pub fn random(rng: &mut impl Rng) -> Self {
        // A chest strap or a muscle amplifier may cut up to several hertz, which leaves little but the QRS complex.
        let steep_hz = rng.random_bool(0.25).then(|| 1.2 * rng.random_range(0.0..2.0_f64).exp());
        let mut sometimes = |chance, range| rng.random_bool(chance).then(|| rng.random_range(range));
        Self {
            sharpening: sometimes(0.5, 0.3..1.3).unwrap_or(0.0) as f32,
            high_pass_hz: steep_hz.or(sometimes(0.7, 0.5..1.6)),
            low_pass_hz: sometimes(0.4, 27.0..45.0),
            notch_q: sometimes(0.4, 0.9..2.0),
        }
    }

    pub fn apply<const N: usize>(&self, wave: &[f32; N]) -> [f32; N] {
        let bend = |at: usize| 2.0 * wave[at] - wave[at.saturating_sub(1)] - wave[(at + 1).min(N - 1)];
        let mut wave: [f32; N] = std::array::from_fn(|at| wave[at] + self.sharpening * bend(at));
        let first_order = |hz: f64| {
            let corner = (std::f64::consts::PI * hz / RATE_HZ).tan();
            Biquad::new([1.0, -1.0, 0.0], [1.0 + corner, corner - 1.0, 0.0])
        };
        let low_pass = self.low_pass_hz.map(|hz| Biquad::low_pass(hz, BUTTERWORTH_2, RATE_HZ));
        for section in
            [self.high_pass_hz.map(first_order), low_pass, self.notch_q.map(|q| Biquad::notch(50.0, q, RATE_HZ))]
                .into_iter()
                .flatten()
        {
            one_way(&[section], &mut wave);
        }
        // The detector would follow the low-pass's delay.
        wave.copy_within(usize::from(low_pass.is_some()).., 0);
        wave
    }
}
