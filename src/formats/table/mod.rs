//! One tolerant parser for every text export: any separator, decimal mark, title or clock.
//!
//! `rows`, `wide`, `named` and `labchart` each find the columns of one layout. A [`Table`] then becomes channels.

mod cell;
mod clock;
mod column;
mod header;
mod labchart;
mod metadata;
mod named;
mod rows;
mod separator;
mod split;
mod stamps;
mod wide;

pub use cell::Cell;
use chrono::{DateTime, Utc};
pub use clock::seconds_in;
use clock::{Clock, Role};
pub use column::Column;
pub use metadata::rate_in;

use super::{
    Channel, FormatError, MAX_CHANNELS, Rate, Upload, channel::RATE_TOLERANCE, date, refuse, text::with_ascii_digits,
};

#[derive(Default)]
pub struct Table {
    /// The lines above the numbers.
    pub notes: Vec<String>,
    pub columns: Vec<Column>,
    /// As in [`Channel`].
    pub recording: usize,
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
        let Self { notes, mut columns, recording } = self;
        columns.retain(Column::has_numbers);
        put_oldest_first(&mut columns);
        drop_footer(&mut columns);

        let mut clocks = Vec::new();
        // A lone column is the signal even if it only drifts, unless it is named as the time.
        let alone = columns.len() == 1 && !clock::is_named_as_time(&columns[0]);
        columns.retain(|column| match if alone { Role::Signal } else { clock::role(column) } {
            Role::Signal => true,
            Role::Neither => false,
            Role::Clock(clock) => {
                clocks.push(clock);
                false
            }
        });
        let recorded = date::in_notes(notes.iter().map(String::as_str)).or(clocks.iter().find_map(|clock| clock.start));
        let clock = clocks.into_iter().max_by(|a, b| a.merit().total_cmp(&b.merit()));
        let rate = settle_rate(rate_in(&notes), clock.as_ref());
        let channel = |column: Column| {
            let read = || {
                let rate = column.rate.or(rate.clone()?);
                let samples = match &clock {
                    Some(clock) => clock.timing.evenly_spaced(&column.values, rate.map(|rate| rate.hz))?,
                    None => column.values.iter().map(|value| *value as f32).collect(),
                };
                Ok(Channel::new(&column.label, &column.unit, samples, rate))
            };
            Channel { recording, ..read().unwrap_or_else(|fault| Channel::unreadable(&column.label, fault)) }
        };
        Ok((columns.into_iter().map(channel).collect(), recorded))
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

/// Notes and totals under the table leave rows that are not full. A column that is mostly empty says nothing of that.
fn drop_footer(columns: &mut [Column]) {
    let rows = columns.iter().map(|column| column.values.len()).min().unwrap_or(0);
    let is_dense = |column: &&Column| {
        column.values[rows.saturating_sub(100)..rows].iter().filter(|value| value.is_nan()).count() <= 10
    };
    let dense: Vec<&Column> = columns.iter().filter(is_dense).collect();
    let is_full = |row: &usize| dense.iter().all(|column| !column.values[*row].is_nan());
    if let Some(last) = (rows.saturating_sub(10)..rows).rfind(is_full).filter(|last| last + 1 < rows) {
        columns.iter_mut().for_each(|column| column.values.truncate(last + 1));
    }
}
