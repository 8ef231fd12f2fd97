//! The four source papers' systems: under their own splits, and against later days and strangers.

mod chaos;
mod examples;
mod filters;
mod network;
mod peaks;
pub mod recipe;
mod scores;
#[cfg(test)]
mod tests;
mod wavelet;

use std::path::Path;

use anyhow::{Result, ensure};
use examples::Example;
use network::{Classifier, Labelled};
use rand::{SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use recipe::{Cut, Recipe, Split};
use serde_json::{Value, json};
use tch::Device;

use super::{
    manifest::{Entry, by_person},
    rates,
};
use crate::signal::math::argmax;

/// The confidence at which a softmax is taken to have recognised someone.
const CONFIDENT: f32 = 0.9;

pub struct Run<'a> {
    pub recipe: Recipe,
    pub epochs: Option<usize>,
    pub seed: u64,
    pub device: Device,
    pub plots: &'a Path,
}

/// One person's recordings in date order, each with its examples.
type Person<'a> = Vec<(&'a Entry, Vec<Example>)>;

impl Run<'_> {
    /// Also gives the embedding, where the recipe estimates one.
    fn load<'a>(&self, people: &[Vec<&'a Entry>]) -> Result<(Vec<Person<'a>>, Value)> {
        ensure!(people.len() > 1, "a classifier needs at least two people; the manifest lists {}", people.len());
        let rate = self.recipe.rate_hz.map_or_else(|| people[0][0].recording().map(|first| first.rate().hz()), Ok)?;
        let front_end = |entry: &&Entry| Ok(examples::front_end(&entry.recording()?, self.recipe.front_end, rate));
        let signals: Vec<Vec<Vec<f32>>> =
            people.par_iter().map(|person| person.iter().map(front_end).collect()).collect::<Result<_>>()?;
        let embedding = matches!(self.recipe.cut, Cut::Lyapunov)
            .then(|| examples::estimate_embedding(signals.iter().map(|person| &person[0]), rate));
        let cut = |(number, (person, signals)): (usize, (&Vec<&'a Entry>, &Vec<Vec<f32>>))| {
            let seed = |at: usize| self.seed ^ ((number as u64) << 32 | (at as u64) << 16);
            let examples = signals
                .iter()
                .enumerate()
                .map(|(at, signal)| examples::cut(signal, self.recipe.cut, rate, embedding, seed(at)));
            person.iter().copied().zip(examples).collect()
        };
        let embedding_used =
            embedding.map(|embedding| json!({ "dimension": embedding.dimension, "delay": embedding.delay }));
        Ok((people.par_iter().zip(&signals).enumerate().map(cut).collect(), json!(embedding_used)))
    }

    fn train(&self, examples: &[Labelled<'_>], classes: usize) -> Result<Classifier> {
        tch::manual_seed(self.seed as i64);
        Classifier::train(&self.recipe, examples, classes, self.epochs, self.device)
    }

    /// Trains and tests as the paper did.
    pub fn paper_split(&self, entries: &[Entry]) -> Result<Value> {
        let mut people = by_person(entries);
        people.truncate(self.recipe.people.unwrap_or(usize::MAX));
        let recordings = match self.recipe.split {
            Split::Random { first_recording: true, .. } => 1,
            Split::Random { .. } => usize::MAX,
            Split::InOrder => 2,
        };
        people.iter_mut().for_each(|person| person.truncate(recordings));
        let (people, embedding) = self.load(&people)?;

        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        let (mut train, mut test): (Vec<Labelled>, Vec<Labelled>) = Default::default();
        for (label, person) in people.iter().enumerate() {
            let mut own: Vec<Labelled> =
                person.iter().flat_map(|(_, examples)| examples).map(|example| (example, label)).collect();
            let first = person[0].1.len();
            let (trained, end) = match self.recipe.split {
                Split::Random { train_share, .. } => {
                    own.shuffle(&mut rng);
                    ((own.len() as f64 * train_share).round() as usize, own.len())
                }
                Split::InOrder if first < 200 && person.len() > 1 => (first, own.len()),
                Split::InOrder => (first * 8 / 13, first),
            };
            train.extend(&own[..trained]);
            test.extend(&own[trained..end]);
        }
        ensure!(
            !test.is_empty(),
            "the recordings give no test examples for {}: they are too short, or hold no beats",
            self.recipe.name
        );
        let classifier = self.train(&train, people.len())?;
        let (examples, truth): (Vec<&Example>, Vec<usize>) = test.into_iter().unzip();
        let probabilities = classifier.probabilities(&examples)?;
        // A folder that cannot be written must not cost a finished run its result.
        if let Err(error) = scores::draw(self.plots, &self.recipe.name, &classifier.losses, &probabilities, &truth) {
            eprintln!("The plots were not saved: {error:#}");
        }
        let mut report = json!(scores::Scores::new(&scores::confusion(&probabilities, &truth)));
        let counts = [
            ("people", people.len()),
            ("train_examples", train.len()),
            ("test_examples", truth.len()),
            ("epochs", classifier.losses.len()),
        ];
        counts.into_iter().for_each(|(name, count)| report[name] = json!(count));
        if !embedding.is_null() {
            report["embedding"] = embedding;
        }
        Ok(report)
    }

    /// Trains on up to three recordings of each person's first day. Probes with later days; then, with half
    /// the people enrolled, with all the recordings of the others. A recording's score is its examples' mean.
    pub fn later_days(&self, entries: &[Entry]) -> Result<Value> {
        let (people, _) = self.load(&by_person(entries))?;
        let everyone: Vec<&Person> = people.iter().collect();
        let (classifier, probes) = self.enrol_and_probe(&everyone)?;
        ensure!(!probes.is_empty(), "nobody in the manifest has a usable recording from a second date");
        let claims = probes
            .iter()
            .flat_map(|(owner, row)| row.iter().enumerate().map(move |(person, p)| (*p, person == *owner)));
        let is_right = |(owner, row): &&(usize, Vec<f32>)| argmax(row.iter().copied()) == *owner;
        let later: usize =
            people.iter().map(|person| person.iter().filter(|(entry, _)| entry.date > person[0].0.date).count()).sum();

        let half: Vec<&Person> = people.iter().step_by(2).collect();
        let (half_classifier, owners) = self.enrol_and_probe(&half)?;
        let strangers = people.iter().skip(1).step_by(2).flatten().filter(|(_, examples)| !examples.is_empty());
        let strangers: Vec<Vec<f32>> =
            strangers.map(|(_, examples)| mean_probabilities(&half_classifier, examples)).collect::<Result<_>>()?;
        let is_confident = |row: &Vec<f32>| row.iter().any(|p| *p > CONFIDENT);
        let share = |count: usize, of: usize| count as f64 / of.max(1) as f64;
        Ok(json!({
            "accuracy": share(probes.iter().filter(is_right).count(), probes.len()),
            "eer": rates::equal_error_rate(&rates::error_curve(claims.collect())),
            "people": people.len(),
            "probes": probes.len(),
            "probes_refused": later - probes.len(),
            "epochs": classifier.losses.len(),
            "confidence": CONFIDENT,
            "owners_identified": share(owners.iter().filter(is_right).filter(|(_, row)| is_confident(row)).count(), owners.len()),
            "strangers_identified": share(strangers.iter().filter(|row| is_confident(row)).count(), strangers.len()),
            "stranger_attempts": strangers.len(),
        }))
    }

    fn enrol_and_probe(&self, people: &[&Person<'_>]) -> Result<(Classifier, Vec<Probe>)> {
        let mut train: Vec<Labelled> = Vec::new();
        for (label, person) in people.iter().enumerate() {
            let first_day = person.iter().take_while(|(entry, _)| entry.date == person[0].0.date).take(3);
            train.extend(first_day.flat_map(|(_, examples)| examples).map(|example| (example, label)));
        }
        let classifier = self.train(&train, people.len())?;
        let mut probes = Vec::new();
        for (label, person) in people.iter().enumerate() {
            for (_, examples) in
                person.iter().filter(|(entry, examples)| entry.date > person[0].0.date && !examples.is_empty())
            {
                probes.push((label, mean_probabilities(&classifier, examples)?));
            }
        }
        Ok((classifier, probes))
    }
}

/// A recording's owner, and its probability for each enrolled person.
type Probe = (usize, Vec<f32>);

fn mean_probabilities(classifier: &Classifier, examples: &[Example]) -> Result<Vec<f32>> {
    let rows = classifier.probabilities(&examples.iter().collect::<Vec<_>>())?;
    Ok((0..rows[0].len()).map(|class| rows.iter().map(|row| row[class]).sum::<f32>() / rows.len() as f32).collect())
}
