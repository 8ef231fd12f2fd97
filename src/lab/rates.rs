//! Error rates from scores, and their uncertainty.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

const RESAMPLES: usize = 300;

/// One probe against one template.
#[derive(Clone, Copy)]
pub struct Comparison {
    pub score: f32,
    /// The people, by their place in the corpus, whose probe and whose template it is.
    pub prober: usize,
    pub owner: usize,
}

impl Comparison {
    pub fn is_genuine(&self) -> bool {
        self.prober == self.owner
    }

    /// How often it counts when each person counts `weights` times.
    pub fn weight(&self, weights: &[f64]) -> f64 {
        if self.is_genuine() { weights[self.owner] } else { weights[self.prober] * weights[self.owner] }
    }
}

/// False accepts and false rejects as the threshold falls through (score, is genuine) claims.
pub fn error_curve(mut claims: Vec<(f32, bool)>) -> Vec<(f64, f64)> {
    claims.sort_by(|a, b| b.0.total_cmp(&a.0));
    weighted_curve(claims.iter().map(|&(score, genuine)| (score, genuine, 1.0)))
}

/// The same for weighted claims that are already in falling order. Equal scores pass together.
pub fn weighted_curve(claims: impl Iterator<Item = (f32, bool, f64)>) -> Vec<(f64, f64)> {
    let mut passed = vec![(0.0, 0.0)];
    let (mut impostors, mut genuines, mut last) = (0.0, 0.0, None);
    for (score, genuine, weight) in claims {
        *(if genuine { &mut genuines } else { &mut impostors }) += weight;
        if last.replace(score) == Some(score) {
            passed.pop();
        }
        passed.push((impostors, genuines));
    }
    passed.into_iter().map(|(impostor, genuine)| (impostor / impostors, 1.0 - genuine / genuines)).collect()
}

/// Where the curve crosses the diagonal; NaN without both kinds of claim.
pub fn equal_error_rate(curve: &[(f64, f64)]) -> f64 {
    let crossing = curve.windows(2).find(|pair| pair[1].0 >= pair[1].1);
    crossing.map_or(f64::NAN, |pair| {
        let (before, after) = (pair[0].1 - pair[0].0, pair[1].0 - pair[1].1);
        pair[0].0 + (pair[1].0 - pair[0].0) * before / (before + after)
    })
}

/// How often each person is drawn, in each of many draws with replacement. People are the
/// independent unit: one person's comparisons rise and fall together.
pub fn resamples(people: usize) -> impl Iterator<Item = Vec<f64>> {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    (0..RESAMPLES).map(move |_| {
        let mut weights = vec![0.0; people];
        (0..people).for_each(|_| weights[rng.random_range(0..people)] += 1.0);
        weights
    })
}

/// Of the finite values; NaN if there are none.
pub fn percentile(values: &[f64], share: f64) -> f64 {
    let mut values: Vec<f64> = values.iter().copied().filter(|value| value.is_finite()).collect();
    values.sort_by(f64::total_cmp);
    values.get((values.len().saturating_sub(1) as f64 * share).round() as usize).copied().unwrap_or(f64::NAN)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn eer(genuine: &[f32], impostor: &[f32]) -> f64 {
        let claims = genuine.iter().map(|score| (*score, true)).chain(impostor.iter().map(|score| (*score, false)));
        equal_error_rate(&error_curve(claims.collect()))
    }

    #[test]
    fn the_equal_error_rate_of_small_cases() {
        assert_eq!(eer(&[0.9, 0.8], &[0.1, 0.2]), 0.0);
        assert_eq!(eer(&[0.9, 0.8, 0.7, 0.3], &[0.1, 0.2, 0.25, 0.6]), 0.25);
        assert_eq!(eer(&[0.5, 0.5], &[0.5, 0.5, 0.5]), 0.5);
        assert_eq!(eer(&[0.1], &[0.9]), 1.0);
        assert!(eer(&[], &[0.9]).is_nan());
    }
}
