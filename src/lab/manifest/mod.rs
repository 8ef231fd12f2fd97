//! Data sets: a CSV that lists recordings, with the columns `record` and `person`, and any of
//! `date`, `split`, `sex`, `age`, `condition`, `name`, `sample_rate` and `channel`.

mod parse;
mod spelling;

use std::{
    collections::BTreeMap,
    fs,
    io::Read,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use chrono::NaiveDate;

use crate::{
    formats::{self, File, LeadSet, MAX_UPLOAD_BYTES, Recording, Upload},
    signal::{self, Inspected},
};

#[derive(Clone, Default, Debug, PartialEq)]
pub struct Entry {
    pub record: PathBuf,
    pub person: String,
    pub date: Option<NaiveDate>,
    pub split: String,
    pub sex: Option<String>,
    pub age: Option<f64>,
    /// Such as `rest` or `after_exercise`.
    pub condition: Option<String>,
    pub name: Option<String>,
    pub sample_rate: Option<f64>,
    pub channel: Option<String>,
    /// Which to read. A manifest does not say.
    pub leads: LeadSet,
}

pub fn read(path: &Path) -> Result<Vec<Entry>> {
    let path = if path.is_dir() { path.join("manifest.csv") } else { path.to_owned() };
    let reading = || parse::parse(&formats::decode_text(&fs::read(&path)?)?, path.parent().unwrap_or(Path::new("")));
    reading().with_context(|| format!("cannot read the manifest {}", path.display()))
}

pub fn with_leads(entries: Vec<Entry>, leads: LeadSet) -> Vec<Entry> {
    entries.into_iter().map(|entry| Entry { leads, ..entry }).collect()
}

/// The data set's name: its folder's.
pub fn name(path: &Path) -> String {
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let folder = if path.is_dir() { Some(path.as_path()) } else { path.parent() };
    folder.and_then(Path::file_name).map_or("data".into(), |name| name.to_string_lossy().into_owned())
}

/// The rows of one split. With none named: `test` if the manifest has it, else every row.
pub fn only_split(mut entries: Vec<Entry>, split: Option<&str>) -> Result<Vec<Entry>> {
    let split = split.or(entries.iter().any(|entry| entry.split == "test").then_some("test"));
    if let Some(split) = split.filter(|split| *split != "all") {
        entries.retain(|entry| entry.split.eq_ignore_ascii_case(split));
        ensure!(!entries.is_empty(), "the manifest has no rows in the split `{split}`");
    }
    Ok(entries)
}

/// Each person's rows in date order, and otherwise in the manifest's.
pub fn by_person(entries: &[Entry]) -> Vec<Vec<&Entry>> {
    let mut people: BTreeMap<&str, Vec<&Entry>> = BTreeMap::new();
    entries.iter().for_each(|entry| people.entry(&entry.person).or_default().push(entry));
    people.values_mut().for_each(|rows| rows.sort_by_key(|entry| entry.date));
    people.into_values().collect()
}

/// A file with its name; for a WFDB header, also the signal files that lie beside it.
pub fn files(path: &Path) -> Result<Vec<(String, Vec<u8>)>> {
    let read = |path: &Path| {
        let mut bytes = Vec::new();
        let reading =
            fs::File::open(path).and_then(|file| file.take(MAX_UPLOAD_BYTES as u64 + 1).read_to_end(&mut bytes));
        reading.with_context(|| format!("cannot read {}", path.display()))?;
        ensure!(bytes.len() <= MAX_UPLOAD_BYTES, "{} is over the limit of 16 MiB; cut it shorter", path.display());
        Ok((path.file_name().unwrap_or_default().to_string_lossy().into_owned(), bytes))
    };
    let header = path.with_extension("hea");
    let is_signal_file = path.extension().is_none_or(|extension| extension == "dat" || extension == "mat");
    let first = read(if is_signal_file && header.is_file() { &header } else { path })?;
    let beside = formats::signal_file_names(&first.1)
        .into_iter()
        .map(|name| path.with_file_name(name))
        .filter(|path| path.is_file());
    [Ok(first)].into_iter().chain(beside.map(|path| read(&path))).collect()
}

pub fn parse_files(files: &[(String, Vec<u8>)]) -> Result<Upload, formats::FormatError> {
    formats::read(&files.iter().map(|(name, bytes)| File { name, bytes }).collect::<Vec<_>>())
}

/// Of any file that the server reads.
pub fn first_channel(path: &Path) -> Result<Recording> {
    let channel = parse_files(&files(path)?)?.channels.into_iter().next().context("the file holds no signal")?;
    Ok(channel.into_recording(None)?.0)
}

impl Entry {
    pub fn upload(&self) -> Result<Upload> {
        parse_files(&files(&self.record)?).with_context(|| self.record.display().to_string())
    }

    pub fn inspect(&self) -> Result<Inspected> {
        self.inspect_upload(self.upload()?)
    }

    pub fn inspect_upload(&self, upload: Upload) -> Result<Inspected> {
        signal::inspect(upload, self.leads, self.sample_rate, self.channel.as_deref())
            .with_context(|| self.record.display().to_string())
    }

    pub fn recording(&self) -> Result<Recording> {
        Ok(self.inspect()?.leads[0].recording.clone())
    }
}
