//! A set of recordings, read once through the server's own signal code and grouped by person.

use std::collections::BTreeMap;

use anyhow::Result;
use chrono::NaiveDate;
use indicatif::ProgressBar;
use rayon::prelude::*;

use super::{interference::Interference, manifest::Entry, progress, sensors::SensorFilter};
use crate::{
    formats::Recording,
    matching::{Acquisition, Features, LeadFeatures, Template},
    model::{Encoder, Input},
    signal::{self, Advice, Analysis, Leads, Live, Purpose, Trace, Wave, mean_wave},
    store::Store,
};

/// One recording.
pub struct Sample {
    pub entry: Entry,
    /// One for each lead. None if the quality gate refuses it as a probe.
    pub beats: Vec<AnalysedBeat>,
    pub can_enrol: bool,
    pub duration_s: f64,
}

pub struct AnalysedBeat {
    pub input: Input,
    pub acquisition: Acquisition,
    pub wave: Wave,
    pub interval_s: f32,
    /// For training: lead II at the same moments and on the same scale, where the file has it.
    pub lead_two: Option<Wave>,
    /// Half the difference between the odd and the even beats: a draw of the mean beat's own noise.
    pub noise: Wave,
}

/// One person's recordings in date order.
pub type Person = Vec<Sample>;

pub struct Corpus {
    pub name: String,
    pub people: Vec<Person>,
}

impl Sample {
    fn new(entry: Entry, leads: &Leads, lead_two: Option<&Recording>) -> Self {
        let beat = |analysis: &Analysis| {
            let stretch = &analysis.stretch;
            let second = lead_two.map(Trace::new).filter(|second| second.samples.len() == analysis.trace.samples.len());
            let to_scale = |second: Trace| {
                let gain = (second.scale / analysis.trace.scale) as f32 * stretch.polarity;
                mean_wave(&second.samples, &stretch.beats).map(|x| x * gain)
            };
            let mut noise = [0.0; signal::BEAT_LEN];
            for (beat, sign) in stretch.beats.iter().filter(|beat| beat.kept()).zip([1.0, -1.0].into_iter().cycle()) {
                let wave = signal::wave_at(&analysis.trace.samples, beat.position);
                (0..wave.len())
                    .for_each(|i| noise[i] += sign * beat.weight * (wave[i] * stretch.polarity - stretch.mean[i]));
            }
            AnalysedBeat {
                input: Input::new(stretch),
                acquisition: Acquisition::of(analysis),
                wave: stretch.mean,
                interval_s: stretch.quality.interval_s,
                lead_two: second.map(to_scale),
                noise,
            }
        };
        let passes = |purpose| leads.check(purpose).is_ok();
        Self {
            entry,
            beats: if passes(Purpose::Probe) { leads.analyses().map(beat).collect() } else { Vec::new() },
            can_enrol: passes(Purpose::Enrolment),
            duration_s: leads[0].analysis.trace.duration_s(),
        }
    }

    pub fn date(&self) -> Option<NaiveDate> {
        self.entry.date
    }

    /// In days since 1970.
    pub fn day(&self) -> i32 {
        self.entry.date.map_or(0, |date| date.to_epoch_days())
    }
}

impl Corpus {
    fn new(name: String, samples: Vec<Sample>) -> Self {
        let mut people: BTreeMap<String, Person> = BTreeMap::new();
        samples.into_iter().for_each(|sample| people.entry(sample.entry.person.clone()).or_default().push(sample));
        people.values_mut().for_each(|person| person.sort_by_key(Sample::date));
        Self { name, people: people.into_values().collect() }
    }

    /// A file that cannot be read stops the run: figures must not rest on a set that has silently shrunk.
    pub fn read(name: String, entries: Vec<Entry>, interference: Option<&Interference>) -> Result<Self> {
        let bar = progress::bar(entries.len(), &format!("Reading {name}"));
        let read = |entry: Entry| {
            let inspected = entry.inspect()?;
            bar.inc(1);
            if let Some(interference) = interference {
                let disturbed = inspected.leads.iter().map(|lead| interference.add_to(lead)).collect::<Result<_>>()?;
                return Ok(Sample::new(entry, &Leads::analyse(disturbed), None));
            }
            let channels = entry.upload()?.channels;
            let has_both = channels.iter().any(|channel| channel.label == "I") && entry.channel.is_none();
            let lead_two = channels.into_iter().find(|channel| has_both && channel.label == "II");
            let lead_two = lead_two.and_then(|channel| channel.into_recording(entry.sample_rate).ok());
            Ok(Sample::new(entry, &inspected.leads, lead_two.as_ref().map(|(recording, _)| recording)))
        };
        let samples = entries.into_par_iter().map(read).collect::<Result<_>>()?;
        bar.finish_and_clear();
        Ok(Self::new(name, samples))
    }

