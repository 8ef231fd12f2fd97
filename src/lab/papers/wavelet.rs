//! The discrete wavelet transform with Daubechies' db4 and mirrored ends.

use crate::signal::math::median;

const SMOOTH: [f32; 8] = [
    -0.010_597_402,
    0.032_883_01,
    0.030_841_382,
    -0.187_034_81,
    -0.027_983_77,
    0.630_880_8,
    0.714_846_55,
    0.230_377_81,
];

fn detail_filter() -> [f32; 8] {
    std::array::from_fn(|i| if i % 2 == 0 { -SMOOTH[7 - i] } else { SMOOTH[7 - i] })
}

/// The coarsest approximation, then the details from coarse to fine.
pub fn decompose(signal: &[f32], levels: usize) -> Vec<Vec<f32>> {
    let mut bands = Vec::new();
    let mut rest = signal.to_vec();
    for _ in 0..levels {
        let period = 2 * rest.len() as isize;
        let mirrored = |at: isize| at.rem_euclid(period).min(period - 1 - at.rem_euclid(period)) as usize;
        let padded: Vec<f32> = (-6..rest.len() as isize + 7).map(|at| rest[mirrored(at)]).collect();
        let half = |filter: [f32; 8]| -> Vec<f32> {
            padded
                .windows(8)
                .step_by(2)
                .map(|window| window.iter().rev().zip(filter).map(|(x, tap)| x * tap).sum())
                .collect()
        };
        bands.push(half(detail_filter()));
        rest = half(SMOOTH);
    }
    bands.push(rest);
    bands.reverse();
    bands
}

fn reconstruct(bands: &[Vec<f32>], length: usize) -> Vec<f32> {
    let mut signal = bands[0].clone();
    let detail_filter = detail_filter();
    for detail in &bands[1..] {
        let sample = |n: usize| {
            (n / 2..n / 2 + 4)
                .map(|k| signal[k] * SMOOTH[2 * k + 1 - n] + detail[k] * detail_filter[2 * k + 1 - n])
                .sum()
        };
        signal = (0..2 * detail.len() - 6).map(sample).collect();
    }
    signal.truncate(length);
    signal
}

/// Each band brought back alone to the signal's length, coarse to fine. They add up to the signal.
pub fn components(signal: &[f32], levels: usize) -> Vec<Vec<f32>> {
    let bands = decompose(signal, levels);
    let alone = |kept: usize| {
        let only =
            bands.iter().enumerate().map(|(at, band)| if at == kept { band.clone() } else { vec![0.0; band.len()] });
        reconstruct(&only.collect::<Vec<_>>(), signal.len())
    };
    (0..bands.len()).map(alone).collect()
}

/// Drops the baseline, and shrinks the three finest details by Donoho's universal threshold over their level.
pub fn denoise(signal: &[f32], levels: usize) -> Vec<f32> {
    let mut bands = decompose(signal, levels);
    let noise = median(bands[levels].iter().map(|x| x.abs())) / 0.6745;
    let universal = noise * (2.0 * (signal.len() as f32).ln()).sqrt();
    bands[0].fill(0.0);
    for (level, band) in bands.iter_mut().rev().take(3).enumerate() {
        let threshold = universal / (level + 1) as f32;
        band.iter_mut().for_each(|x| *x = x.signum() * (x.abs() - threshold).max(0.0));
    }
    reconstruct(&bands, signal.len())
}
