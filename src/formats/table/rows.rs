//! Tables with a row for each sample: finds the separator, the header and the numbers.

use super::{
    Table,
    cell::Cell,
    column::Column,
    header::label,
    holes::Hole,
    separator::{Separator, has_split_decimals},
};
use crate::formats::{
    FormatError, MAX_CHANNELS, refuse,
    text::{every_line, is_blank, lines},
};

/// Lines by which the layout is judged, taken evenly from the whole file.
const SAMPLED_LINES: usize = 500;
/// Lines that are searched for the first numbers: minutes of "leads off" may come before them.
const MAX_LINES_BEFORE_DATA: usize = 200_000;
const MAX_PREAMBLE_LINES: usize = 2000;

pub fn is_comment(line: &str) -> bool {
    let is_error_cell =
        || ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NUM!", "#NAME?"].iter().any(|error| line.starts_with(error));
    (line.starts_with(['#', '%']) && !is_error_cell()) || line.starts_with("//")
}

/// Lines with numbers in them, taken evenly from all but the top of the file.
pub fn sample_of(text: &str) -> Vec<&str> {
    let numeric = lines(text).filter(|line| line.bytes().any(|byte| byte.is_ascii_digit()));
    let count = numeric.clone().count();
    // In runs of a few, so that no even step can land on the same one of several alternating kinds of line.
    let step = 4 * (count / SAMPLED_LINES + 1) + 1;
    let spread = numeric.skip(count / 8).enumerate().filter(|(at, _)| at % step < 4).map(|(_, line)| line);
    spread.filter(|line| !is_comment(line)).collect()
}

pub fn read(text: &str) -> Result<Table, FormatError> {
    let sample = sample_of(text);
    let separator = Separator::of(&sample, text);
    let (filled, worded) = filled_columns(&sample, separator);
    let is_data = |line: &str| {
        let mut cells = separator.cells(line).enumerate().filter(|(at, _)| filled.contains(at)).map(|(_, cell)| cell);
        let mut values = 0;
        !is_comment(line)
            && cells.all(|cell| {
                values += usize::from(cell.is_value());
                cell != Cell::Text
            })
            && values > 0
    };
    // A title can be a number, such as a year; three rows of numbers are the data.
    let top: Vec<&str> = lines(text).take(MAX_LINES_BEFORE_DATA).collect();
    let has_clock = |line: &str| separator.cells(line).any(|cell| matches!(cell, Cell::Clock(_)));
    let is_time_above_samples = |at: usize| {
        has_clock(top[at]) && filled.len() == 1 && !top[at + 1..].iter().take(2).all(|line| has_clock(line))
    };
    let Some(start) =
        (0..top.len()).find(|&at| top[at..].iter().take(3).all(|line| is_data(line)) && !is_time_above_samples(at))
    else {
        refuse!("The text holds no column of numbers. Export the ECG waveform as CSV, with one sample a row.");
    };
    // Damaged rows just under a header are data, and must not be taken for the header.
    let has_value = |line: &&str| separator.cells(line).any(Cell::is_value);
    let damaged = top[..start].iter().rev().take(5).take_while(|line| has_value(line)).count();
    let is_header = |line: &&str| {
        !has_value(line) && separator.cells(line).filter(|cell| *cell == Cell::Text).count() >= filled.len()
    };
    let start = if filled.len() > 1 && top[..start - damaged].last().is_some_and(is_header) {
        start - damaged
    } else {
        // A row that is left half empty before the first full one is a title.
        let is_full = |line: &&str| separator.cells(line).filter(|cell| cell.is_value()).count() >= filled.len();
        start + top[start..].iter().take(3).position(is_full).unwrap_or(0)
    };
    let preamble = top[..start.min(MAX_PREAMBLE_LINES)].to_vec();

    let mut places = [&filled[..], &worded].concat();
    places.sort_unstable();
    let mut columns: Vec<Column> = places.iter().map(|_| Column::default()).collect();
    let width = filled.last().map_or(0, |last| last + 1);
    let header = label(&mut columns, &places, filled.len(), &preamble, separator, width);
    if separator == Separator::Byte(b',')
        && header.as_ref().is_none_or(|names| names.len() < width)
        && has_split_decimals(text, header.is_some())
    {
        refuse!(
            "Commas both separate the columns and mark the decimals. Save the file with semicolons or with decimal points."
        );
    }

    let titles = &preamble[preamble.len().saturating_sub(3)..];
    let (mut cells, mut rows, mut passed, mut blank_lines) = (0, 0, 0, Vec::<Hole>::new());
    let from_the_start = every_line(text).skip_while(|line| {
        passed += usize::from(!is_blank(line));
        passed <= start
    });
    for line in from_the_start.filter(|line| !is_comment(line) && !titles.contains(line)) {
        // A program writes a lone empty cell in quotes, so that it is not taken for an empty line.
        if is_blank(line) && !(line == "\"\"" && columns.len() == 1) {
            match blank_lines.last_mut().filter(|last| last.before_row == rows) {
                Some(last) => last.rows += 1,
                None => blank_lines.push(Hole { before_row: rows, rows: 1 }),
            }
            continue;
        }
        rows += 1;
        let mut row = separator.split(line);
        let mut next = 0;
        for (column, &at) in columns.iter_mut().zip(&places) {
            column.push_text(row.nth(at - next).unwrap_or_default());
            next = at + 1;
        }
        cells += columns.len();
        if cells > text.len() {
            refuse!("Most rows of the table lack most of its columns. Export the ECG waveform alone.");
        }
    }
    blank_lines.pop_if(|last| last.before_row == rows);
    let unfilled = header.iter().flatten().enumerate().filter(|(at, _)| !places.contains(at));
    columns.extend(unfilled.map(|(_, name)| Column::of(name, Vec::new())).filter(Column::is_named_as_the_ecg).take(4));
    Ok(Table { notes: preamble.into_iter().map(Into::into).collect(), columns, blank_lines, ..Table::default() })
}

/// The columns that hold values. A stamp for each packet, or a signal that starts late, fills few of its rows.
/// Then the first few that hold text in most rows, which may name each row's signal.
fn filled_columns(sample: &[&str], separator: Separator) -> (Vec<usize>, Vec<usize>) {
    let mut counts = [(0, 0); MAX_CHANNELS];
    for line in sample {
        for (cell, (values, texts)) in separator.cells(line).zip(&mut counts) {
            *values += usize::from(cell.is_value());
            *texts += usize::from(cell == Cell::Text);
        }
    }
    let most = counts.iter().map(|(values, _)| *values).max().unwrap_or(0);
    let is_filled =
        |(values, texts): (usize, usize)| values * 5 > most || (values * 200 > most && values > texts.max(1));
    let worded = (0..MAX_CHANNELS).filter(|at| !is_filled(counts[*at]) && counts[*at].1 * 2 > most).take(4);
    ((0..MAX_CHANNELS).filter(|at| is_filled(counts[*at])).collect(), worded.collect())
}
