//! Error rates on a data set, through the server's own signal, model, template and decision code.

mod conditions;
pub mod constants;
mod door;
pub mod new_site;
mod open_set;
mod present;
mod protocol;
mod regulars;
mod site;
mod tally;
mod updates;
mod whole_gallery;
mod with_pin;

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use door::Door;
pub use present::{draw, table};
use protocol::{Protocol, Trial};
use serde::Serialize;
use site::Person;
use tally::Tally;

use super::{
    corpus::{Corpus, Encoded, days},
    rates,
};
use crate::{
    judge::DEFAULT_PIN_FAR,
    matching::{DEFAULT_VERIFY_FAR, RATES},
    model::{Encoder, ModelFile},
};

/// In a set larger than this, such as PTB-XL, only people who have a later date take part.
const LARGEST_WHOLE_SET: usize = 500;

/// Every rate is from 0 to 1, and null where nothing was there to measure it on.
#[derive(Serialize)]
pub struct Report {
    data: String,
    model: String,
    /// For a false-accept rate of 0.001, with the cross-day people enrolled.
    threshold: f32,
    pub cross_day: Figures,
    pub same_day: Figures,
    multi_day: Figures,
    pub strangers: open_set::Figures,
    /// The cross-day probes, by time since enrolment, sex, age and change of heart rate.
    groups: Vec<Group>,
    template_updates: updates::Figures,
    pub new_site: Vec<new_site::Figures>,
    /// The same at the default `pin_far`.
    new_site_with_pin: Vec<new_site::Figures>,
    pub guests: Vec<new_site::Guests>,
    pub large_gallery: Option<open_set::Large>,
    pub whole_gallery: Option<whole_gallery::Figures>,
    pub regulars: regulars::Figures,
    pub with_pin: with_pin::Figures,
    /// The same at a client that does not learn.
    pub with_pin_without_learning: with_pin::Figures,
    /// The false rejects of `enrolled_at_rest`.
    pub after_exercise: Tally,
    enrolled_at_rest: conditions::AfterExercise,
    pub enrolled_in_both_states: conditions::AfterExercise,
    pub live: Option<conditions::Streamed>,
}

/// What some protocols need beside the data set.
#[derive(Default)]
pub struct Extras {
    /// Other sensors' people.
    pub guests: Vec<Corpus>,
    /// The same recordings, as a live stream would have cut them.
    pub streamed: Option<Corpus>,
}

/// A rate, and its 95% interval by bootstrap over people.
#[derive(Serialize)]
pub struct Estimate {
    pub value: f64,
    interval: [f64; 2],
}

#[derive(Serialize)]
pub struct Figures {
    people: usize,
    /// People none of whose enrolment recordings passed the gate. Their probes are not scored.
    failures_to_enrol: usize,
    pub probes: usize,
    /// Probes that the gate refused. They are not scored.
    pub failures_to_acquire: usize,
    genuine_comparisons: usize,
    pub impostor_comparisons: usize,
    pub eer: Estimate,
    pub rank_1: Estimate,
    pub false_rejects: Estimate,
    pub false_accepts: Estimate,
    /// At each rate that the site can promise.
    thresholds: Vec<AtThreshold>,
    #[serde(skip)]
    comparisons: Vec<rates::Comparison>,
}

#[derive(Serialize)]
struct AtThreshold {
    far: f64,
    threshold: f32,
    false_rejects: f64,
    false_accepts: f64,
}

#[derive(Serialize)]
struct Group {
    group: String,
    probes: usize,
    eer: f64,
    false_rejects: f64,
    false_accepts: f64,
}

impl Estimate {
    /// `measure` takes how many times each person counts.
    fn new(people: usize, measure: impl Fn(&[f64]) -> f64) -> Self {
        let draws: Vec<f64> = rates::resamples(people).map(|weights| measure(&weights)).collect();
        Self {
            value: measure(&vec![1.0; people]),
            interval: [0.025, 0.975].map(|share| rates::percentile(&draws, share)),
        }
    }
}

