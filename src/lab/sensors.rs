//! A mean beat as other sensors' filters would have left it.
//!
//! A filter that all of a site's recordings share makes strangers look alike: on validation people these
//! let in up to four times as many. So thresholds for sensors that nobody has measured must hold under them too.

use crate::signal::{BEAT_LEN, BUTTERWORTH_2, Biquad, RATE_HZ, Wave, one_way};

pub type Filter = fn(&Wave) -> Wave;

pub const SIMULATED: [Filter; 4] = [wider_band, analogue_low_pass, coupling_capacitor, broad_mains_notch];

fn wider_band(wave: &Wave) -> Wave {
    std::array::from_fn(|at| {
        wave[at] + 0.8 * (2.0 * wave[at] - wave[at.saturating_sub(1)] - wave[(at + 1).min(BEAT_LEN - 1)])
    })
}

fn filtered(mut wave: Wave, section: Biquad) -> Wave {
    one_way(&[section], &mut wave);
    wave
}

fn analogue_low_pass(wave: &Wave) -> Wave {
    let mut late = filtered(*wave, Biquad::low_pass(35.0, BUTTERWORTH_2, RATE_HZ));
    // The detector would follow the beat's delay.
    late.copy_within(1.., 0);
    late
}

/// A first-order high-pass at 1 Hz.
fn coupling_capacitor(wave: &Wave) -> Wave {
    let corner = (std::f64::consts::PI / RATE_HZ).tan();
    filtered(*wave, Biquad::new([1.0, -1.0, 0.0], [1.0 + corner, corner - 1.0, 0.0]))
}

fn broad_mains_notch(wave: &Wave) -> Wave {
    filtered(*wave, Biquad::notch(50.0, 1.2, RATE_HZ))
}
