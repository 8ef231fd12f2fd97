//! Each signal-processing part against an independent reference.

use std::collections::HashMap;

use super::{
    chaos::{self, Embedding},
    filters, peaks, wavelet,
};
use crate::lab::simulate::Person;

#[test]
fn filters_and_wavelets_agree_with_scipy_and_pywavelets() {
    let reference: HashMap<String, Vec<f32>> =
        serde_json::from_str(include_str!("../../../tests/reference/signal.json")).unwrap();
    let x = &reference["signal"];
    let ours = [
        ("detrend", filters::detrend(x, 6)),
        ("butterworth", filters::butterworth(x, [5.0, 15.0], 360.0)),
        ("min_max", filters::min_max(x)),
        ("around_median", filters::around_median(x)),
        ("derivative", filters::derivative(x)),
        ("moving_average", filters::moving_average(x, 7)),
        ("autocorrelation", filters::autocorrelation(x, 2)),
        ("stretch_to", filters::resize(x, 300)),
        ("decompose", wavelet::decompose(x, 6).concat()),
        ("fourth_component", wavelet::components(x, 6).swap_remove(3)),
        ("denoise", wavelet::denoise(x, 6)),
    ];
    for (name, ours) in ours {
        assert_eq!(ours.len(), reference[name].len(), "{name}");
        let error = ours.iter().zip(&reference[name]).map(|(a, b)| (a - b).abs()).fold(0.0, f32::max);
        assert!(error < 5e-4, "{name} is off by {error}");
    }
}

#[test]
fn both_detectors_find_the_beats_that_were_simulated() {
    for person in 0..8 {
        let (signal, beats_s) = Person::new(person).record_with_beats(0, 30.0, 360.0);
        for found in
            [peaks::pan_tompkins(&signal, 360.0), peaks::second_difference(&wavelet::denoise(&signal, 8), 360.0)]
        {
            let is_inside = |time: &f64| (0.5..29.5).contains(time);
            let found: Vec<f64> = found.iter().map(|at| *at as f64 / 360.0).collect();
            let all_near = |some: &[f64], others: &[f64]| {
                some.iter().copied().filter(is_inside).all(|a| others.iter().any(|b| (a - b).abs() < 0.05))
            };
            assert!(all_near(&found, &beats_s) && all_near(&beats_s, &found), "person {person}");
        }
    }
}

fn henon(length: usize) -> Vec<f32> {
    let orbit = std::iter::successors(Some((0.1_f64, 0.1)), |(x, y)| Some((1.0 - 1.4 * x * x + y, 0.3 * x)));
    orbit.skip(100).take(length).map(|(x, _)| x as f32).collect()
}

#[test]
fn wolf_finds_known_exponents() {
    let logistic =
        std::iter::successors(Some(0.3_f64), |x| Some(4.0 * x * (1.0 - x))).take(2000).map(|x| x as f32).collect();
    let sine = (0..2000).map(|i| (i as f32 * 0.173).sin()).collect();
    for (series, dimension, delay, known) in
        [(logistic, 1, 1, 2_f32.ln()), (henon(2000), 2, 1, 0.419), (sine, 2, 9, 0.0)]
    {
        let estimate = *chaos::wolf(&series, Embedding { dimension, delay }).last().unwrap();
        assert!((estimate - known).abs() < 0.05, "{estimate} for {known}");
    }
}

#[test]
fn the_henon_attractor_has_its_known_dimension() {
    let slope = chaos::correlation_dimension(&henon(1500), Embedding { dimension: 2, delay: 1 });
    assert!((slope - 1.21).abs() < 0.08, "{slope}");
    assert!((2..=3).contains(&chaos::dimension(&henon(1500), 1, 10)));
}

#[test]
fn the_delay_of_a_noisy_sine_is_a_quarter_of_its_period() {
    use rand::{Rng, SeedableRng};
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let sine: Vec<f32> =
        (0..20_000).map(|i| (i as f32 * std::f32::consts::TAU / 40.3).sin() + rng.random_range(-0.6..0.6)).collect();
    assert!((9..=11).contains(&chaos::delay(&sine, 20)));
    assert!((chaos::mutual_information(&sine, 0) - 8_f32.ln()).abs() < 0.01);
}
