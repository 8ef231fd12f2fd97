//! One tolerant parser for every text export: any separator, decimal mark, title or clock.
//!
//! `rows`, `wide`, `named` and `labchart` each find the columns of one layout. A [`Table`] then becomes channels.

mod cell;
mod clock;
mod column;
mod header;
mod holes;
mod labchart;
mod metadata;
mod named;
mod rows;
mod separator;
mod split;
mod stamps;
mod strays;
mod wide;

pub use cell::{Cell, parse as parse_cell};
use chrono::{DateTime, Utc};
pub use clock::seconds_in;
use clock::{Clock, Role};
pub use column::Column;
pub use metadata::rate_in;
pub use stamps::longest_gap;

use super::{
    Channel, FormatError, MAX_CHANNELS, Rate, Upload,
    channel::{Part, RATE_TOLERANCE},
    date, refuse,
    text::with_ascii_digits,
};

#[derive(Default)]
pub struct Table {
    /// The lines above the numbers.
    pub notes: Vec<String>,
    pub columns: Vec<Column>,
    /// The empty lines among the numbers.
    pub blank_lines: Vec<holes::Hole>,
    /// These three are as in [`Channel`].
    pub recording: usize,
    pub part: Option<Part>,
    pub assumptions: Vec<String>,
}

pub fn read(text: &str) -> Result<Upload, FormatError> {
    gather("csv", tables_in(text)?)
}

pub fn tables_in(text: &str) -> Result<Vec<Table>, FormatError> {
    let text = with_ascii_digits(text);
    let text = labchart::as_plain_table(&text)?.map_or(text, Into::into);
    if let Some(table) = wide::read(&text)? {
        return Ok(vec![table]);
    }
    named::read(&text)?.map_or_else(|| Ok(vec![rows::read(&text)?]), Ok)
}

/// Every table's channels, as one upload.
pub fn gather(format: &'static str, tables: Vec<Table>) -> Result<Upload, FormatError> {
    let mut upload = Upload::new(format, Vec::new());
    for mut table in tables {
        table.columns.iter_mut().for_each(Column::settle);
        metadata::label_from_json(&table.notes, &mut table.columns);
        for table in split::into_signals(table)? {
            let (channels, date) = table.into_channels()?;
            upload.channels.extend(channels);
            upload.date = upload.date.or(date);
            if upload.channels.len() > MAX_CHANNELS {
                refuse!("The file holds more than {MAX_CHANNELS} channels. Export one recording alone.");
            }
        }
    }
    Ok(upload)
}

impl Table {
    /// Also gives when it was recorded.
    pub fn into_channels(self) -> Result<(Vec<Channel>, Option<DateTime<Utc>>), FormatError> {
        let Self { notes, mut columns, blank_lines, recording, part, mut assumptions } = self;
        // These go last, where they change no channel's number.
        let empty: Vec<Column> =
            columns.extract_if(.., |column| !column.has_numbers()).filter(Column::is_named_as_the_ecg).collect();
        let stray_rows = strays::drop_from_top(&mut columns);
        assumptions.extend((stray_rows > 0).then(|| {
            format!(
                "The samples were taken to begin at row {} of the numbers. What is above is unlike them.",
                stray_rows + 1
            )
        }));
        put_oldest_first(&mut columns);
        strays::drop_footer(&mut columns);
        assumptions.extend(holes::open(&mut columns, blank_lines, stray_rows));

        let (mut signals, mut clocks) = (Vec::new(), Vec::new());
        // A lone column is the signal even if it only drifts, unless it is named as the time.
        let alone = columns.len() == 1 && !clock::is_named_as_time(&columns[0]);
        for column in columns {
            match if alone { Role::Signal } else { clock::role(&column) } {
                Role::Signal => signals.push(column),
                Role::Neither => {}
                Role::Clock(mut clock) => {
                    clock.signals_before = signals.len();
                    clocks.push(clock);
                }
            }
        }
        let recorded = date::in_notes(notes.iter().map(String::as_str)).or(clocks.iter().find_map(|clock| clock.start));
        let stated = rate_in(&notes);
        let channel = |(at, column): (usize, &Column)| {
            let label =
                part.as_ref().map_or_else(|| column.label.clone(), |part| format!("{} {}", part.name, column.label));
            let read = column.to_channel(label.trim_end(), stated, clock::of_signal(column, at, &clocks));
            let mut channel = read.unwrap_or_else(|fault| Channel::unreadable(&label, fault));
            channel.assumptions.splice(..0, assumptions.iter().cloned());
            Channel { recording, part: part.clone(), ..channel }
        };
        Ok((signals.iter().chain(&empty).enumerate().map(channel).collect(), recorded))
    }
}

impl Column {
    fn to_channel(&self, label: &str, stated: Option<Rate>, clock: Option<&Clock>) -> Result<Channel, FormatError> {
        let rate = self.rate.or(settle_rate(stated, clock)?);
        // Another signal's columns may run on for longer.
        let values = &self.values[..self.values.iter().rposition(|value| !value.is_nan()).map_or(0, |last| last + 1)];
        let samples: Vec<f32> = match clock.filter(|_| !values.is_empty()) {
            Some(clock) => clock.timing.evenly_spaced(values, rate.map(|rate| rate.hz))?,
            None => values.iter().map(|value| *value as f32).collect(),
        };
        let missing = samples.iter().filter(|sample| sample.is_nan()).count();
        let gaps = (missing > 0)
            .then(|| format!("Samples are missing, and were left as gaps: {missing} of {}.", samples.len()));
        let rate_leeway = clock.filter(|clock| clock.rate == rate).map_or(0.0, |clock| clock.timing.leeway);
        Ok(Channel { rate_leeway, assumptions: Vec::from_iter(gaps), ..Channel::new(label, &self.unit, samples, rate) })
    }
}

/// What the file states outranks what is only inferred, and two things that it states must agree.
fn settle_rate(header: Option<Rate>, clock: Option<&Clock>) -> Result<Option<Rate>, FormatError> {
    Ok(match (header, clock.and_then(|clock| clock.rate)) {
        (Some(header), Some(stamps)) if (header.hz / stamps.hz - 1.0).abs() <= 2.5 * RATE_TOLERANCE => Some(header),
        (Some(header), Some(stamps)) if header.is_stated() && stamps.is_stated() => refuse!(
            "The file's header says {} Hz, but its timestamps give {:.1} Hz. Remove whichever is wrong.",
            header.hz.min(1e9),
            stamps.hz.min(1e9)
        ),
        (Some(header), _) if header.is_stated() => Some(header),
        (Some(_), Some(stamps)) => Some(stamps).filter(|stamps| stamps.is_stated()),
        (header, stamps) => header.or(stamps),
    })
}

/// A spreadsheet may have been sorted with the newest row on top.
fn put_oldest_first(columns: &mut [Column]) {
    let descends = |column: &Column| {
        clock::is_named_as_time(column)
            && column.values.is_sorted_by(|a, b| a >= b)
            && column.values.first() > column.values.last()
    };
    if columns.len() > 1 && columns.iter().any(descends) {
        columns.iter_mut().for_each(|column| column.values.reverse());
    }
}
