//! The rows that name a table's columns and their units.

use super::{cell, column::Column, separator::Separator};
use crate::formats::{MAX_CHANNELS, text::words};

/// Names the columns from the header and the row of units under it. Returns the header's cells.
/// `places` are the columns' places in a line, and `numeric` is how many of them hold numbers.
pub fn label(
    columns: &mut [Column],
    places: &[usize],
    numeric: usize,
    preamble: &[&str],
    separator: Separator,
    width: usize,
) -> Option<Vec<String>> {
    let cells = |line: &&str| -> Vec<String> {
        let line = line.trim_start_matches(['#', '%']);
        let mut cells: Vec<String> = Vec::new();
        for cell in separator.split(line).take(2 * MAX_CHANNELS).map(cell::trim) {
            match cells.last_mut() {
                Some(last) if separator == Separator::Spaces && cell.starts_with(['(', '[']) => {
                    last.extend([" "].into_iter().chain(cell.split_inclusive([')', ']']).next()))
                }
                _ => cells.push(cell.chars().take(80).collect()),
            }
        }
        cells
    };
    let is_header = |row: &Vec<String>| row.iter().any(|cell| cell.contains(char::is_alphabetic));
    let rows: Vec<Vec<String>> = preamble.iter().rev().take(3).map(cells).filter(is_header).collect();
    let fitting = |row: &&Vec<String>| {
        row.len() >= width && (width == 1 || row.iter().filter(|cell| !cell.is_empty()).count() + 1 >= numeric)
    };
    let (names, units) = match rows.iter().take_while(fitting).collect::<Vec<_>>()[..] {
        [units, names, ..] if units.iter().all(|cell| is_unit(cell)) => (names, Some(units)),
        [names, ..] => (names, None),
        [] => return rows.first().cloned(),
    };
    // Over a lone column, `Unit,mV` or `Name: Ann` is a note and no name.
    if let ([column], [note]) = (&mut *columns, &names[..])
        && note.contains([',', ':', '='])
    {
        let is_about_it = words(note)
            .first()
            .is_some_and(|key| ["unit", "units", "signal", "channel", "lead", "sensor"].contains(&key.as_str()));
        column.unit = if is_about_it { note.clone() } else { String::new() };
        return Some(vec![String::new()]);
    }
    for (column, &at) in columns.iter_mut().zip(places) {
        column.label = names.get(at).cloned().unwrap_or_default();
        column.unit = units.and_then(|units| units.get(at).cloned()).unwrap_or_default();
    }
    Some(names.clone())
}

fn is_unit(cell: &str) -> bool {
    let unit = cell.trim_matches(['(', ')', '[', ']', '*']).to_lowercase();
    let known = [
        "", "-", "s", "sec", "seconds", "ms", "msec", "us", "µs", "μs", "ns", "v", "mv", "uv", "µv", "μv", "nu", "g",
        "%", "mmhg", "bpm", "counts", "no_units",
    ];
    known.contains(&unit.as_str())
        || unit.contains(['/', '^'])
        || unit.contains(":mm")
        || unit.starts_with("m:s")
        || unit.ends_with(" sec")
}
