//! Which recordings enrol, and which probe.

use super::{
    door::{Door, Scored},
    site::{Site, User},
};
use crate::{
    lab::{
        corpus::{Encoded, days, enrol},
        rates::Comparison,
    },
    model::Calibration,
};

#[derive(Clone, Copy)]
pub enum Protocol {
    /// Enrol with up to three recordings of the earliest date; probe with every later one.
    CrossDay,
    /// Enrol with the first recording; probe with the others of its date.
    SameDay,
    /// People with three dates or more: enrol with two dates; probe with the rest.
    MultiDayEnrolment,
}

pub struct Probe<'a> {
    pub person: usize,
    pub recording: &'a Encoded<'a>,
    pub days_since_enrolment: i32,
}

pub struct Trial<'a> {
    pub site: Site<'a>,
    pub failures_to_enrol: usize,
    pub probes: Vec<Probe<'a>>,
}

impl<'a> Trial<'a> {
    pub fn new(people: &'a [Vec<Encoded<'a>>], protocol: Protocol, calibration: &'a Calibration) -> Self {
        let (mut users, mut failures_to_enrol, mut all_probes) = (Vec::new(), 0, Vec::new());
        for (person, recordings) in people.iter().enumerate() {
            let days = days(recordings);
            let (enrolment_days, each_day, probes) = match protocol {
                Protocol::CrossDay => (1, 3, &recordings[days[0].len()..]),
                Protocol::SameDay => (1, 1, &days[0][1..]),
                Protocol::MultiDayEnrolment if days.len() >= 3 => (2, 3, &recordings[days[0].len() + days[1].len()..]),
                Protocol::MultiDayEnrolment => continue,
            };
            let Some(template) = enrol(days[..enrolment_days].iter().flat_map(|day| day.iter().take(each_day))) else {
                failures_to_enrol += 1;
                continue;
            };
            users.push(User { person, template });
            let probe = |recording: &'a Encoded| Probe {
                person,
                recording,
                days_since_enrolment: recording.sample.day() - recordings[0].sample.day(),
            };
            all_probes.extend(probes.iter().map(probe));
        }
        Self { site: Site::new(calibration, users), failures_to_enrol, probes: all_probes }
    }

    /// Each chosen probe that passed the gate against every template, highest score first.
    pub fn comparisons(&self, door: &Door<'_>, is_chosen: impl Fn(&Probe<'_>) -> bool) -> Vec<Comparison> {
        let mut comparisons = Vec::new();
        for probe in self.probes.iter().filter(|probe| is_chosen(probe)) {
            let scores = probe.recording.features.iter().flat_map(|features| door.scores(features));
            comparisons.extend(scores.map(|Scored { person: owner, score }| Comparison {
                score,
                prober: probe.person,
                owner,
            }));
        }
        comparisons.sort_by(|a, b| b.score.total_cmp(&a.score));
        comparisons
    }

    /// For each probe that passed the gate: whose it is, and whether their template scores highest.
    pub fn firsts(&self, door: &Door<'_>) -> Vec<(usize, bool)> {
        let first = |probe: &Probe| {
            Some((probe.person, door.ranked(probe.recording.features.as_ref()?).first()?.person == probe.person))
        };
        self.probes.iter().filter_map(first).collect()
    }
}
