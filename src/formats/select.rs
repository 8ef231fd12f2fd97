//! Which channels of a file may be the ECG, by their labels. The signal code then looks for heartbeats in them.

use super::{
    Channel, FormatError, ReadingNotes, Recording, SampleRate, Upload,
    label::{Kind, Meaning, meaning},
    refuse,
    text::{column_name, quoted, words},
};

/// How many channels are searched for heartbeats.
const MAX_CANDIDATES: usize = 16;
/// A channel with no more values than this is a flag.
const FLAG_VALUES: usize = 4;

pub struct Candidate {
    /// What `channel` would have to be to ask for it: its label, or its number if that is not enough.
    pub id: String,
    /// Its number and label, as an error message shows them.
    pub name: String,
    pub recording: Recording,
    pub notes: ReadingNotes,
}

#[derive(Default)]
pub struct Selection<T = Candidate> {
    /// Labelled as ECG, but with words that may mean something else. The first with heartbeats is the ECG.
    pub doubtful: Vec<T>,
    /// If none of those has any, this is the ECG, whatever it holds.
    pub labelled: Option<T>,
    /// Each may as well be the ECG. If two channels are left that could be, the file is ambiguous.
    pub rivals: Vec<T>,
}

impl Selection<usize> {
    fn only(at: usize) -> Self {
        Self { doubtful: Vec::new(), labelled: Some(at), rivals: Vec::new() }
    }
}

impl Upload {
    /// The channel asked for by label or number; else lead I; else the first ECG channel; else the unlabelled ones.
    pub fn select(mut self, sample_rate: Option<f64>, channel: Option<&str>) -> Result<Selection, FormatError> {
        let Selection { doubtful, labelled, rivals } = match channel {
            Some(wanted) => Selection::only(self.find(wanted)?),
            None => {
                let selection = self.likeliest()?;
                self.refuse_without_lead_i()?;
                self.note_the_choice();
                selection
            }
        };
        if doubtful.len() + rivals.len() > MAX_CANDIDATES {
            refuse!("No channel is plainly labelled as ECG. Name one with `channel`: {}.", self.listing(|_| true));
        }
        let labels: Vec<_> = self.channels.iter().map(|channel| words(&channel.label)).collect();
        let mut take = |at: usize| {
            let channel = std::mem::take(&mut self.channels[at]);
            let is_named = !labels[at].is_empty() && labels.iter().position(|label| *label == labels[at]) == Some(at);
            let (id, name) = (if is_named { channel.label.clone() } else { at.to_string() }, channel.name(at));
            channel.into_recording(sample_rate).map(|(recording, notes)| Candidate { id, name, recording, notes })
        };
        let labelled = labelled.map(&mut take).transpose()?;
        let mut usable = |places: Vec<usize>| places.into_iter().map(&mut take).collect::<Vec<_>>();
        let (doubtful, rivals) = (usable(doubtful), usable(rivals));
        if let (None, false) = (&labelled, doubtful.iter().chain(&rivals).any(Result::is_ok)) {
            doubtful.iter().chain(&rivals).try_for_each(|tried| tried.as_ref().map(drop).map_err(Clone::clone))?;
        }
        Ok(Selection {
            doubtful: doubtful.into_iter().flatten().collect(),
            labelled,
            rivals: rivals.into_iter().flatten().collect(),
        })
    }

    /// Another lead never stands in for a lead I that failed: it has another shape, and would be enrolled in silence.
    fn refuse_without_lead_i(&self) -> Result<(), FormatError> {
        let of_kind = |kind: Kind| (0..self.channels.len()).filter(move |at| self.channels[*at].meaning().kind == kind);
        let has_signal =
            |at: usize| self.channels[at].fault.is_some() || varies(self.channels[at].samples.iter().copied());
        let has_another_ecg = of_kind(Kind::Ecg).any(has_signal);
        let has_failed = |at: &usize| {
            let (channel, meaning) = (&self.channels[*at], self.channels[*at].meaning());
            let is_empty = channel.samples.iter().all(|sample| sample.is_nan());
            // If it is plainly lead I and flat, the quality gate says so. One that is less plain may be a flag beside `ECG`.
            meaning.limb_lead.is_some() && if meaning.is_plain { is_empty } else { !has_another_ecg }
        };
        let is_another = |at: usize| has_signal(at) && self.channels[at].meaning().kind != Kind::NotEcg;
        // Beside `ECG2`, a failed `ECG1` is most likely lead I.
        let is_failed_first = |at: &usize| {
            let second = self.channels[*at].label.replace('1', "2");
            second != self.channels[*at].label
                && !has_signal(*at)
                && self.channels.iter().any(|other| other.label == second)
        };
        if !of_kind(Kind::LeadI).any(has_signal)
            && (0..self.channels.len()).any(is_another)
            && let Some(at) = of_kind(Kind::LeadI).find(has_failed).or_else(|| of_kind(Kind::Ecg).find(is_failed_first))
        {
            refuse!(
                "Lead I, which is channel {}, is empty or flat. Record it again, or ask for another with `channel`: {}.",
                self.channels[at].name(at),
                self.listing(is_another)
            );
        }
        Ok(())
    }

