//! Which recordings enrol, and which probe.

use crate::{
    lab::{
        corpus::{Encoded, days, enrol},
        rates::Comparison,
    },
    matching::Template,
    model::Vector,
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
    pub templates: Vec<(usize, Template)>,
    pub failures_to_enrol: usize,
    pub probes: Vec<Probe<'a>>,
}

impl<'a> Trial<'a> {
    pub fn new(people: &'a [Vec<Encoded<'a>>], protocol: Protocol) -> Self {
        let mut trial = Self { templates: Vec::new(), failures_to_enrol: 0, probes: Vec::new() };
        for (person, recordings) in people.iter().enumerate() {
            let days = days(recordings);
            let (enrolment_days, each_day, probes) = match protocol {
                Protocol::CrossDay => (1, 3, &recordings[days[0].len()..]),
                Protocol::SameDay => (1, 1, &days[0][1..]),
                Protocol::MultiDayEnrolment if days.len() >= 3 => (2, 3, &recordings[days[0].len() + days[1].len()..]),
                Protocol::MultiDayEnrolment => continue,
            };
            let Some(template) = enrol(days[..enrolment_days].iter().flat_map(|day| day.iter().take(each_day))) else {
                trial.failures_to_enrol += 1;
                continue;
            };
            trial.templates.push((person, template));
            let probe = |recording: &'a Encoded| Probe {
                person,
                recording,
                days_since_enrolment: recording.sample.day() - recordings[0].sample.day(),
            };
            trial.probes.extend(probes.iter().map(probe));
        }
        trial
    }

    pub fn gallery(&self) -> Vec<(usize, Vector)> {
        self.templates.iter().map(|(person, template)| (*person, template.vector())).collect()
    }

    /// Each chosen probe that passed the gate against every template, highest score first.
    pub fn comparisons(&self, is_chosen: impl Fn(&Probe<'_>) -> bool) -> Vec<Comparison> {
        let gallery = self.gallery();
        let mut comparisons = Vec::new();
        for probe in self.probes.iter().filter(|probe| is_chosen(probe)) {
            let Some(vector) = &probe.recording.vector else { continue };
            comparisons.extend(gallery.iter().map(|(owner, template)| Comparison {
                score: template.score(vector),
                prober: probe.person,
                owner: *owner,
            }));
        }
        comparisons.sort_by(|a, b| b.score.total_cmp(&a.score));
        comparisons
    }

    /// For each probe that passed the gate: whose it is, and whether their template scores highest.
    pub fn firsts(&self) -> Vec<(usize, bool)> {
        let gallery = self.gallery();
        let first = |probe: &Probe| {
            Some((probe.person, ranked(&gallery, probe.recording.vector.as_ref()?).first()?.0 == probe.person))
        };
        self.probes.iter().filter_map(first).collect()
    }
}

/// Each person's score, best first.
pub fn ranked(gallery: &[(usize, Vector)], probe: &Vector) -> Vec<(usize, f32)> {
    let mut scores: Vec<(usize, f32)> =
        gallery.iter().map(|(person, template)| (*person, template.score(probe))).collect();
    scores.sort_by(|a, b| b.1.total_cmp(&a.1));
    scores
}
