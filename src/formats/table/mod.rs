//! One tolerant reader for every text export: any separator, decimal mark, title or clock.

mod cell;
mod clock;
mod column;
mod metadata;
mod rows;
mod stamps;
mod wide;

use clock::{Clock, Role};
use column::Column;

use super::{Channel, FormatError, Upload, channel::RATE_TOLERANCE, date, refuse};

/// A gap is kept at no more than this length: enough to split the signal, and cheap to hold.
const LONGEST_GAP_S: f64 = 0.25;

struct Table<'a> {
    /// The lines above the numbers.
    preamble: Vec<&'a str>,
    columns: Vec<Column>,
}

pub fn read(text: &str) -> Result<Upload, FormatError> {
    let Table { preamble, mut columns } = match wide::read(text)? {
        Some(table) => table,
        None => rows::read(text)?,
    };
    columns.iter_mut().for_each(Column::settle);
    metadata::label_from_json(&preamble, &mut columns);
    put_oldest_first(&mut columns);
    drop_footer(&mut columns);

    let mut clocks = Vec::new();
    // A lone column is the signal even if it only drifts, unless it is named as the time.
    let alone = columns.len() == 1 && !clock::is_named_as_time(&columns[0]);
    columns.retain(|column| match if alone { Role::Signal } else { clock::role(column) } {
        Role::Signal => true,
        Role::Counter => false,
        Role::Clock(clock) => {
            clocks.push(clock);
            false
        }
    });
    let recorded = date::in_notes(preamble.iter().copied()).or(clocks.iter().find_map(|clock| clock.start));
    let merit = |clock: &Clock| f64::from(u8::from(clock.declared)) + clock.timing.regularity;
    let clock = clocks.into_iter().max_by(|a, b| merit(a).total_cmp(&merit(b)));
    let rate_hz = match (metadata::rate_hz(preamble.iter().copied()), &clock) {
        (Some(stated), Some(clock))
            if clock.declared && (stated / clock.rate_hz - 1.0).abs() > 2.5 * RATE_TOLERANCE =>
        {
            refuse!(
                "The file's header says {stated} Hz, but its timestamps give {:.1} Hz. Remove whichever is wrong.",
                clock.rate_hz
            )
        }
        (stated, clock) => stated.or(clock.as_ref().map(|clock| clock.rate_hz)),
    };
    let channel = |column: Column| Channel {
        samples: with_gaps(&column.values, clock.as_ref()),
        rate_hz: column.rate_hz.or(rate_hz),
        label: column.label,
        unit: column.unit,
    };
    Ok(Upload::new("csv", columns.into_iter().map(channel).collect()).dated(recorded))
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

/// Notes and totals under the table leave rows that are not full.
fn drop_footer(columns: &mut [Column]) {
    let rows = columns.iter().map(|column| column.values.len()).min().unwrap_or(0);
    let is_full = |row: &usize| columns.iter().all(|column| !column.values[*row].is_nan());
    if let Some(last) = (rows.saturating_sub(10)..rows).rfind(is_full).filter(|last| last + 1 < rows) {
        columns.iter_mut().for_each(|column| column.values.truncate(last + 1));
    }
}

fn with_gaps(values: &[f64], clock: Option<&Clock>) -> Vec<f32> {
    let mut samples = Vec::with_capacity(values.len());
    let mut start = 0;
    if let Some(clock) = clock {
        let longest = (LONGEST_GAP_S * clock.rate_hz).min(256.0);
        for &(row, missing) in clock.timing.gaps.iter().filter(|(row, _)| *row < values.len()) {
            samples.extend(values[start..row].iter().map(|value| *value as f32));
            samples.resize(samples.len() + missing.min(longest) as usize, f32::NAN);
            start = row;
        }
    }
    samples.extend(values[start..].iter().map(|value| *value as f32));
    samples
}