    /// Notes on each channel what is assumed if that is the one that is used.
    fn note_the_choice(&mut self) {
        let may_be_ecg = |channel: &&Channel| channel.meaning().kind != Kind::NotEcg && channel.could_be_a_waveform();
        let has_choice = self.channels.len() > 1 && self.channels.iter().filter(may_be_ecg).count() > 1;
        for (at, channel) in self.channels.iter_mut().enumerate() {
            let note = match channel.meaning().kind {
                Kind::OtherLead => "was used, although the models are made for lead I",
                Kind::Ecg | Kind::Unlabelled if has_choice => "was used, and the others were skipped",
                _ => continue,
            };
            channel.assumptions.push(format!("No channel is labelled as lead I. Channel {} {note}.", channel.name(at)));
        }
    }

    pub(super) fn find(&self, wanted: &str) -> Result<usize, FormatError> {
        let wanted_words = words(wanted);
        let labels = || self.channels.iter().map(|channel| words(&channel.label));
        let only = |test: &dyn Fn(&Channel) -> bool| {
            let mut holders = self.channels.iter().enumerate().filter(|(_, channel)| test(channel));
            holders.next().filter(|_| holders.next().is_none()).map(|(at, _)| at)
        };
        let is_lead_i = |label: &str| meaning(label, "").kind == Kind::LeadI;
        let found = labels()
            .position(|label| !label.is_empty() && label == wanted_words)
            .or_else(|| wanted.trim().parse().ok().filter(|at| *at < self.channels.len()))
            // "II" finds "ECG II (mV)", and "I" finds "RA-LA".
            .or_else(|| {
                only(&|channel| {
                    words(&channel.label).windows(wanted_words.len().max(1)).any(|part| part == wanted_words)
                })
            })
            .or_else(|| only(&|channel| is_lead_i(wanted) && is_lead_i(&channel.label)));
        let Some(at) = found else {
            refuse!("There is no channel {}. The channels are {}.", quoted(wanted), self.listing(|_| true))
        };
        let is_namesake = |other: usize| words(&self.channels[other].label) == wanted_words;
        if is_namesake(at)
            && (0..self.channels.len())
                .any(|other| is_namesake(other) && self.channels[other].recording != self.channels[at].recording)
        {
            refuse!(
                "Several recordings have a channel {}. Give `channel` the number of one: {}.",
                quoted(wanted),
                self.listing(is_namesake)
            );
        }
        Ok(at)
    }

