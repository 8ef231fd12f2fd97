//! Tables that hold a whole recording in one line or in one cell.

use super::{
    Table,
    cell::{self, Cell},
    column::Column,
    metadata,
    separator::Separator,
};
use crate::formats::{FormatError, MAX_CHANNELS, refuse, text::lines};

/// With more numbers than a table may have columns, a line is a signal.
const FEWEST_NUMBERS: usize = MAX_CHANNELS + 1;

/// `None` if the text is an ordinary table.
pub fn read(text: &str) -> Result<Option<Table>, FormatError> {
    let is_long = |line: &str| {
        let gaps = line.as_bytes().windows(2).filter(|pair| pair[0].is_ascii_digit() && b" ,;\t".contains(&pair[1]));
        gaps.take(FEWEST_NUMBERS).count() == FEWEST_NUMBERS && !line.starts_with('#')
    };
    let Some(start) = lines(text).take(100).position(is_long) else {
        return Ok(None);
    };
    let preamble: Vec<&str> = lines(text).take(start).collect();
    let rows: Vec<&str> = lines(text).skip(start).filter(|line| is_long(line)).take(MAX_CHANNELS + 1).collect();
    if rows.len() > MAX_CHANNELS {
        refuse!("The table has more than {MAX_CHANNELS} columns and as many rows. Export one recording alone.");
    }
    let column = |(at, row): (usize, &&str)| {
        let mut column = in_a_cell(row, preamble.last().copied()).unwrap_or_else(|| series(row));
        if column.label.is_empty() && rows.len() > 1 {
            column.label = format!("row {}", at + 1);
        }
        column
    };
    let columns = rows.iter().enumerate().map(column).collect();
    Ok(Some(Table { notes: preamble.into_iter().map(Into::into).collect(), columns, ..Table::default() }))
}

/// A row such as Withings' or Fitbit's: facts under a header, and the samples in one cell.
fn in_a_cell(row: &str, header: Option<&str>) -> Option<Column> {
    let header = header?;
    let separator =
        [b'\t', b';', b','].into_iter().find(|byte| header.as_bytes().contains(byte)).map(Separator::Byte)?;
    let names = || separator.split(header).take(MAX_CHANNELS);
    let (at, longest) = separator.split(row).take(names().count()).enumerate().max_by_key(|(_, cell)| cell.len())?;
    let samples = match row.find('[').zip(row.rfind(']')) {
        Some((open, close)) if open + FEWEST_NUMBERS < close => &row[open..close],
        _ if longest.len() > FEWEST_NUMBERS => longest,
        _ => return None,
    };
    let facts = names().zip(separator.split(row)).enumerate().filter(|(other, _)| *other != at);
    let facts: Vec<String> = facts.map(|(_, (name, value))| format!("{name},{value}")).collect();
    let mut column = series(cell::trim(samples));
    column.rate = metadata::rate_in(&facts);
    Some(column)
}

/// Numbers in a line, after a label if there is one.
fn series(line: &str) -> Column {
    let line = line.trim().trim_matches(['[', ']']);
    let start = &line[..line.floor_char_boundary(4096)];
    let often = |part: &str| start.matches(part).count() > 20;
    let separator = match [";", "\t"].into_iter().find(|mark| often(mark)) {
        Some(mark) => Separator::Byte(mark.as_bytes()[0]),
        None if often(", ") || !often(" ") => Separator::Byte(b','),
        None => Separator::Spaces,
    };
    let mut column = Column::default();
    for text in separator.split(line) {
        match cell::parse(text) {
            Cell::Text if column.values.is_empty() => {
                column.label = format!("{} {}", column.label, cell::trim(text)).trim().chars().take(80).collect()
            }
            cell => column.push(cell),
        }
    }
    column
}
