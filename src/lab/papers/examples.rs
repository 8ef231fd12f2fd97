//! Runs a recipe's front end and segmentation.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{
    chaos::{self, Embedding},
    filters::{self, resize},
    peaks::{pan_tompkins, second_difference},
    recipe::{Cut, Stage},
    wavelet,
};
use crate::{
    formats::Recording,
    signal::{math::median, resample},
};

/// What the network takes: steps of equal width.
pub type Example = Vec<Vec<f32>>;

/// The beats that the in-order split can use: 800 and 500.
const MOST_BEATS: usize = 1300;

pub fn front_end(recording: &Recording, stages: &[Stage], rate: f64) -> Vec<f32> {
    let mut last = recording.samples().iter().copied().find(|x| !x.is_nan()).unwrap_or(0.0);
    let held = recording.samples().iter().map(|&x| {
        last = if x.is_nan() { last } else { x };
        last
    });
    let start = resample(&held.collect::<Vec<_>>(), recording.rate().hz(), rate);
    stages.iter().fold(start, |signal, stage| match *stage {
        Stage::Detrend { order } => filters::detrend(&signal, order),
        Stage::Butterworth { band_hz } => filters::butterworth(&signal, band_hz, rate),
        Stage::MinMax => filters::min_max(&signal),
        Stage::Derivative => filters::derivative(&signal),
        Stage::MovingAverage { seconds } => filters::moving_average(&signal, (seconds * rate) as usize),
        Stage::AroundMedian => filters::around_median(&signal),
        Stage::WaveletDenoise { levels } => wavelet::denoise(&signal, levels),
    })
}

/// The R-R intervals of a signal, each resampled to 300 points.
fn intervals(signal: &[f32], rate: f64) -> Vec<Vec<f32>> {
    second_difference(signal, rate)
        .windows(2)
        .take(MOST_BEATS)
        .map(|pair| resize(&signal[pair[0]..=pair[1]], 300))
        .collect()
}

/// The median delay and dimension over the first intervals of some signals.
pub fn estimate_embedding<'a>(signals: impl Iterator<Item = &'a Vec<f32>>, rate: f64) -> Embedding {
    let sample: Vec<Vec<f32>> = signals
        .take(50)
        .flat_map(|signal| intervals(&signal[..signal.len().min(10 * rate as usize)], rate).into_iter().take(3))
        .collect();
    let delay = (median(sample.iter().map(|series| chaos::delay(series, 20) as f32)) as usize).max(1);
    let dimension = (median(sample.iter().map(|series| chaos::dimension(series, delay, 10) as f32)) as usize).max(2);
    Embedding { dimension, delay }
}

pub fn cut(signal: &[f32], cut: Cut, rate: f64, embedding: Option<Embedding>, seed: u64) -> Vec<Example> {
    let around = |peak: usize, half: usize| signal.get(peak.checked_sub(half)?..=peak + half);
    let random_windows = |samples: usize, count: usize| {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let last_start = signal.len().checked_sub(samples);
        (0..count).filter_map(move |_| Some(&signal[rng.random_range(0..=last_start?)..][..samples]))
    };
    match cut {
        Cut::Beats { count, stride, most } => {
            let half = ((125.0 * rate / 360.0) as usize).min((0.3 * rate).max(125.0) as usize);
            let beats: Vec<Vec<f32>> = pan_tompkins(signal, rate)
                .into_iter()
                .filter_map(|peak| around(peak, half))
                .take(most)
                .map(Vec::from)
                .collect();
            beats.windows(count).step_by(stride.unwrap_or(count)).map(Vec::from).collect()
        }
        Cut::Windows { frames } => {
            let width = if rate < 200.0 { 288 } else { (444.0 * rate / 360.0) as usize } / frames;
            signal.chunks_exact(width * frames).map(|window| window.chunks(width).map(Vec::from).collect()).collect()
        }
        Cut::Blind { samples, count } => random_windows(samples, count).map(|window| vec![window.to_vec()]).collect(),
        Cut::Autocorrelations { samples, count } => {
            let example = |window: &[f32]| {
                // The cube root evens out bands whose energies differ a thousandfold.
                let flattened =
                    |band: &Vec<f32>| filters::autocorrelation(band, 3).into_iter().map(f32::cbrt).collect::<Vec<_>>();
                let bands: Vec<_> = wavelet::components(window, 6).iter().map(flattened).collect();
                let lags = samples / 3 / 8;
                (0..8)
                    .map(|step| bands.iter().flat_map(|band| &band[step * lags..][..lags]).copied().collect())
                    .collect()
            };
            random_windows(samples, count).map(example).collect()
        }
        Cut::Morphology => {
            let features = |pair: &[usize]| {
                let beat = around(pair[1], 120)?;
                let largest = beat.iter().fold(1e-20, |largest: f32, x| largest.max(x.abs()));
                let shape = beat.iter().map(|x| x / largest);
                Some(vec![shape.chain([signal[pair[1]], (pair[1] - pair[0]) as f32 / rate as f32]).collect()])
            };
            second_difference(signal, rate).windows(2).filter_map(features).take(MOST_BEATS).collect()
        }
        Cut::Lyapunov => {
            let exponents = |series: &Vec<f32>| Some(vec![resize(&chaos::wolf(series, embedding?), 210)]);
            intervals(signal, rate).iter().filter_map(exponents).collect()
        }
    }
}