/// The weighted share of `items` that are true.
fn share(items: impl Iterator<Item = (bool, f64)>) -> f64 {
    let (hits, all) =
        items.fold((0.0, 0.0), |(hits, all), (hit, weight)| (hits + if hit { weight } else { 0.0 }, all + weight));
    hits / all
}

/// The share of genuine comparisons that fail, or of impostor comparisons that pass.
fn errors(comparisons: &[rates::Comparison], genuine: bool, door: &Door<'_>, weights: &[f64]) -> f64 {
    let of_kind = comparisons.iter().filter(|comparison| comparison.is_genuine() == genuine);
    share(of_kind.map(|comparison| (door.admits_score(comparison.score) != genuine, comparison.weight(weights))))
}

/// Of comparisons in falling order.
fn curve(comparisons: &[rates::Comparison], weights: &[f64]) -> Vec<(f64, f64)> {
    rates::weighted_curve(
        comparisons.iter().map(|comparison| (comparison.score, comparison.is_genuine(), comparison.weight(weights))),
    )
}

/// In a large set, only the people who came back.
fn taking_part(mut people: Vec<Person<'_>>) -> Vec<Person<'_>> {
    if people.len() > LARGEST_WHOLE_SET && people.iter().any(|person| days(person).len() > 1) {
        people.retain(|person| days(person).len() > 1);
    }
    people
}

pub fn evaluate(corpus: &Corpus, extras: &Extras, model: &ModelFile, encoder: &Encoder) -> Result<Report> {
    let calibration = &model.card().calibration;
    let everyone = corpus.encode(encoder, None)?;
    let (new_site, large_gallery) = (
        new_site::measure(&everyone, calibration, DEFAULT_VERIFY_FAR),
        open_set::measure_large(&everyone, calibration),
    );
    let new_site_with_pin = new_site::measure(&everyone, calibration, DEFAULT_PIN_FAR);
    let whole_gallery = whole_gallery::measure(&everyone, calibration);
    let mut guests = Vec::new();
    for other in &extras.guests {
        guests.extend(new_site::measure_guests(&everyone, &other.name, &other.encode(encoder, None)?, calibration));
    }
    let streamed =
        extras.streamed.as_ref().map(|streamed| streamed.encode(encoder, None)).transpose()?.map(taking_part);

    let people = taking_part(everyone);
    let ones = vec![1.0; people.len()];
    let cross_day = Trial::new(&people, Protocol::CrossDay, calibration);
    let door = verifier(&cross_day)?;
    let [enrolled_at_rest, enrolled_in_both_states] =
        [0, 1].map(|exerted| conditions::after_exercise(&people, calibration, exerted));
    Ok(Report {
        data: corpus.name.clone(),
        model: format!("{} {}", model.card().name, model.id()),
        threshold: door.matcher.threshold,
        cross_day: figures(&cross_day, &ones)?,
        same_day: figures(&Trial::new(&people, Protocol::SameDay, calibration), &ones)?,
        multi_day: figures(&Trial::new(&people, Protocol::MultiDayEnrolment, calibration), &ones)?,
        strangers: open_set::measure(&people, &cross_day),
        groups: groups(&people, &cross_day, &door, &ones),
        template_updates: updates::measure(&cross_day, &door),
        new_site,
        new_site_with_pin,
        guests,
        large_gallery,
        whole_gallery,
        regulars: regulars::measure(&people, &cross_day.site),
        with_pin: with_pin::measure(&people, &cross_day.site, true),
        with_pin_without_learning: with_pin::measure(&people, &cross_day.site, false),
        after_exercise: enrolled_at_rest.false_rejects,
        enrolled_at_rest,
        enrolled_in_both_states,
        live: streamed.and_then(|streamed| conditions::streamed(&streamed, &cross_day.site)),
    })
}

fn verifier<'a>(trial: &'a Trial<'_>) -> Result<Door<'a>> {
    trial.site.verifier().context("the model is not calibrated")
}

fn figures(trial: &Trial<'_>, ones: &[f64]) -> Result<Figures> {
    let door = verifier(trial)?;
    let (comparisons, firsts) = (trial.comparisons(&door, |_| true), trial.firsts(&door));
    let genuine_comparisons = comparisons.iter().filter(|comparison| comparison.is_genuine()).count();
    let at_threshold = |far: f64| {
        let door = trial.site.door_at(far)?;
        let (threshold, comparisons) = (door.matcher.threshold, trial.comparisons(&door, |_| true));
        let [false_rejects, false_accepts] = [true, false].map(|genuine| errors(&comparisons, genuine, &door, ones));
        Some(AtThreshold { far, threshold, false_rejects, false_accepts })
    };
    Ok(Figures {
        people: trial.site.users.len() + trial.failures_to_enrol,
        failures_to_enrol: trial.failures_to_enrol,
        probes: trial.probes.len(),
        failures_to_acquire: trial.probes.iter().filter(|probe| probe.recording.features.is_none()).count(),
        genuine_comparisons,
        impostor_comparisons: comparisons.len() - genuine_comparisons,
        eer: Estimate::new(ones.len(), |weights| rates::equal_error_rate(&curve(&comparisons, weights))),
        rank_1: Estimate::new(ones.len(), |weights| {
            share(firsts.iter().map(|&(person, first)| (first, weights[person])))
        }),
        false_rejects: Estimate::new(ones.len(), |weights| errors(&comparisons, true, &door, weights)),
        false_accepts: Estimate::new(ones.len(), |weights| errors(&comparisons, false, &door, weights)),
        thresholds: RATES.into_iter().filter_map(at_threshold).collect(),
        comparisons,
    })
}

fn groups(people: &[Person<'_>], trial: &Trial<'_>, door: &Door<'_>, ones: &[f64]) -> Vec<Group> {
    let labels = |probe: &protocol::Probe| {
        let Encoded { sample, .. } = probe.recording;
        let since = [(31, "within a month"), (366, "within a year"), (i32::MAX, "after a year")];
        let ages = [(40.0, "age under 40"), (65.0, "age 40 to 64"), (f64::INFINITY, "age 65 and over")];
        let since = since
            .iter()
            .zip(0..)
            .find(|(limit, _)| probe.days_since_enrolment <= limit.0)
            .map(|(limit, at)| (at, limit.1.to_owned()));
        let age = sample
            .entry
            .age
            .and_then(|age| ages.iter().zip(4..).find(|(limit, _)| age < limit.0))
            .map(|(limit, at)| (at, limit.1.to_owned()));
        let enrolled = people[probe.person].iter().find_map(|first| first.sample.beats.first());
        let pulse = enrolled.zip(sample.beats.first()).map(|(then, now)| {
            match (now.interval_s / then.interval_s).ln().abs().exp() {
                ..1.1 => (7, "heart rate within a tenth".to_owned()),
                ..1.25 => (8, "heart rate within a quarter".to_owned()),
                _ => (9, "heart rate further off".to_owned()),
            }
        });
        [since, sample.entry.sex.clone().map(|sex| (3, sex)), age, pulse].into_iter().flatten()
    };
    let mut counts: BTreeMap<(u8, String), usize> = BTreeMap::new();
    trial.probes.iter().flat_map(labels).for_each(|label| *counts.entry(label).or_default() += 1);
    let group = |(label, probes): ((u8, String), usize)| {
        let comparisons = trial.comparisons(door, |probe| labels(probe).any(|other| other == label));
        Group {
            group: label.1,
            probes,
            eer: rates::equal_error_rate(&curve(&comparisons, ones)),
            false_rejects: errors(&comparisons, true, door, ones),
            false_accepts: errors(&comparisons, false, door, ones),
        }
    };
    counts.into_iter().map(group).collect()
}
