//! Fits a model's own thresholds, which serve while a sensor is unmeasured, on people whom it has not trained on.

use anyhow::{Result, ensure};
use aws_lc_rs::digest::{SHA256, digest};
use rayon::prelude::*;

use super::{
    corpus::{Corpus, Encoded, days, enrol},
    rates::{self, Comparison},
    sensors::SensorFilter,
};
use crate::{
    matching::{DEFAULT_VERIFY_FAR, Features, RATES},
    model::{Calibration, Encoder, Point, Sensor},
};

pub const FEWEST_PEOPLE: usize = 30;
/// Bounds the work. This many people give a million pairs.
const MOST_PEOPLE: usize = 1500;
const MOST_PROBES: usize = 20;
/// A rate is supported if at least this many impostor comparisons would pass at it...
const FEWEST_ERRORS: f64 = 3.0;
/// ...and at least this much of a pair of people, since many recordings of a few people say little.
const FEWEST_PAIRS: f64 = 0.4;
/// Less will do where the simulated filters raise the thresholds well past what the people themselves need.
const FEWEST_PAIRS_UNDER_FILTERS: f64 = 0.07;
/// A threshold holds its rate in this share of the bootstrap's redrawn populations.
const CONFIDENCE: f64 = 0.95;

/// In a set with no `dev` split, whether a person is kept out of training. It rests on their id alone,
/// so it stays the same as the set grows.
pub fn is_held_out(person: &str) -> bool {
    digest(&SHA256, person.as_bytes()).as_ref()[0] < 120
}

/// One sensor's scores.
struct Scores {
    sensor: Sensor,
    /// Highest first.
    impostors: Vec<Comparison>,
    cross_day: Vec<f32>,
}

