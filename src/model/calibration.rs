//! From a false-accept rate to a threshold.

use serde::{Deserialize, Serialize};

/// Forgives the rounding in a rate such as 0.01 / 100.
const SLACK: f64 = 1.0 + 1e-9;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Calibration {
    /// From the loosest rate to the strictest that the data supports.
    pub points: Vec<Point>,
    pub sensors: Vec<Sensor>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Point {
    pub far: f64,
    pub threshold: f32,
    /// Of the calibration people's cross-day probes, on their worst sensor.
    pub false_rejects: Option<f64>,
}

/// One set of people that the thresholds were fitted on.
#[derive(Clone, Serialize, Deserialize)]
pub struct Sensor {
    pub name: String,
    pub people: usize,
    pub impostor_comparisons: usize,
}

impl Calibration {
    pub fn strictest_far(&self) -> f64 {
        self.points.last().map_or(1.0, |point| point.far)
    }

    /// `None` for a rate stricter than was measured: a threshold is never extrapolated.
    pub fn threshold(&self, far: f64) -> Option<f32> {
        let at = self.points.iter().position(|point| point.far <= far * SLACK)?;
        let stricter = &self.points[at];
        let Some(looser) = self.points[..at].last() else {
            return Some(stricter.threshold);
        };
        let share = ((far / stricter.far).ln() / (looser.far / stricter.far).ln()).max(0.0) as f32;
        Some(stricter.threshold + share * (looser.threshold - stricter.threshold))
    }

    pub(super) fn is_in_order(&self) -> bool {
        self.points.iter().all(|point| point.far > 0.0 && point.far < 1.0 && point.threshold.is_finite())
            && self.points.is_sorted_by(|a, b| a.far > b.far && a.threshold <= b.threshold)
    }

    #[cfg(test)]
    pub fn flat(threshold: f32) -> Self {
        Self { points: vec![Point { far: 1e-4, threshold, false_rejects: None }], sensors: Vec::new() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interpolates_and_never_extrapolates() {
        let point = |far, threshold| Point { far, threshold, false_rejects: None };
        let calibration = Calibration { points: vec![point(0.01, 0.4), point(0.0001, 0.6)], sensors: Vec::new() };
        assert_eq!(calibration.threshold(0.5), Some(0.4));
        assert!((calibration.threshold(0.001).unwrap() - 0.5).abs() < 1e-6);
        assert_eq!(calibration.threshold(0.00009), None);
    }
}
