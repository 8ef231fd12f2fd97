//! Fits the score's constants again, by the protocols "a new site" and "regulars".

use rayon::prelude::*;
use serde::Serialize;

use super::{
    door::Door,
    new_site::{draws, strangers},
    regulars::after_every_visit,
    site::{Person, Site, User, first_enrolments},
};
use crate::{
    matching::{
        DEFAULT_VERIFY_FAR,
        score::{MEAN_POWER, SHARE_OF_SCALE, SITTING_POWER, TAIL, share_of_scale},
    },
    model::Calibration,
};

/// A sensor has a say in a rate if at least this many of its pairs of people would be expected to match.
const FEWEST_PAIRS: f64 = 0.1;
/// How many times the promised rate the worst sensor may reach.
const WORST: f64 = 3.0;

#[derive(Serialize)]
pub struct Constant {
    name: String,
    shipped: f32,
    fitted: f32,
    /// Each sensor's false accepts, in percent, with the constant fitted on the others.
    mean_left_out: Option<f64>,
    worst_left_out: Option<f64>,
}

/// Strangers' distances from `users`, in parts of the door's limit.
fn distances(people: &[Person<'_>], users: &[User], door: &Door<'_>) -> Vec<f32> {
    strangers(people, users, door).map(|score| (1.0 - score) / (1.0 - door.matcher.threshold)).collect()
}

/// The share of these distances, which are in order, that are within `limit`.
fn within(distances: &[f32], limit: f32) -> f64 {
    distances.partition_point(|distance| *distance <= limit) as f64 / distances.len() as f64
}

fn mean_and_worst(rates: impl Iterator<Item = f64>) -> (f64, f64) {
    let rates: Vec<f64> = rates.collect();
    (rates.iter().sum::<f64>() / rates.len() as f64, rates.into_iter().fold(f64::NAN, f64::max))
}

/// The largest limit that keeps `far` on average, and within `WORST` times it on every sensor.
fn loosest<'a>(sensors: impl Iterator<Item = &'a Vec<f32>> + Clone, far: f64) -> f32 {
    let keeps = |limit: &f32| {
        let (mean, worst) = mean_and_worst(sensors.clone().map(|distances| within(distances, *limit)));
        mean <= far && worst <= WORST * far
    };
    (1..1000).map(|step| step as f32 / 200.0).take_while(keeps).last().unwrap_or(f32::NAN)
}

fn share(sensors: &[Vec<Person<'_>>], calibration: &Calibration, size: usize, far: f64) -> Option<Constant> {
    let of_sensor = |people: &Vec<Person<'_>>| {
        let has_a_say = people.len().pow(2) as f64 / 2.0 * far >= FEWEST_PAIRS;
        let candidates = Some(first_enrolments(people)).filter(|all| has_a_say && all.len() > size)?;
        let of_site = |site: Site<'_>| Some(distances(people, &site.users, &site.door_at(far)?));
        let mut all: Vec<f32> = draws(&candidates, size, calibration).filter_map(of_site).flatten_iter().collect();
        all.par_sort_unstable_by(f32::total_cmp);
        (!all.is_empty()).then_some(all)
    };
    let sensors = Some(sensors.iter().filter_map(of_sensor).collect::<Vec<_>>()).filter(|all| !all.is_empty())?;
    let left_out =
        |at: usize| 100.0 * within(&sensors[at], loosest(sensors[..at].iter().chain(&sensors[at + 1..]), far));
    let (mean, worst) = mean_and_worst((0..sensors.len()).map(left_out));
    let (name, shipped) = (format!("Share of the scale, at {far} with {size} people"), share_of_scale(size, far));
    let [mean_left_out, worst_left_out] = [mean, worst].map(|rate| (sensors.len() > 1).then_some(rate));
    Some(Constant { name, shipped, fitted: shipped * loosest(sensors.iter(), far), mean_left_out, worst_left_out })
}

/// What must be added to both powers for regulars to let in no more strangers than they did when they were enrolled.
fn further_power(sensors: &[Vec<Person<'_>>], calibration: &Calibration) -> Option<f32> {
    let (mut passed_before, mut powers_that_refuse) = (0, Vec::new());
    for people in sensors {
        let site = Site::new(calibration, first_enrolments(people));
        let Some(door) = site.door_at(DEFAULT_VERIFY_FAR) else { continue };
        for user in &site.users {
            let regular = User { template: after_every_visit(&site, user, &people[user.person]), ..*user };
            let sittings = regular.template.sittings().count() as f32;
            if sittings > 1.0 {
                passed_before +=
                    distances(people, std::slice::from_ref(user), &door).iter().filter(|d| **d <= 1.0).count();
                powers_that_refuse.extend(distances(people, &[regular], &door).iter().map(|d| -d.log(sittings)));
            }
        }
    }
    powers_that_refuse.sort_by(|a, b| b.total_cmp(a));
    powers_that_refuse.get(passed_before).copied()
}

/// Each of `sensors` is one sensor's people. A constant that they cannot measure is left out.
pub fn fit(sensors: &[Vec<Person<'_>>], calibration: &Calibration) -> Vec<Constant> {
    let cells = TAIL.iter().flat_map(|(far, _)| SHARE_OF_SCALE.iter().map(|(size, _)| (*size as usize, *far)));
    let mut constants: Vec<Constant> = cells.filter_map(|(size, far)| share(sensors, calibration, size, far)).collect();
    if let Some(further) = further_power(sensors, calibration) {
        constants.extend([("MEAN_POWER", MEAN_POWER), ("SITTING_POWER", SITTING_POWER)].map(|(name, shipped)| {
            Constant {
                name: name.into(),
                shipped,
                fitted: shipped + further,
                mean_left_out: None,
                worst_left_out: None,
            }
        }));
    }
    constants
}