impl Scores {
    /// Each day of each person is a template, as are all their days together. Every recording is a probe.
    fn new(name: &str, people: &[Vec<Encoded<'_>>]) -> Self {
        let templates = |person: &[Encoded]| {
            let days = days(person);
            let mut templates: Vec<(Option<i32>, Option<_>)> =
                days.iter().take(4).map(|day| (Some(day[0].sample.day()), enrol(day.iter().take(3)))).collect();
            templates.extend((days.len() > 1).then(|| (None, enrol(person))));
            templates
                .into_iter()
                .filter_map(|(day, template)| Some((day, template?.mean().clone())))
                .collect::<Vec<(Option<i32>, Features)>>()
        };
        let usable =
            people.iter().map(|person| (person, templates(person))).filter(|(_, templates)| !templates.is_empty());
        let people: Vec<_> = usable.take(MOST_PEOPLE).collect();
        let (mut impostors, mut cross_day) = (Vec::new(), Vec::new());
        for (prober, (recordings, _)) in people.iter().enumerate() {
            for (day, probe) in recordings
                .iter()
                .filter_map(|probe| Some((probe.sample.day(), probe.features.as_ref()?)))
                .take(MOST_PROBES)
            {
                for (owner, (_, templates)) in people.iter().enumerate() {
                    for (template_day, template) in templates {
                        let score = 1.0 - template.distance(probe);
                        if owner != prober {
                            impostors.push(Comparison { score, prober, owner });
                        } else if template_day.is_some_and(|template_day| template_day != day) {
                            cross_day.push(score);
                        }
                    }
                }
            }
        }
        impostors.par_sort_unstable_by(|a, b| b.score.total_cmp(&a.score));
        Self {
            sensor: Sensor { name: name.into(), people: people.len(), impostor_comparisons: impostors.len() },
            impostors,
            cross_day,
        }
    }

    fn supports(&self, far: f64, fewest_pairs: f64) -> bool {
        let pairs = (self.sensor.people * self.sensor.people.saturating_sub(1) / 2) as f64;
        self.impostors.len() as f64 * far >= FEWEST_ERRORS && pairs * far >= fewest_pairs
    }

    /// For each of `rates`, loosest first.
    fn thresholds(&self, rates: &[f64]) -> Vec<f32> {
        let redraw = |weights: Vec<f64>| {
            let total: f64 = self.impostors.iter().map(|comparison| comparison.weight(&weights)).sum();
            let (mut passed, mut at) = (0.0, 0);
            let lowest_safe = |far: &f64| {
                while at + 1 < self.impostors.len() && passed + self.impostors[at].weight(&weights) <= far * total {
                    passed += self.impostors[at].weight(&weights);
                    at += 1;
                }
                f64::from(self.impostors[at].score.next_up())
            };
            rates.iter().rev().map(lowest_safe).collect::<Vec<f64>>()
        };
        let draws: Vec<Vec<f64>> = rates::resamples(self.sensor.people).par_bridge().map(redraw).collect();
        (0..rates.len())
            .rev()
            .map(|rate| rates::percentile(&draws.iter().map(|draw| draw[rate]).collect::<Vec<_>>(), CONFIDENCE) as f32)
            .collect()
    }
}

/// Refuses people too few to support even the default rate.
pub fn check_size(corpora: &[Corpus]) -> Result<()> {
    ensure!(
        !corpora.is_empty(),
        "nobody is left to calibrate on: it takes {FEWEST_PEOPLE} people with dated or repeated recordings"
    );
    for corpus in corpora {
        let enrolled = || corpus.people.iter().filter(|person| person.iter().take(3).any(|sample| sample.can_enrol));
        let probes: usize = enrolled()
            .map(|person| person.iter().filter(|sample| !sample.beats.is_empty()).take(MOST_PROBES).count())
            .sum();
        let (people, least) = (enrolled().count(), (FEWEST_ERRORS / DEFAULT_VERIFY_FAR).round() as usize);
        ensure!(
            people >= FEWEST_PEOPLE && probes * (people - 1) > least,
            "too few people to calibrate on {}: it has {people} usable people outside the training, with {probes} recordings. \
             It takes {FEWEST_PEOPLE} people with four recordings each, or 56 with one",
            corpus.name
        );
    }
    Ok(())
}

/// Each corpus is one sensor. A threshold is the highest that any of them needs, and a rate is offered only if all support it.
/// With `any_sensor`, the thresholds also hold under the filters of simulated sensors.
pub fn calibrate(corpora: &[Corpus], encoder: &Encoder, any_sensor: bool) -> Result<Calibration> {
    check_size(corpora)?;
    let sensors: Vec<Scores> = corpora
        .iter()
        .map(|corpus| Ok(Scores::new(&corpus.name, &corpus.encode(encoder, None)?)))
        .collect::<Result<_>>()?;
    let fewest_pairs = if any_sensor { FEWEST_PAIRS_UNDER_FILTERS } else { FEWEST_PAIRS };
    let rates: Vec<f64> =
        RATES.into_iter().filter(|far| sensors.iter().all(|scores| scores.supports(*far, fewest_pairs))).collect();
    ensure!(rates.contains(&DEFAULT_VERIFY_FAR), "too few people have recordings good enough to enrol");
    let mut thresholds: Vec<Vec<f32>> = sensors.iter().map(|scores| scores.thresholds(&rates)).collect();
    for filter in SensorFilter::for_calibration().into_iter().filter(|_| any_sensor) {
        for corpus in corpora {
            thresholds.push(Scores::new(&corpus.name, &corpus.encode(encoder, Some(filter))?).thresholds(&rates));
        }
    }
    let point = |(at, &far): (usize, &f64)| {
        let threshold = thresholds.iter().map(|of_sensor| of_sensor[at]).fold(f32::MIN, f32::max);
        let refused = |scores: &Scores| {
            scores.cross_day.iter().filter(|score| **score < threshold).count() as f64 / scores.cross_day.len() as f64
        };
        Point {
            far,
            threshold,
            false_rejects: sensors.iter().filter(|scores| !scores.cross_day.is_empty()).map(refused).reduce(f64::max),
        }
    };
    Ok(Calibration {
        points: rates.iter().enumerate().map(point).collect(),
        sensors: sensors.into_iter().map(|scores| scores.sensor).collect(),
    })
}