    /// The same recordings, each cut where a live stream of it would have stopped.
    pub fn as_streamed(&self) -> Result<Self> {
        let cut = |sample: &Sample| {
            let (whole, leads) = (sample.entry.inspect()?.leads, sample.entry.leads);
            let (rate, length) = (whole[0].recording.rate(), whole[0].recording.samples().len());
            let (mut live, packet) = (Live::new(rate, leads), (rate.hz() / 10.0) as usize);
            for start in (0..length).step_by(packet) {
                let packets =
                    whole.iter().map(|lead| lead.recording.samples()[start..length.min(start + packet)].into());
                live.extend(leads.names().iter().map(ToString::to_string).zip(packets));
                if live.is_due_a_look() && live.look()?.advice == Advice::Done {
                    break;
                }
            }
            let streamed =
                live.so_far().map(|(_, samples)| Recording::new(samples, rate)).collect::<Result<Vec<_>, _>>()?;
            Ok(Sample {
                duration_s: streamed[0].duration_s(),
                ..Sample::new(sample.entry.clone(), &Leads::analyse(streamed), None)
            })
        };
        let people = self.people.par_iter().map(|person| person.iter().map(cut).collect()).collect::<Result<_>>()?;
        Ok(Self { name: self.name.clone(), people })
    }

    /// The recordings that admins enrolled with one of a site's sensors.
    pub async fn from_database(store: &Store, sensor: &str) -> Result<Self> {
        let bar = ProgressBar::no_length().with_message("Reading the enrolled recordings");
        let mut samples = Vec::new();
        let mut after = String::new();
        while let users @ [.., last] = &store.users(&Default::default(), &after, 500).await?[..] {
            for user in users {
                for stored in store
                    .recordings(&user.id)
                    .await?
                    .into_iter()
                    .filter(|stored| stored.sensor == sensor && !stored.learnt)
                {
                    let Some(bytes) = store.samples(&user.id, stored.id).await? else { continue };
                    let entry = Entry {
                        person: user.id.clone(),
                        date: Some(stored.recorded_at.date_naive()),
                        ..Entry::default()
                    };
                    samples.push(Sample::new(entry, &Leads::from_stored(&bytes)?, None));
                    bar.inc(1);
                }
            }
            after.clone_from(&last.id);
        }
        bar.finish_and_clear();
        Ok(Self::new("database".into(), samples))
    }

    /// With `filter`, as another sensor would have seen them.
    pub fn encode(&self, encoder: &Encoder, filter: Option<SensorFilter>) -> Result<Vec<Vec<Encoded<'_>>>> {
        let beats = self.people.iter().flatten().flat_map(|sample| &sample.beats);
        let input = |beat: &AnalysedBeat| match filter {
            Some(filter) => {
                Input { noise: beat.input.noise, ..Input::from_wave(&filter.apply(&beat.wave), beat.interval_s) }
            }
            None => beat.input.clone(),
        };
        let inputs: Vec<Input> = beats.map(input).collect();
        let mut vectors = encoder.encode(&inputs)?.into_iter();
        let mut features = |sample: &Sample| {
            let leads = sample
                .beats
                .iter()
                .zip(&mut vectors)
                .map(|(beat, vector)| LeadFeatures::new(&vector, Some(beat.acquisition)));
            (!sample.beats.is_empty()).then(|| leads.collect())
        };
        Ok(self
            .people
            .iter()
            .map(|person| person.iter().map(|sample| Encoded { sample, features: features(sample) }).collect())
            .collect())
    }
}

pub struct Encoded<'a> {
    pub sample: &'a Sample,
    /// `None` if the quality gate refuses it.
    pub features: Option<Features>,
}

/// A person's recordings, day by day.
pub fn days<'a, 'b>(person: &'a [Encoded<'b>]) -> Vec<&'a [Encoded<'b>]> {
    person.chunk_by(|a, b| a.sample.date() == b.sample.date()).collect()
}

/// The template that the server would make of these recordings; `None` if it would refuse them all.
pub fn enrol<'a>(recordings: impl IntoIterator<Item = &'a Encoded<'a>>) -> Option<Template> {
    let usable = recordings.into_iter().filter(|encoded| encoded.sample.can_enrol);
    Template::enrol(usable.filter_map(|encoded| Some((encoded.sample.day(), encoded.features.as_ref()?))))
}
