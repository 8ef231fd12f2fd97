//! Data sets: a CSV that lists recordings, with the columns `record` and `person`, and any of
//! `date`, `split`, `sex`, `age`, `condition`, `name`, `sample_rate` and `channel`.

use std::{
    collections::BTreeMap,
    fs,
    io::Read,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use chrono::NaiveDate;

use crate::{
    formats::{self, File, MAX_UPLOAD_BYTES, Recording, Upload},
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
}

pub fn read(path: &Path) -> Result<Vec<Entry>> {
    let path = if path.is_dir() { path.join("manifest.csv") } else { path.to_owned() };
    let reading = || parse(&formats::decode_text(&fs::read(&path)?)?, path.parent().unwrap_or(Path::new("")));
    reading().with_context(|| format!("cannot read the manifest {}", path.display()))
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

fn parse(text: &str, folder: &Path) -> Result<Vec<Entry>> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let names = |line: &str, separator: u8| -> Vec<String> {
        let name =
            |cell: &str| cell.trim_matches(|c: char| !c.is_alphanumeric()).to_lowercase().replace([' ', '-'], "_");
        line.split(char::from(separator)).map(name).collect()
    };
    let is_header = |line, separator| {
        ["record", "person"].iter().all(|wanted| names(line, separator).iter().any(|name| name == wanted))
    };
    let mut lines = text.split_inclusive('\n').enumerate().take(50);
    let Some((header_at, header, separator)) = lines.find_map(|(at, line)| {
        Some((at, line, b",;\t|".iter().copied().find(|separator| is_header(line, *separator))?))
    }) else {
        bail!("it needs a header row with the columns `record` and `person`");
    };
    let names = names(header, separator);
    let body: String = text.split_inclusive('\n').skip(header_at + 1).collect();
    let mut reader =
        csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(separator).from_reader(body.as_bytes());
    let rows: Vec<csv::StringRecord> = reader.records().collect::<Result<_, _>>()?;
    let cell = |row: &csv::StringRecord, name: &str| {
        let text = row.get(names.iter().position(|column| column == name)?)?;
        let text = text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\0' | '"' | '\u{200b}' | '\u{feff}'));
        Some(text.to_owned()).filter(|text| !text.is_empty())
    };
    let dates: Vec<String> = rows.iter().filter_map(|row| cell(row, "date")).collect();
    let slashed = ["%d/%m/%Y", "%m/%d/%Y"]
        .into_iter()
        .filter(|format| dates.iter().all(|date| !date.contains('/') || day(date, Some(format)).is_some()));
    let slashed = Some(slashed.collect::<Vec<_>>()).filter(|formats| formats.len() == 1).map(|formats| formats[0]);

    let entry = |row: &csv::StringRecord| -> Result<Entry> {
        let number = |name| {
            cell(row, name).map(|text| {
                text.replace(',', ".").parse().with_context(|| format!("`{name}` is `{text:.40}`, not a number"))
            })
        };
        let date = |text: String| {
            day(&text, slashed).with_context(|| format!("the date `{text:.40}` is unclear; write it as 2024-03-31"))
        };
        Ok(Entry {
            record: folder.join(cell(row, "record").context("`record` is empty")?.replace('\\', "/")),
            person: cell(row, "person").context("`person` is empty")?,
            date: cell(row, "date").map(date).transpose()?,
            split: cell(row, "split").unwrap_or_default().to_lowercase(),
            sex: cell(row, "sex").map(|sex| sex.to_lowercase()),
            age: number("age").and_then(Result::ok),
            condition: cell(row, "condition").map(|condition| condition.to_lowercase()),
            name: cell(row, "name"),
            sample_rate: number("sample_rate").transpose()?,
            channel: cell(row, "channel"),
        })
    };
    let is_data = |row: &&csv::StringRecord| {
        let is_repeated_header = cell(row, "person").is_some_and(|person| person.eq_ignore_ascii_case("person"));
        row.iter().any(|cell| !cell.trim().is_empty()) && !row[0].starts_with(['#', '`']) && !is_repeated_header
    };
    let line = |row: &csv::StringRecord| header_at as u64 + 1 + row.position().map_or(0, csv::Position::line);
    let entries: Vec<Entry> = rows
        .iter()
        .filter(is_data)
        .map(|row| entry(row).with_context(|| format!("line {}", line(row))))
        .collect::<Result<_>>()?;
    ensure!(!entries.is_empty(), "it lists no recordings");
    Ok(entries)
}

/// `slashed` is the order of `01/02/2024`, where the manifest's other dates settle it.
fn day(text: &str, slashed: Option<&str>) -> Option<NaiveDate> {
    let formats = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y", "%b %d, %Y", "%d %B %Y", "%B %d, %Y"];
    let parse = |format| {
        NaiveDate::parse_and_remainder(text, format)
            .ok()
            .filter(|(_, rest)| rest.is_empty() || rest.starts_with([' ', 'T']))
    };
    formats
        .into_iter()
        .chain(slashed)
        .filter_map(parse)
        .map(|(date, _)| date)
        .find(|date| chrono::Datelike::year(date) >= 1900)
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

impl Entry {
    pub fn upload(&self) -> Result<Upload> {
        parse_files(&files(&self.record)?).with_context(|| self.record.display().to_string())
    }

    pub fn inspect(&self) -> Result<Inspected> {
        signal::inspect(self.upload()?, self.sample_rate, self.channel.as_deref())
            .with_context(|| self.record.display().to_string())
    }

    pub fn recording(&self) -> Result<Recording> {
        Ok(self.inspect()?.recording)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spreadsheet_s_manifest_reads_as_a_clean_one() {
        let clean =
            parse("record,person,date\na/1.csv,007,2024-03-01\na/2.csv,007,2024-03-25\n", Path::new("d")).unwrap();
        assert_eq!((clean[1].person.as_str(), clean[1].record.to_str()), ("007", Some("d/a/2.csv")));
        for saved in [
            "Visits;;\r\n\r\nRecord;Person ;Date\r\na\\1.csv;007;01.03.2024\r\n;;\r\na\\2.csv;\"007\";25.03.2024\r\n",
            "person\trecord\tdate\r007\ta/1.csv\t3/1/2024 9:00\r007\ta/2.csv\t3/25/2024 9:00",
        ] {
            assert_eq!(parse(saved, Path::new("d")).unwrap(), clean);
        }
    }

    #[test]
    fn a_name_saved_in_two_encodings_is_one_person() {
        let saved = b"record,person\nvisits/monday.csv,Zo\xc3\xab\nvisits/tuesday.csv,Zo\xeb\0\n```\n";
        let text = formats::decode_text(saved).unwrap();
        let people: Vec<String> = parse(&text, Path::new("")).unwrap().into_iter().map(|entry| entry.person).collect();
        assert_eq!(people, ["Zoë", "Zoë"]);
    }

    #[test]
    fn a_date_that_could_be_two_is_refused_with_its_line() {
        let error = parse("record,person,date\n1.csv,a,01/02/2024\n", Path::new("")).unwrap_err();
        assert!(format!("{error:#}").starts_with("line 2: the date `01/02/2024` is unclear"), "{error:#}");
    }
}
