//! What a user's probes are compared with.

use std::collections::BTreeMap;

use crate::model::{Calibration, Vector};

/// The weight of accepted probes beside the enrolled recordings' 1. They can turn the template
/// by no more than its arcsine, 30 degrees, however many there are.
const DRIFT_WEIGHT: f32 = 0.5;
/// A probe moves the template only if it passes at this rate, measured against the enrolled recordings alone.
const STRONG_FAR: f64 = 0.0005;

#[derive(Clone)]
pub struct Template {
    /// From the enrolled recordings alone.
    anchor: Vector,
    /// The recent strong matches; all zeros before the first.
    drift: Vector,
    /// When the drift last moved, in days since 1970.
    drift_day: i32,
}

impl Template {
    /// Each day counts alike, however many recordings it has: days differ, and one day's recordings hardly do.
    pub fn enrol<'a>(recordings: impl IntoIterator<Item = (i32, &'a Vector)>) -> Option<Self> {
        let mut days: BTreeMap<i32, Vec<(f32, &Vector)>> = BTreeMap::new();
        for (day, vector) in recordings {
            days.entry(day).or_default().push((1.0, vector));
        }
        let means: Vec<Vector> = days.into_values().map(Vector::blend).collect();
        let blank = Self::blank(means.first()?);
        Some(Self { anchor: Vector::blend(means.iter().map(|mean| (1.0, mean))), ..blank })
    }

    /// Matches nothing.
    pub fn blank(like: &Vector) -> Self {
        let zero = Vector::blend([(0.0, like)]);
        Self { anchor: zero.clone(), drift: zero, drift_day: i32::MIN }
    }

    pub fn vector(&self) -> Vector {
        Vector::blend([(1.0, &self.anchor), (DRIFT_WEIGHT, &self.drift)])
    }

    /// The template after an accepted probe; `None` if the match was not strong, or it has already moved today.
    pub fn after(&self, probe: &Vector, day: i32, calibration: &Calibration) -> Option<Self> {
        let is_strong = self.anchor.score(probe) >= calibration.threshold(STRONG_FAR)?;
        let drift = || Vector::blend([(1.0, &self.drift), (1.0, probe)]);
        (is_strong && day > self.drift_day).then(|| Self {
            anchor: self.anchor.clone(),
            drift: drift(),
            drift_day: day,
        })
    }

    /// The stored form: the day as a little-endian i32, then the anchor and the drift as f32s.
    pub fn to_bytes(&self) -> Vec<u8> {
        let numbers = self.anchor.values().iter().chain(self.drift.values());
        self.drift_day.to_le_bytes().into_iter().chain(numbers.flat_map(|number| number.to_le_bytes())).collect()
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (day, numbers) = bytes.as_chunks::<4>().0.split_first()?;
        let vector = |numbers: &[[u8; 4]]| Vector::new(numbers.iter().copied().map(f32::from_le_bytes).collect());
        let (anchor, drift) = numbers.split_at(numbers.len() / 2);
        Some(Self { anchor: vector(anchor), drift: vector(drift), drift_day: i32::from_le_bytes(*day) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(degrees: f32) -> Vector {
        Vector::new(vec![degrees.to_radians().cos(), degrees.to_radians().sin(), 1.0])
    }

    #[test]
    fn no_run_of_probes_can_walk_a_template_away_from_its_enrolment() {
        let calibration = Calibration::flat(0.5);
        let mut template = Template::enrol([(0, &at(0.0))]).unwrap();
        for day in 1..180 {
            template = template.after(&at(day as f32), day, &calibration).unwrap_or(template);
        }
        let turned = template.vector().score(&at(0.0)).acos().to_degrees();
        assert!((10.0..=30.0).contains(&turned), "turned by {turned} degrees");
        assert!(template.after(&at(65.0), 500, &calibration).is_none());
    }

    #[test]
    fn moves_once_a_day_and_survives_storage() {
        let calibration = Calibration::flat(0.5);
        let moved = Template::enrol([(0, &at(0.0))]).unwrap().after(&at(30.0), 7, &calibration).unwrap();
        let stored = Template::from_bytes(&moved.to_bytes()).unwrap();
        assert!(stored.vector().score(&moved.vector()) > 0.99999);
        assert!(stored.after(&at(30.0), 7, &calibration).is_none());
        assert!(stored.after(&at(30.0), 8, &calibration).is_some());
    }

    #[test]
    fn each_day_counts_alike() {
        let template = Template::enrol([(1, &at(0.0)), (1, &at(0.0)), (1, &at(0.0)), (2, &at(40.0))]).unwrap();
        assert!(template.vector().score(&at(20.0)) > 0.99999);
    }
}
