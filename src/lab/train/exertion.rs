//! A beat as exertion would have left it. Few people in the data were recorded at two quite different heart rates.

use rand::Rng;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::augment::{Distortion, QRS, baseline};
use crate::{
    model::{INPUT_CENTRE, Input},
    signal::math::window,
};

/// Samples between beats at the rate that every input is corrected to.
const RESTING_INTERVAL: f32 = 160.0;

/// The T wave shrinks, and lands a little off where the front end puts it. The P wave grows and comes closer,
/// the S wave deepens, the ST segment sags, and the beats before and after come into view.
pub fn exerted(input: &Input, rng: &mut ChaCha8Rng) -> Input {
    let effort: f32 = rng.random_range(0.2..1.0);
    let interval = RESTING_INTERVAL * (-effort * rng.random_range(0.2..0.7_f32)).exp();
    let mut about = |mean: f32, spread: f32| effort * (mean + spread * rng.sample::<f32, _>(StandardNormal));
    let distortion = Distortion {
        shift: 0.0,
        slowing: [about(0.1, 0.08), 0.0, about(0.0, 0.09)],
        gains: [about(0.1, 0.2), about(0.15, 0.15), about(-0.45, 0.35)],
        sharpening: 0.0,
    };
    let (sag, tilt) = (about(-0.16, 0.2), about(0.0, 0.002));
    let beat = distortion.apply(input);

    // The neighbours lie in true time, and the input in time that the front end has slowed after the QRS complex.
    let slowing = Input::slowing_after_qrs(0.8 * interval / RESTING_INTERVAL);
    let scaled = |t: f32, by: f32| if t > QRS { QRS + (t - QRS) * by } else { t };
    let level = baseline(&beat);
    let neighbour = |true_t: f32| {
        let t = scaled(true_t, 1.0 / (1.0 + slowing));
        let fade = ((t + 55.0) / 10.0).clamp(0.0, 1.0) * ((92.0 - t) / 16.0).clamp(0.0, 1.0);
        if fade == 0.0 {
            0.0
        } else {
            fade * (window::<1>(&beat.samples, f64::from(t) + INPUT_CENTRE as f64)[0] - level)
        }
    };
    Input::standardised(std::array::from_fn(|at| {
        let t = at as f32 - INPUT_CENTRE as f32;
        let true_t = scaled(t, 1.0 + slowing);
        let st_segment = (-((t - 22.0) / 18.0).powi(2)).exp();
        beat.samples[at] + neighbour(true_t - interval) + neighbour(true_t + interval) + sag * st_segment + tilt * t
    }))
}
