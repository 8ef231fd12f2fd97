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
    formats::LeadSet,
    matching::{
        DEFAULT_VERIFY_FAR,
        score::{FARS, PEOPLE, SITTING_COST, SITTINGS, share_of_scale},
    },
    model::Calibration,
};

/// A sensor has a say in a rate if at least this many of its pairs of people would be expected to match.
const FEWEST_PAIRS: f64 = 0.1;

/// The share of a rate that the mean over the sensors may reach, and the multiple that the worst may. At a strict rate a
/// few pairs decide a sensor's figure, so sensors differ more, and more room is left for one that is not among these.
fn allowances(far: f64) -> [f64; 2] {
    match far {
        0.05.. => [0.95, 1.5],
        0.01.. => [0.85, 2.0],
        _ => [0.85, 2.9],
    }
}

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

/// The largest limit that keeps within the allowances.
fn loosest<'a>(sensors: impl Iterator<Item = &'a Vec<f32>> + Clone, far: f64) -> f32 {
    let [of_mean, of_worst] = allowances(far);
    let keeps = |limit: &f32| {
        let (mean, worst) = mean_and_worst(sensors.clone().map(|distances| within(distances, *limit)));
        mean <= of_mean * far && worst <= of_worst * far
    };
    (1..1000).map(|step| step as f32 / 200.0).take_while(keeps).last().unwrap_or(f32::NAN)
}

fn share(
    sensors: &[Vec<Person<'_>>],
    calibration: &Calibration,
    leads: LeadSet,
    size: usize,
    far: f64,
) -> Option<Constant> {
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
    let (name, shipped) =
        (format!("Share of the scale, at {far} with {size} people"), share_of_scale(leads, size, far));
    let [mean_left_out, worst_left_out] = [mean, worst].map(|rate| (sensors.len() > 1).then_some(rate));
    Some(Constant { name, shipped, fitted: shipped * loosest(sensors.iter(), far), mean_left_out, worst_left_out })
}

/// The costs at which regulars with about so many sittings let in no more strangers than they did when they were enrolled.
fn sitting_costs(sensors: &[Vec<Person<'_>>], calibration: &Calibration) -> Vec<Constant> {
    let mut by_count = SITTINGS.map(|_| (0, Vec::new()));
    for people in sensors {
        let site = Site::new(calibration, first_enrolments(people));
        let Some(door) = site.door_at(DEFAULT_VERIFY_FAR) else { continue };
        for user in site.users.iter().filter(|user| people[user.person].len() > 1) {
            let regular = User { template: after_every_visit(&site, user, &people[user.person]), ..*user };
            let count = regular.template.sittings().count() as f64;
            let (passed_before, now) =
                &mut by_count[SITTINGS.partition_point(|most| *most < count).min(SITTINGS.len() - 1)];
            *passed_before +=
                distances(people, std::slice::from_ref(user), &door).iter().filter(|d| **d <= 1.0).count();
            now.extend(distances(people, &[regular], &door));
        }
    }
    let constant = |(at, (passed_before, mut now)): (usize, (usize, Vec<f32>))| {
        now.sort_by(f32::total_cmp);
        let (name, shipped) = (format!("Cost of a sitting, among up to {}", SITTINGS[at]), SITTING_COST[at]);
        Some(Constant {
            name,
            shipped,
            fitted: shipped / now.get(passed_before)?,
            mean_left_out: None,
            worst_left_out: None,
        })
    };
    by_count.into_iter().enumerate().skip(1).filter_map(constant).collect()
}

/// Each of `sensors` is one sensor's people. A constant that they cannot measure is left out.
pub fn fit(sensors: &[Vec<Person<'_>>], leads: LeadSet, calibration: &Calibration) -> Vec<Constant> {
    let cells = FARS.into_iter().flat_map(|far| PEOPLE.map(|size| (size as usize, far)));
    cells
        .filter_map(|(size, far)| share(sensors, calibration, leads, size, far))
        .chain(sitting_costs(sensors, calibration))
        .collect()
}
