//! The papers' metrics and figures, from a classifier's probabilities.

use std::path::Path;

use anyhow::Result;
use serde::Serialize;

use crate::{
    lab::plot::{self, Axis},
    signal::math::argmax,
};

/// Each is from 0 to 1. All but the accuracies are means over the people.
#[derive(Serialize)]
pub struct Scores {
    /// The share of test examples that are given the right person.
    pub accuracy: f64,
    pub precision: f64,
    pub recall: f64,
    pub specificity: f64,
    pub f1: f64,
    pub fowlkes_mallows: f64,
    /// The share of people who win the vote over their own examples.
    pub people_accuracy: f64,
}

/// Rows are the true people and columns the chosen ones.
pub fn confusion(probabilities: &[Vec<f32>], truth: &[usize]) -> Vec<Vec<f64>> {
    let classes = probabilities.first().map_or(0, Vec::len);
    let mut counts = vec![vec![0.0; classes]; classes];
    probabilities.iter().zip(truth).for_each(|(row, person)| counts[*person][argmax(row.iter().copied())] += 1.0);
    counts
}

impl Scores {
    pub fn new(confusion: &[Vec<f64>]) -> Self {
        let total: f64 = confusion.iter().flatten().sum();
        let tested: Vec<usize> =
            (0..confusion.len()).filter(|person| confusion[*person].iter().any(|count| *count > 0.0)).collect();
        let mean = |value: &dyn Fn(usize) -> f64| {
            tested.iter().map(|person| value(*person)).sum::<f64>() / tested.len() as f64
        };
        let right = |person: usize| confusion[person][person];
        let own = |person: usize| confusion[person].iter().sum::<f64>();
        let chosen = |person: usize| confusion.iter().map(|row| row[person]).sum::<f64>();
        let precision = mean(&|person| right(person) / chosen(person).max(1.0));
        let recall = mean(&|person| right(person) / own(person));
        let wins = |person: usize| confusion[person].iter().filter(|count| **count >= right(person)).count() == 1;
        Self {
            accuracy: (0..confusion.len()).map(right).sum::<f64>() / total,
            precision,
            recall,
            specificity: mean(&|person| 1.0 - (chosen(person) - right(person)) / (total - own(person)).max(1.0)),
            f1: 2.0 * precision * recall / (precision + recall).max(1e-12),
            fowlkes_mallows: (precision * recall).sqrt(),
            people_accuracy: mean(&|person| f64::from(u8::from(wins(person)))),
        }
    }
}

pub fn draw(folder: &Path, name: &str, losses: &[f64], probabilities: &[Vec<f32>], truth: &[usize]) -> Result<()> {
    let file = |figure: &str| folder.join(format!("{name}-{figure}.svg"));
    let loss = losses.iter().enumerate().map(|(epoch, loss)| ((epoch + 1) as f64, *loss)).collect();
    let highest = losses.iter().copied().fold(1e-6, f64::max);
    let axes = [Axis::linear("Epoch", 0.0..losses.len() as f64), Axis::linear("Cross-entropy", 0.0..highest)];
    plot::lines(&file("loss"), name, axes, &[("training".into(), loss)])?;

    // Each example is one claim for each person, of which one is true.
    let claims = probabilities
        .iter()
        .zip(truth)
        .flat_map(|(row, person)| row.iter().enumerate().map(move |(other, p)| (*p, other == *person)));
    let curve = crate::lab::rates::error_curve(claims.collect());
    let roc = curve.into_iter().map(|(false_accepts, false_rejects)| (false_accepts, 1.0 - false_rejects)).collect();
    let axes = [Axis::linear("False positive rate", 0.0..1.0), Axis::linear("True positive rate", 0.0..1.0)];
    plot::lines(&file("roc"), name, axes, &[("all people".into(), roc)])?;
    plot::matrix(&file("confusion"), name, &confusion(probabilities, truth))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_a_matrix_worked_out_on_paper() {
        let scores = Scores::new(&[vec![8.0, 2.0], vec![6.0, 4.0]]);
        let precision = (8.0 / 14.0 + 4.0 / 6.0) / 2.0;
        let got =
            [scores.accuracy, scores.precision, scores.recall, scores.specificity, scores.f1, scores.people_accuracy];
        let wanted = [0.6, precision, 0.6, 0.6, 1.2 * precision / (precision + 0.6), 0.5];
        assert!(got.iter().zip(wanted).all(|(got, wanted)| (got - wanted).abs() < 1e-9), "{got:?}");
    }
}
