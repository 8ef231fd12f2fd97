//! The papers' filters and normalisations.

use std::f64::consts::PI;

use crate::signal::{
    Biquad,
    math::{dot, median, remove_mean},
    zero_phase,
};

/// Subtracts the least-squares polynomial of this order, built from orthogonal ones for stability.
pub fn detrend(signal: &[f32], order: usize) -> Vec<f32> {
    let inner = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let time: Vec<f64> = (0..signal.len()).map(|i| (2 * i + 1) as f64 / signal.len() as f64 - 1.0).collect();
    let mut rest: Vec<f64> = signal.iter().map(|x| f64::from(*x)).collect();
    let (mut before, mut basis, mut before_norm) = (vec![0.0; signal.len()], vec![1.0; signal.len()], 1.0);
    for _ in 0..=order {
        let norm = inner(&basis, &basis);
        let share = inner(&rest, &basis) / norm;
        rest.iter_mut().zip(&basis).for_each(|(x, basis)| *x -= share * basis);
        let next = (0..signal.len()).map(|i| time[i] * basis[i] - norm / before_norm * before[i]).collect();
        (before, before_norm) = (std::mem::replace(&mut basis, next), norm);
    }
    rest.into_iter().map(|x| x as f32).collect()
}

/// A Butterworth band-pass of order six (three poles at each edge), run forwards and backwards.
pub fn butterworth(signal: &[f32], band_hz: [f64; 2], rate: f64) -> Vec<f32> {
    let [low, high] = band_hz.map(|hz| (PI * hz / rate).tan());
    let (width, centre_squared) = (high - low, low * high);
    // The bilinear transform of width * s / (s^2 + p s + q).
    let section = |p: f64, q: f64| Biquad::new([width, 0.0, -width], [1.0 + p + q, 2.0 * (q - 1.0), 1.0 - p + q]);
    // The prototype's pole at 120 degrees splits into the two roots of s^2 - pole * width * s + centre^2.
    let (re, im) = (-0.25 * width, 0.75_f64.sqrt() * 0.5 * width);
    let (square_re, square_im) = (re * re - im * im - centre_squared, 2.0 * re * im);
    let (size, angle) = (square_re.hypot(square_im).sqrt(), square_im.atan2(square_re) / 2.0);
    let pair = |sign: f64| {
        let (re, im) = (re + sign * size * angle.cos(), im + sign * size * angle.sin());
        section(-2.0 * re, re * re + im * im)
    };
    zero_phase(&[section(width, centre_squared), pair(1.0), pair(-1.0)], signal, rate as usize)
}

fn range(signal: &[f32]) -> f32 {
    let (low, high) = signal.iter().fold((f32::MAX, f32::MIN), |(low, high), x| (low.min(*x), high.max(*x)));
    (high - low).max(1e-20)
}

/// To a range of one, then less the mean.
pub fn min_max(signal: &[f32]) -> Vec<f32> {
    let range = range(signal);
    let mut scaled: Vec<f32> = signal.iter().map(|x| x / range).collect();
    remove_mean(&mut scaled);
    scaled
}

/// To a range of two, around the median.
pub fn around_median(signal: &[f32]) -> Vec<f32> {
    let (range, median) = (range(signal), median(signal.iter().copied()));
    signal.iter().map(|x| 2.0 * (x - median) / range).collect()
}

/// Convolves with an odd number of taps, centred, with zeros beyond the ends.
fn convolve(signal: &[f32], taps: &[f32]) -> Vec<f32> {
    let reversed: Vec<f32> = taps.iter().rev().copied().collect();
    let margin = vec![0.0; taps.len() / 2];
    [&margin, signal, &margin].concat().windows(taps.len()).map(|window| dot(window, &reversed)).collect()
}

/// Pan and Tompkins' five-point derivative. The two samples at each end are zero, so an offset makes no spike.
pub fn derivative(signal: &[f32]) -> Vec<f32> {
    let mut slope = convolve(signal, &[0.125, 0.25, 0.0, -0.25, -0.125]);
    let length = slope.len();
    slope.iter_mut().enumerate().filter(|(at, _)| *at < 2 || at + 2 >= length).for_each(|(_, x)| *x = 0.0);
    slope
}

/// The width is made odd.
pub fn moving_average(signal: &[f32], width: usize) -> Vec<f32> {
    convolve(signal, &vec![1.0 / (width | 1) as f32; width | 1])
}

/// At every `step`th lag.
pub fn autocorrelation(signal: &[f32], step: usize) -> Vec<f32> {
    (0..signal.len()).step_by(step).map(|lag| dot(signal, &signal[lag..])).collect()
}

/// To `length` points between the same two ends, by straight lines.
pub fn resize(signal: &[f32], length: usize) -> Vec<f32> {
    let last = signal.len() - 1;
    let point = |i: usize| {
        let position = (i * last) as f32 / (length - 1) as f32;
        let before = position as usize;
        signal[before] + position.fract() * (signal[(before + 1).min(last)] - signal[before])
    };
    (0..length).map(point).collect()
}
