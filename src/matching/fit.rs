//! Measures a sensor on the people who are enrolled with it: each is a stranger to all the others.

use std::collections::HashSet;

use super::{
    Acquisition, FEWEST_PEOPLE, Features, LeadFeatures, LeadMeasure, LookAlikes, Measure, Profile, Template,
    features::{RATE_TOLERANCE, fuse},
    profile::{LARGEST_SCALE, LEVEL_REACH, MOST_MEASURES},
    score::{Centre, NEUTRAL_LEVEL, level_difference, with_level},
};
use crate::signal::math::{median, quantile};

/// Bounds the work. This many people give a million pairs, and more would not move the scale.
const MOST_PEOPLE: usize = 1500;
/// Two users within this distance of the encoder's are taken for one person. Under 1 in 1,000 strangers
/// are, on the sensor where they look most alike.
const ONE_PERSON: f32 = 0.07;
const MOST_PAIRS_NAMED: usize = 20;
/// A few people's mean is largely those people, so it is shrunk as if this many more had no direction.
const CENTRE_PRIOR: f32 = 10.0;
/// No pair counts as nearer than this share of the median, so that one pair cannot decide the scale.
const NEAREST: f32 = 0.2;
/// Among this many pairs, about one is that near by chance. Among more, a pair must be nearer to count as look-alikes.
const PAIRS_FOR_ONE: f32 = 400.0;
/// The least noise that a sensor is taken to have. Below it, noise does not bring strangers closer.
const LEAST_NOISE: f32 = 0.001;

/// One sitting that an admin enrolled.
pub struct EnrolledSitting {
    number: i64,
    id: Box<str>,
    features: Features,
    acquisition: Acquisition,
}

impl EnrolledSitting {
    pub fn all_of<'a>(number: i64, id: &'a str, template: &'a Template) -> impl Iterator<Item = Self> + 'a {
        template.enrolled().iter().filter_map(move |sitting| {
            let acquisition = sitting.features.acquisition()?;
            Some(Self { number, id: id.into(), features: sitting.features.clone(), acquisition })
        })
    }
}

impl Profile {
    /// The same sittings give the same profile, in whatever order their users come.
    pub fn fit(mut sittings: Vec<EnrolledSitting>) -> Self {
        sittings.sort_by_key(|sitting| sitting.number);
        let mut profile = Self::default();
        let mut rest: Vec<&EnrolledSitting> = sittings.iter().collect();
        while !rest.is_empty() && profile.sample_rates.len() < MOST_MEASURES {
            let (log_rate, at_rate) = take_commonest(&mut rest, |sitting| sitting.rate_hz.ln(), RATE_TOLERANCE.ln());
            profile.add_rate(log_rate.exp(), at_rate);
        }
        profile.own.sort_by_key(|measure| std::cmp::Reverse(measure.people));
        profile.own.truncate(MOST_MEASURES);
        profile
    }

    fn add_rate(&mut self, rate_hz: f32, mut rest: Vec<&EnrolledSitting>) {
        let rate_hz = (rate_hz * 100.0).round() / 100.0;
        self.sample_rates.push(rate_hz);
        let all = rest.len();
        for gain in 0..MOST_MEASURES {
            if rest.is_empty() {
                break;
            }
            let (level, sittings) = take_commonest(&mut rest, |sitting| sitting.level, LEVEL_REACH);
            // Among many people, a few have so large or small a beat by nature.
            self.mixes_gains |= gain > 0 && sittings.len() >= (all / 30).max(2);
            let people = self.distinct_people(&sittings);
            if people.len() >= FEWEST_PEOPLE {
                let measure = self.measure(&people, rate_hz, level);
                self.own.push(measure);
            }
        }
    }

