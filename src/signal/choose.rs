//! Finds the channel with the heartbeats, where a file's labels do not say.

use super::{Analysis, Lead, Leads, Purpose, analyse};
use crate::formats::{Candidate, FormatError, LeadSet, ReadingNotes, SelectError, SelectedLeads, Selection, Upload};

/// An upload's ECG and what was found in it. The quality gate has not yet been applied.
pub struct Inspected {
    pub format: &'static str,
    /// Its label or its number, as the field `channel` would name it.
    pub channel: String,
    pub notes: ReadingNotes,
    pub leads: Leads,
}

pub fn inspect(
    upload: Upload,
    leads: LeadSet,
    sample_rate: Option<f64>,
    channel: Option<&str>,
) -> Result<Inspected, SelectError> {
    if leads == LeadSet::One {
        return Ok(find_the_ecg(upload, sample_rate, channel)?);
    }
    let format = upload.format;
    let SelectedLeads { recordings, channels, notes } = upload.select_leads(sample_rate, channel)?;
    Ok(Inspected { format, channel: channels, notes, leads: Leads::analyse(recordings) })
}

fn find_the_ecg(upload: Upload, sample_rate: Option<f64>, channel: Option<&str>) -> Result<Inspected, FormatError> {
    let format = upload.format;
    let Selection { doubtful, labelled, rivals } = upload.select(sample_rate, channel)?;
    let analysed = |candidate: Candidate| (analyse(&candidate.recording), candidate);
    let is_beating = |(analysis, _): &(Analysis, Candidate)| analysis.stretch.quality.check(Purpose::Probe).is_ok();

    let (mut beating, mut silent) = (Vec::new(), Vec::new());
    for channel in doubtful.into_iter().map(analysed) {
        if is_beating(&channel) {
            beating.push(channel);
            break;
        }
        silent.push(channel);
    }
    if beating.is_empty() {
        beating.extend(labelled.map(analysed));
        let (more, rest): (Vec<_>, Vec<_>) = rivals.into_iter().map(analysed).partition(is_beating);
        beating.extend(more);
        silent.extend(rest);
    }
    if beating.len() > 1 {
        let names: Vec<&str> = beating.iter().map(|(_, candidate)| candidate.name.as_str()).collect();
        return Err(FormatError(format!(
            "Several channels may be the ECG, and none is labelled as lead I. Name one with `channel`: {}.",
            names.join(", ")
        )));
    }
    let best_of_the_rest =
        || silent.into_iter().max_by(|a, b| a.0.stretch.quality.merit().total_cmp(&b.0.stretch.quality.merit()));
    let (analysis, candidate) =
        beating.pop().or_else(best_of_the_rest).ok_or_else(|| FormatError("The file holds no signal.".into()))?;
    Ok(Inspected {
        format,
        channel: candidate.id,
        notes: candidate.notes,
        leads: Lead { recording: candidate.recording, analysis }.into(),
    })
}
