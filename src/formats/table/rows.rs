//! Tables with a row for each sample: finds the separator, the header and the numbers.

use super::{
    Table,
    cell::{self, Cell},
    column::Column,
};
use crate::formats::{FormatError, MAX_CHANNELS, refuse, text::lines};

/// Lines by which the layout is judged, taken evenly from the whole file.
const SAMPLED_LINES: usize = 500;
/// Lines that are searched for the first numbers: minutes of "leads off" may come before them.
const MAX_LINES_BEFORE_DATA: usize = 200_000;
const MAX_PREAMBLE_LINES: usize = 2000;

#[derive(Clone, Copy, PartialEq)]
pub enum Separator {
    Byte(u8),
    Spaces,
    /// One cell a line.
    None,
}

impl Separator {
    /// The cells of a line, still in their quotes. Rows are judged one by one, since a title with a
    /// stray quote must not swallow the lines after it, as it would in a CSV parser.
    pub fn split(self, line: &str) -> impl Iterator<Item = &str> {
        let mut rest = Some(if self == Self::Spaces { line.trim() } else { line });
        std::iter::from_fn(move || {
            let text = rest?;
            let mut quoted = false;
            let end = text.bytes().position(|byte| {
                quoted ^= byte == b'"';
                !quoted && (self == Self::Byte(byte) || (self == Self::Spaces && byte.is_ascii_whitespace()))
            });
            rest =
                end.map(|end| &text[end + 1..]).map(|rest| if self == Self::Spaces { rest.trim_start() } else { rest });
            Some(&text[..end.unwrap_or(text.len())])
        })
    }

    fn cells(self, line: &str) -> impl Iterator<Item = Cell> {
        self.split(line).take(MAX_CHANNELS).map(cell::parse)
    }
}

fn is_comment(line: &str) -> bool {
    let is_error_cell =
        || ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NUM!", "#NAME?"].iter().any(|error| line.starts_with(error));
    (line.starts_with(['#', '%']) && !is_error_cell()) || line.starts_with("//")
}

pub fn read(text: &str) -> Result<Table<'_>, FormatError> {
    let numeric = lines(text).filter(|line| line.bytes().any(|byte| byte.is_ascii_digit()));
    let count = numeric.clone().count();
    let spread = numeric.skip(count / 8).step_by((count / SAMPLED_LINES + 1) | 1);
    let sample: Vec<&str> = spread.filter(|line| !is_comment(line)).collect();
    let separator = separator(&sample);
    let filled = filled_columns(&sample, separator);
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
    let Some(start) = (0..top.len()).find(|&at| top[at..].iter().take(3).all(|line| is_data(line))) else {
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

    let mut columns: Vec<Column> = filled.iter().map(|_| Column::default()).collect();
    let width = filled.last().map_or(0, |last| last + 1);
    let header = label(&mut columns, &filled, &preamble, separator, width);
    if separator == Separator::Byte(b',') && header.is_some_and(|named| named < width) && has_split_decimals(&sample) {
        refuse!(
            "Commas both separate the columns and mark the decimals. Save the file with semicolons or with decimal points."
        );
    }
    let titles = &preamble[preamble.len().saturating_sub(3)..];
    let mut cells = 0;
    for line in lines(text).skip(start).filter(|line| !is_comment(line) && !titles.contains(line)) {
        let mut row = separator.split(line);
        let mut next = 0;
        for (column, &at) in columns.iter_mut().zip(&filled) {
            column.push(row.nth(at - next).map_or(Cell::Missing, cell::parse));
            next = at + 1;
        }
        cells += columns.len();
        if cells > text.len() {
            refuse!("Most rows of the table lack most of its columns. Export the ECG waveform alone.");
        }
    }
    Ok(Table { preamble, columns })
}

/// The first separator that most lines hold and that leaves numbers between.
fn separator(sample: &[&str]) -> Separator {
    let most = |test: &dyn Fn(&str) -> bool| sample.iter().filter(|line| test(line)).count() * 2 > sample.len();
    let splits = |separator: Separator| {
        most(&|line| separator.split(line).nth(1).is_some() && separator.cells(line).any(Cell::is_value))
    };
    let all_values = |separator: Separator| most(&|line| separator.cells(line).all(Cell::is_value));
    if let Some(separator) = [b'\t', b';', b'|'].map(Separator::Byte).into_iter().find(|separator| splits(*separator)) {
        return separator;
    }
    let comma = Separator::Byte(b',');
    if all_values(Separator::None) && is_decimal_comma(sample) {
        Separator::None
    } else if splits(comma)
        && (all_values(comma)
            || !all_values(Separator::Spaces)
            || most(&|line| line.contains(", ") || !line.trim().contains(' ')))
    {
        comma
    } else if splits(Separator::Spaces) {
        Separator::Spaces
    } else {
        Separator::None
    }
}

/// Whether lines like `-65,044` are one number, and not two columns.
fn is_decimal_comma(sample: &[&str]) -> bool {
    let pairs: Vec<(&str, &str)> = sample.iter().filter_map(|line| line.trim().split_once(',')).collect();
    let wholes: Vec<f64> = pairs.iter().filter_map(|pair| pair.0.parse().ok()).collect();
    let counts_up = wholes.len() > 2 && wholes.is_sorted_by(|a, b| a < b);
    let one_digit = pairs.iter().all(|pair| pair.1.len() == 1);
    // `1,204` among `987` and `-65` is a thousand and more.
    let some_lack_it = pairs.len() * 10 < sample.len() * 9;
    !pairs.is_empty() && !counts_up && (one_digit || some_lack_it || has_split_decimals(sample))
}

/// No column of whole numbers holds `-0` or `044`.
fn has_split_decimals(sample: &[&str]) -> bool {
    let is_fragment = |cell: &str| {
        cell == "-0" || (cell.len() > 1 && cell.starts_with('0') && cell.bytes().all(|byte| byte.is_ascii_digit()))
    };
    sample.iter().any(|line| line.trim().split(',').any(is_fragment))
}

/// The columns that hold values. A stamp for each packet, or a signal that starts late, fills few of its rows.
fn filled_columns(sample: &[&str], separator: Separator) -> Vec<usize> {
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
    (0..MAX_CHANNELS).filter(|at| is_filled(counts[*at])).collect()
}

/// Names the columns from the header and the row of units under it. Returns the header's width.
fn label(
    columns: &mut [Column],
    filled: &[usize],
    preamble: &[&str],
    separator: Separator,
    width: usize,
) -> Option<usize> {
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
        row.len() >= width && (width == 1 || row.iter().filter(|cell| !cell.is_empty()).count() + 1 >= filled.len())
    };
    let (names, units) = match rows.iter().take_while(fitting).collect::<Vec<_>>()[..] {
        [units, names, ..] if units.iter().all(|cell| is_unit(cell)) => (names, Some(units)),
        [names, ..] => (names, None),
        [] => return rows.first().map(Vec::len),
    };
    for (column, &at) in columns.iter_mut().zip(filled) {
        column.label.clone_from(&names[at]);
        column.unit = units.map(|units| units[at].clone()).unwrap_or_default();
    }
    Some(names.len())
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