    /// By their places in the file.
    pub(super) fn likeliest(&self) -> Result<Selection<usize>, FormatError> {
        if self.channels.is_empty() {
            refuse!("The file holds no signal, only times or notes. Export it again with the ECG waveform.");
        }
        let meanings: Vec<Meaning> = self.channels.iter().map(Channel::meaning).collect();
        let is_live: Vec<bool> = self.channels.iter().map(Channel::could_be_a_waveform).collect();
        let all = || 0..self.channels.len();
        // A flat lead is still that lead, and must not be passed over for another. A flat `ECG` may be a flag beside the real one.
        let may_be_ecg = |at: &usize| match meanings[*at] {
            Meaning { kind: Kind::LeadI | Kind::OtherLead, is_plain: true, .. } => true,
            Meaning { kind, .. } => {
                kind != Kind::NotEcg
                    && (is_live[*at] || (kind < Kind::Unlabelled && self.channels[*at].fault.is_some()))
            }
        };
        let of_kind = |kinds: &[Kind]| {
            all().filter(may_be_ecg).filter(|at| kinds.contains(&meanings[*at].kind)).collect::<Vec<_>>()
        };
        if let Some(part) = all().filter(may_be_ecg).find_map(|at| self.channels[at].part.as_ref()) {
            refuse!(
                "The column {} shows that the file holds several recordings, which may be of several people. \
                 Send one, or give `channel` the number of one: {}.",
                column_name(&part.column),
                self.listing(|at| may_be_ecg(&at))
            );
        }
        let (lead_i, mut in_order) = (of_kind(&[Kind::LeadI]), of_kind(&[Kind::LeadI]));
        let label = |at: usize| self.channels[at].label.as_str();
        let follows_a_zero =
            |at: &usize| label(*at).contains('1') && all().any(|other| label(other) == label(*at).replace('1', "0"));
        if !lead_i.is_empty() && lead_i.iter().all(follows_a_zero) {
            refuse!(
                "The leads are numbered from 0, so the file does not say which is lead I. Name it with `channel`: {}.",
                self.listing(|at| meanings[at].kind != Kind::NotEcg)
            );
        }
        if !lead_i.iter().any(|at| meanings[*at].is_plain) {
            in_order.extend(of_kind(if lead_i.is_empty() { &[Kind::Ecg, Kind::OtherLead] } else { &[Kind::Ecg] }));
        }
        // `ECG1` comes before `ECG2`, wherever they stand.
        let stem = |at: usize| label(at).replace(char::is_numeric, "");
        if in_order.iter().all(|at| meanings[*at].kind == Kind::Ecg && stem(*at) == stem(in_order[0])) {
            in_order.sort_by_key(|at| (label(*at).len(), label(*at)));
        }

        let settled = in_order.iter().position(|at| meanings[*at].is_plain || self.channels[*at].fault.is_some());
        let (doubtful, labelled) =
            (in_order[..settled.unwrap_or(in_order.len())].to_vec(), settled.map(|place| in_order[place]));
        let mut rivals = match labelled {
            // One of them may be lead I, under a name that is not known here.
            Some(at) if meanings[at].kind == Kind::OtherLead => of_kind(&[Kind::Ecg, Kind::Unlabelled]),
            Some(_) => Vec::new(),
            None => of_kind(&[Kind::Unlabelled]),
        };
        rivals.retain(|at| !doubtful.contains(at));

        if let Some(&first) = in_order.first() {
            let (chosen, kind) = (&self.channels[first], meanings[first].kind);
            // Leads may be sent as recordings of their own. Any other ECG in another recording may be someone else's.
            let is_repeat = |at: usize| match (kind, meanings[at].kind) {
                (Kind::LeadI, Kind::OtherLead) => false,
                (Kind::OtherLead, Kind::OtherLead) => words(&self.channels[at].label) == words(&chosen.label),
                (_, other) => other < Kind::Unlabelled && (is_live[at] || self.channels[at].fault.is_some()),
            };
            if all().any(|at| self.channels[at].recording != chosen.recording && is_repeat(at)) {
                let choices = self.listing(|at| at == first || is_repeat(at));
                refuse!("The file holds several recordings. Send one, or give `channel` the number of one: {choices}.");
            }
        } else if rivals.is_empty() {
            let Some(likeliest) =
                all().min_by_key(|at| meanings[*at].kind).filter(|at| meanings[*at].kind != Kind::NotEcg)
            else {
                refuse!(
                    "The file holds no ECG: its channels are {}, which are labelled as other signals \
                     (a heart-rate series, say). Send the ECG waveform export, or name one with `channel`.",
                    self.listing(|_| true)
                );
            };
            return Ok(Selection::only(likeliest));
        }
        Ok(Selection { doubtful, labelled, rivals })
    }

    pub(super) fn listing(&self, is_shown: impl Fn(usize) -> bool) -> String {
        let shown: Vec<usize> = (0..self.channels.len()).filter(|at| is_shown(*at)).collect();
        let mut names: Vec<String> = shown.iter().take(16).map(|at| self.channels[*at].name(*at)).collect();
        names.extend((shown.len() > names.len()).then(|| format!("and {} more", shown.len() - names.len())));
        names.join(", ")
    }
}

impl Channel {
    fn name(&self, at: usize) -> String {
        match (self.label.as_str(), self.unit.as_str()) {
            ("", "") => format!("{at}"),
            ("", unit) => format!("{at} {}", quoted(unit)),
            (label, "") => format!("{at} {}", quoted(label)),
            (label, unit) => format!("{at} {}", quoted(&format!("{label} [{unit}]"))),
        }
    }

    pub(super) fn could_be_a_waveform(&self) -> bool {
        varies(self.samples.iter().copied())
            && self.rate.is_none_or(|rate| !rate.is_stated() || SampleRate::new(rate.hz).is_ok())
    }
}

/// Whether there are more different values than a flag has.
pub(super) fn varies(samples: impl Iterator<Item = f32>) -> bool {
    let mut seen = Vec::new();
    samples.filter(|sample| !sample.is_nan()).any(|sample| {
        seen.extend((!seen.contains(&sample)).then_some(sample));
        seen.len() > FLAG_VALUES
    })
}