    /// One sitting for each person, from an even sample of the users.
    fn distinct_people<'a>(&mut self, sittings: &[&'a EnrolledSitting]) -> Vec<&'a EnrolledSitting> {
        let mut seen = HashSet::new();
        let users: Vec<&EnrolledSitting> =
            sittings.iter().copied().filter(|sitting| seen.insert(sitting.number)).collect();
        let mut people: Vec<&EnrolledSitting> = Vec::new();
        for user in users.iter().step_by(users.len().div_ceil(MOST_PEOPLE)) {
            match people.iter().find(|other| other.features.distance(&user.features) < ONE_PERSON) {
                Some(other) if self.enrolled_twice.len() < MOST_PAIRS_NAMED => {
                    self.enrolled_twice.push([other.id.to_string(), user.id.to_string()]);
                    self.look_alikes.push(look_alikes(other, user));
                }
                Some(_) => {}
                None => people.push(user),
            }
        }
        people
    }

    fn measure(&mut self, people: &[&EnrolledSitting], sample_rate: f32, level: f32) -> Measure {
        let of_lead = |at: usize| {
            measure_lead(&people.iter().filter_map(|person| person.features.leads.get(at)).collect::<Vec<_>>())
        };
        let mut leads: Vec<LeadMeasure> = (0..people[0].features.leads.len()).map(of_lead).collect();
        let centres: Vec<Centre> = leads.iter().map(Centre::new).collect();
        let centred: Vec<Vec<_>> = people
            .iter()
            .map(|person| {
                centres.iter().zip(&person.features.leads).map(|(centre, lead)| (centre, centre.of(lead))).collect()
            })
            .collect();
        let pair = |a: usize, b: usize| {
            let distance = |level: fn(&LeadFeatures, &LeadFeatures) -> f32| {
                fuse(&centred[a], &centred[b], |(centre, a), (_, b)| {
                    with_level(centre.distance(a, b), level(a.features, b.features))
                })
            };
            Pair { people: [a, b], levelled: distance(level_difference), neutral: distance(|_, _| NEUTRAL_LEVEL) }
        };
        let mut pairs: Vec<Pair> = (0..people.len()).flat_map(|b| (0..b).map(move |a| pair(a, b))).collect();

        // Look-alikes are kept apart one by one, so the rest of the site need not pay for them. The share of strangers
        // within a distance goes as about its fourth power.
        let unusual = NEAREST
            * median(pairs.iter().map(|pair| pair.levelled))
            * (PAIRS_FOR_ONE / pairs.len() as f32).min(1.0).powf(0.25);
        let mut near: Vec<Pair> = pairs.extract_if(.., |pair| pair.levelled < unusual).collect();
        near.sort_by(|a, b| a.levelled.total_cmp(&b.levelled));
        pairs.extend(near.drain(near.len().min(MOST_PAIRS_NAMED)..));
        self.look_alikes.extend(near.iter().map(|Pair { people: [a, b], .. }| look_alikes(people[*a], people[*b])));
        let LeadMeasure { noise, centre, radius } = leads.remove(0);
        Measure {
            people: people.len(),
            sample_rate,
            level,
            noise,
            centre,
            radius,
            // Levels that differ because the gain did must not make strangers seem further apart than they are.
            scale: scale(&pairs, |pair| pair.levelled).min(scale(&pairs, |pair| pair.neutral)).min(LARGEST_SCALE),
            further_leads: leads,
        }
    }
}

/// From that lead of each person.
fn measure_lead(people: &[&LeadFeatures]) -> LeadMeasure {
    let (mut centre, share) = (vec![0.0; people[0].direction.len()], 1.0 / (people.len() as f32 + CENTRE_PRIOR));
    for vector in people.iter().map(|person| person.vector()) {
        centre.iter_mut().zip(vector.direction()).for_each(|(sum, value)| *sum += share * value);
    }
    let noise = quantile(people.iter().filter_map(|person| Some(person.acquisition?.noise)), 0.9).max(LEAST_NOISE);
    let unbounded = LeadMeasure { noise, centre, radius: f32::MAX };
    let origin = Centre::new(&unbounded);
    LeadMeasure { radius: quantile(people.iter().map(|person| origin.of(person).length), 0.75).max(0.01), ..unbounded }
}

/// Two people, by their places, and their distance with their true levels and with none.
struct Pair {
    people: [usize; 2],
    levelled: f32,
    neutral: f32,
}

fn look_alikes(a: &EnrolledSitting, b: &EnrolledSitting) -> LookAlikes {
    LookAlikes { users: [a, b].map(|user| user.id.to_string()), sittings: [a, b].map(|user| user.features.clone()) }
}

/// Takes out the largest group whose values lie within `reach` of a middle one, and gives that with it.
fn take_commonest<'a>(
    sittings: &mut Vec<&'a EnrolledSitting>,
    value: fn(&Acquisition) -> f32,
    reach: f32,
) -> (f32, Vec<&'a EnrolledSitting>) {
    let mut values: Vec<f32> = sittings.iter().map(|sitting| value(&sitting.acquisition)).collect();
    values.sort_by(f32::total_cmp);
    let from = |start: usize| start..values.partition_point(|other| *other <= values[start] + reach);
    let densest = (0..values.len()).map(from).max_by_key(ExactSizeIterator::len).unwrap_or(0..0);
    let middle = median(values[densest].iter().copied());
    (middle, sittings.extract_if(.., |sitting| (value(&sitting.acquisition) - middle).abs() <= reach).collect())
}

/// A mean that leans to the nearer pairs, since it is they who get in.
fn scale(pairs: &[Pair], distance: fn(&Pair) -> f32) -> f32 {
    let nearest = (NEAREST * median(pairs.iter().map(distance))).max(1e-6);
    let sum: f64 = pairs.iter().map(|pair| f64::from(distance(pair).max(nearest)).powi(-2)).sum();
    (sum / pairs.len() as f64).powf(-0.5) as f32
}
