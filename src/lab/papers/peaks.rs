//! The papers' two R-peak detectors.

use super::filters::{butterworth, derivative, moving_average};
use crate::signal::math::{argmax, median};

/// The points that are highest within `reach` samples on each side.
fn summits(values: &[f32], reach: usize) -> impl Iterator<Item = usize> {
    let is_summit = move |&at: &usize| {
        values[at] > values[at - 1]
            && values[at..(at + reach).min(values.len())].iter().all(|x| *x <= values[at])
            && values[at.saturating_sub(reach)..at].iter().rev().all(|x| *x < values[at])
    };
    (1..values.len()).filter(is_summit)
}

/// Moves each detection to the signal's extreme nearby, on the side where most complexes have theirs.
fn onto_r_peaks(signal: &[f32], detections: &[usize], rate: f64) -> Vec<usize> {
    let reach = (0.07 * rate) as usize;
    let extreme = |at: usize, sign: f32| {
        let start = at.saturating_sub(reach);
        start + argmax(signal[start..(at + reach).min(signal.len())].iter().map(|x| x * sign))
    };
    let lean = median(detections.iter().map(|&at| 1.5 * signal[extreme(at, 1.0)] + signal[extreme(at, -1.0)]));
    detections.iter().map(|&at| extreme(at, lean.signum())).collect()
}

/// Pan and Tompkins (1985): band-pass, derivative, square, integrate; two running levels; search back.
pub fn pan_tompkins(signal: &[f32], rate: f64) -> Vec<usize> {
    let samples = |seconds: f64| (seconds * rate) as usize;
    let band = butterworth(signal, [5.0, 15.0], rate);
    let squared: Vec<f32> = derivative(&band).iter().map(|x| x * x).collect();
    let energy = moving_average(&squared, samples(0.15));

    let mut qrs_level = median(energy.chunks(samples(2.0)).take(5).map(|block| block[argmax(block.iter().copied())]));
    let (mut noise_level, mut interval) = (0.0, rate as f32);
    let mut beats: Vec<usize> = Vec::new();
    let mut passed_over: Option<usize> = None;
    for at in summits(&energy, samples(0.2)) {
        let threshold = noise_level + 0.25 * (qrs_level - noise_level);
        let since = |beats: &[usize]| at - beats.last().copied().unwrap_or(0);
        if since(&beats) as f32 > 1.66 * interval {
            match passed_over.take().filter(|faint| energy[*faint] > threshold / 2.0) {
                Some(faint) => {
                    qrs_level += 0.25 * (energy[faint] - qrs_level);
                    beats.push(faint);
                }
                // An artefact can leave the level above every beat.
                None => qrs_level *= 0.75,
            }
        }
        let is_t_wave = beats.last().is_some_and(|last| at - last < samples(0.36) && energy[at] < 0.25 * energy[*last]);
        if energy[at] > threshold && !is_t_wave {
            qrs_level += 0.125 * (energy[at] - qrs_level);
            interval += 0.125 * ((since(&beats) as f32).min(2.0 * rate as f32) - interval);
            beats.push(at);
            passed_over = None;
        } else {
            noise_level += 0.125 * (energy[at] - noise_level);
            passed_over = passed_over
                .into_iter()
                .chain((!is_t_wave).then_some(at))
                .max_by(|a, b| energy[*a].total_cmp(&energy[*b]));
        }
    }
    onto_r_peaks(&band, &beats, rate)
}

/// The sharpest bends of the signal, where they pass two fifths of the usual sharpest nearby.
pub fn second_difference(signal: &[f32], rate: f64) -> Vec<usize> {
    let (lag, block) = ((0.02 * rate).round() as usize, (2.0 * rate) as usize);
    let bend = |at: usize| signal[at.saturating_sub(lag)] - 2.0 * signal[at] + signal[(at + lag).min(signal.len() - 1)];
    let bends: Vec<f32> = (0..signal.len()).map(|at| bend(at).abs()).collect();
    let tops: Vec<f32> = bends.chunks(block).map(|block| block.iter().copied().fold(0.0, f32::max)).collect();
    let usual = |at: usize| median(tops.iter().skip((at / block).saturating_sub(3)).take(7).copied());
    let beats: Vec<usize> =
        summits(&bends, (0.25 * rate) as usize).filter(|at| bends[*at] > 0.4 * usual(*at)).collect();
    onto_r_peaks(signal, &beats, rate)
}
