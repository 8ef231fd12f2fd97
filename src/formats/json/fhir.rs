//! FHIR Observations that hold SampledData (R4 and R5): alone, in a Bundle, or contained in another resource.

use chrono::{DateTime, Utc};

use super::value::{MAX_DEPTH, Object, Value};
use crate::formats::{
    Channel, FormatError, MAX_CHANNELS, Rate, Upload, date,
    label::{Kind, meaning, numbered_lead},
    refuse,
    table::{self, Column, Table},
    text::quoted,
};

/// Each is opened and searched, so this bounds the work.
const MAX_OBJECTS: usize = 100_000;
/// IEEE 11073 numbers the leads from each of these: MDC_ECG_LEAD, and MDC_ECG_ELEC_POTL.
const MDC_BASES: [u32; 2] = [131_072, 131_328];
/// No ECG is sampled this many milliseconds apart, so a smaller period is in seconds, as HealthKit's exporters write it.
const PERIOD_IN_SECONDS: f64 = 0.05;

#[derive(Default)]
struct Found {
    channels: Vec<Channel>,
    recordings: usize,
    /// Of the Observations that may hold an ECG.
    subjects: Vec<String>,
    date: Option<DateTime<Utc>>,
}

pub fn read(resources: &[Value<'_>]) -> Result<Upload, FormatError> {
    if resources.iter().map(|resource| memchr::memchr_iter(b'{', resource.0.as_bytes()).count()).sum::<usize>()
        > MAX_OBJECTS
    {
        refuse!("The FHIR resource holds more than {MAX_OBJECTS} objects. Send one Observation.");
    }
    let mut found = Found::default();
    resources.iter().try_for_each(|resource| found.search(&resource.object(), 0))?;
    if found.channels.is_empty() {
        refuse!(
            "The FHIR resource holds no `valueSampledData`, or only in an Observation that was withdrawn. Send the one with the ECG waveform."
        );
    }
    if let Some(other) = found.subjects.iter().find(|subject| **subject != found.subjects[0]) {
        refuse!(
            "The FHIR resource holds waveforms of several people, {} and {}. Send one person's Observation.",
            quoted(&found.subjects[0]),
            quoted(other)
        );
    }
    Ok(Upload::new("fhir", found.channels).dated(found.date))
}

impl Found {
    fn search(&mut self, resource: &Object<'_>, depth: usize) -> Result<(), FormatError> {
        if resource.text("status").is_some_and(|status| ["entered-in-error", "cancelled"].contains(&status.as_str())) {
            return Ok(());
        }
        let (first, own_label) = (self.channels.len(), label(&resource.object("code")));
        self.add(first, resource, &own_label)?;
        for component in resource.items("component") {
            let component = component.object();
            let label = label(&component.object("code"));
            self.add(first, &component, if label.is_empty() { &own_label } else { &label })?;
        }
        if self.channels[first..].iter().any(|channel| meaning(&channel.label, "").kind != Kind::NotEcg) {
            let subject = resource.object("subject");
            self.subjects.extend(
                subject.text("reference").or(subject.object("identifier").text("value")).or(subject.text("display")),
            );
            let effective = resource.text("effectiveDateTime").or(resource.text("effectiveInstant"));
            self.date = self
                .date
                .or(effective.or(resource.object("effectivePeriod").text("start")).as_deref().and_then(date::parse));
        }
        self.recordings += 1;
        let inner = ["entry", "resource", "contained", "parameter"].into_iter().filter(|_| depth < MAX_DEPTH);
        inner
            .flat_map(|name| resource.items(name))
            .filter(|item| item.is_object())
            .try_for_each(|item| self.search(&item.object(), depth + 1))
    }

    /// `first` is the place of the Observation's first channel.
    fn add(&mut self, first: usize, part: &Object<'_>, label: &str) -> Result<(), FormatError> {
        let Some(data) = part.get("valueSampledData").map(Value::object) else {
            // A lead I that failed is kept, so that no other is taken in its place.
            let has_failed = part.get("dataAbsentReason").is_some() && meaning(label, "").limb_lead == Some(1);
            self.channels.extend(has_failed.then(|| Channel::new(label, "", Vec::new(), None)));
            return Ok(());
        };
        // HealthKit's exporters cut one lead into several components. Without a lead's name, those could as well be two leads.
        let may_continue = matches!(meaning(label, "").kind, Kind::LeadI | Kind::OtherLead)
            || data.number("period").is_some_and(|period| period < PERIOD_IN_SECONDS);
        for channel in channels(&data, label).unwrap_or_else(|fault| vec![Channel::unreadable(label, fault)]) {
            match self.channels[first..].iter_mut().rfind(|earlier| earlier.label == channel.label) {
                Some(earlier) if may_continue && earlier.rate == channel.rate => {
                    earlier.samples.extend(channel.samples)
                }
                namesake => {
                    self.recordings += usize::from(namesake.is_some());
                    self.channels.push(Channel { recording: self.recordings, ..channel });
                }
            }
        }
        if self.channels.len() > MAX_CHANNELS {
            refuse!("The FHIR resource holds more than {MAX_CHANNELS} channels. Send one Observation.");
        }
        Ok(())
    }
}

/// Of a CodeableConcept: the most telling of its codes and texts.
fn label(concept: &Object<'_>) -> String {
    let codings: Vec<Object> = concept.items("coding").into_iter().take(16).map(Value::object).collect();
    let codes = || codings.iter().filter_map(|coding| coding.text("code"));
    let lead = |code: String| {
        let number = code
            .strip_prefix("2:")
            .map_or_else(|| code.parse().ok(), |term| term.parse::<u32>().ok()?.checked_add(MDC_BASES[0]))?;
        let lead = MDC_BASES.iter().filter_map(|base| number.checked_sub(*base)).find(|lead| *lead < 256)?;
        Some(numbered_lead(lead).map_or_else(|| format!("ECG {number}"), |name| format!("ECG {name}")))
    };
    let texts = codings.iter().filter_map(|coding| coding.text("display")).chain(concept.text("text"));
    let rank = |label: &String| match meaning(label, "").kind {
        Kind::LeadI | Kind::OtherLead => 0,
        Kind::Ecg | Kind::NotEcg => 1,
        Kind::Unlabelled => 2,
    };
    let names = codes().filter_map(lead).chain(texts).chain(codes()).map(|name| name.chars().take(64).collect());
    names.min_by_key(rank).unwrap_or_default()
}

/// `origin` only shifts, which recognition ignores.
fn channels(data: &Object<'_>, label: &str) -> Result<Vec<Channel>, FormatError> {
    let dimensions = data.number("dimensions").unwrap_or(1.0);
    if !(1.0..=MAX_CHANNELS as f64).contains(&dimensions) {
        refuse!("The FHIR `dimensions` must be from 1 to {MAX_CHANNELS}.");
    }
    let (dimensions, factor) =
        (dimensions as usize, data.number("factor").filter(|factor| factor.is_normal()).unwrap_or(1.0));
    let label = |at| if dimensions == 1 { label.to_owned() } else { format!("{label} #{at}") };
    let mut columns: Vec<Column> = (0..dimensions).map(|at| Column::of(&label(at), Vec::new())).collect();
    for (at, point) in data.text("data").unwrap_or_default().split_ascii_whitespace().enumerate() {
        columns[at % dimensions].values.push(match (point, fast_float2::parse::<f64, _>(point)) {
            // An error, or a value below or above what the device can measure.
            ("E" | "L" | "U", _) => f64::NAN,
            (_, Ok(value)) => factor * value,
            _ => refuse!("The FHIR `data` holds {}, which is not a number, E, L or U.", quoted(point)),
        });
    }
    let unit_s = || {
        let unit = data.text("intervalUnit").unwrap_or_default();
        table::seconds_in(&unit)
            .ok_or_else(|| FormatError(format!("The FHIR `intervalUnit` {} is no unit of time.", quoted(&unit))))
    };
    let period_s = match (data.number("period"), data.number("interval"), data.text("offsets")) {
        (Some(period), ..) => Some(if period < PERIOD_IN_SECONDS { period } else { period / 1e3 }),
        (_, Some(interval), _) => Some(interval * unit_s()?),
        (.., Some(offsets)) => {
            let unit_s = unit_s()?;
            let times: Vec<f64> = offsets
                .split_ascii_whitespace()
                .map(|offset| offset.parse().map_or(f64::NAN, |offset: f64| offset * unit_s))
                .collect();
            if columns.iter().any(|column| column.values.len() != times.len()) {
                refuse!("The FHIR `offsets` are not as many as the samples. Export the Observation again.");
            }
            columns.push(Column::of("time s", times));
            return Table { columns, ..Table::default() }.into_channels().map(|(channels, _)| channels);
        }
        _ => None,
    };
    let rate = period_s.map(|period_s| Rate::header((1e6 / period_s).round() / 1e6));
    Ok(columns
        .iter()
        .map(|column| Channel::new(&column.label, "", column.values.iter().map(|value| *value as f32).collect(), rate))
        .collect())
}
