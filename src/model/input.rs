//! The encoder's input: a mean beat, corrected for heart rate.

use serde::{Deserialize, Serialize};

use crate::signal::{
    BAND_HZ, BEAT_CENTRE, MAINS_HZ, RATE_HZ, Stretch, Wave,
    math::{remove_mean, root_mean_square, window},
};

/// 0.3 s before the QRS complex and 0.5 s after.
pub const INPUT_LEN: usize = 160;
pub const INPUT_CENTRE: usize = 60;

/// The T wave is moved to where it would be at this R-R interval.
const REFERENCE_INTERVAL_S: f32 = 0.8;
/// The QT interval grows as this power of the R-R interval: between Fridericia's third and Bazett's half.
const RATE_EXPONENT: f32 = 0.4;
/// Samples after the centre at which the QRS complex, which no rate changes, has ended.
const QRS_END: f32 = 12.0;

/// What a model's weights assume of everything before them.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct FrontEnd {
    rate_hz: f64,
    band_hz: [f64; 2],
    notches_hz: [f64; 2],
    samples: usize,
    centre: usize,
    reference_interval_s: f32,
    rate_exponent: f32,
}

impl FrontEnd {
    pub fn current() -> Self {
        Self {
            rate_hz: RATE_HZ,
            band_hz: BAND_HZ,
            notches_hz: MAINS_HZ,
            samples: INPUT_LEN,
            centre: INPUT_CENTRE,
            reference_interval_s: REFERENCE_INTERVAL_S,
            rate_exponent: RATE_EXPONENT,
        }
    }
}

#[derive(Clone)]
pub struct Input {
    pub samples: [f32; INPUT_LEN],
    /// The power of the noise that is left in the mean beat, relative to the beat's.
    pub noise: f32,
}

impl Default for Input {
    fn default() -> Self {
        Self { samples: [0.0; INPUT_LEN], noise: 0.0 }
    }
}

impl Input {
    pub fn new(stretch: &Stretch) -> Self {
        Self {
            noise: stretch.quality.noise_of_the_mean(),
            ..Self::from_wave(&stretch.mean, stretch.quality.interval_s)
        }
    }

    /// By what share the beat after its QRS complex is longer than it would be at the reference rate.
    pub fn slowing_after_qrs(interval_s: f32) -> f32 {
        let qt_ratio = (interval_s.clamp(0.35, 1.6) / REFERENCE_INTERVAL_S).powf(RATE_EXPONENT);
        // The whole change of QT falls on the four fifths of it that follow the QRS complex.
        1.25 * (qt_ratio - 1.0)
    }

    pub fn from_wave(wave: &Wave, interval_s: f32) -> Self {
        let slowing = Self::slowing_after_qrs(interval_s);
        Self::standardised(std::array::from_fn(|at| {
            let offset = at as f32 - INPUT_CENTRE as f32;
            window::<1>(wave, BEAT_CENTRE as f64 + f64::from(offset + slowing * (offset - QRS_END).max(0.0)))[0]
        }))
    }

    /// To a mean of zero and a variance of one: no sensor's gain is known.
    pub fn standardised(mut samples: [f32; INPUT_LEN]) -> Self {
        remove_mean(&mut samples);
        let spread = root_mean_square(&samples).max(1e-20);
        Self { samples: samples.map(|sample| sample / spread), noise: 0.0 }
    }
}
