//! What stands between a table's cells, and whether a comma is that or a decimal mark.

use super::cell::{self, Cell};
use crate::formats::{MAX_CHANNELS, text::lines};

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

    pub fn cells(self, line: &str) -> impl Iterator<Item = Cell> {
        self.split(line).take(MAX_CHANNELS).map(cell::parse)
    }

    /// The first separator that most lines hold and that leaves numbers between.
    pub fn of(sample: &[&str], text: &str) -> Separator {
        let most = |test: &dyn Fn(&str) -> bool| sample.iter().filter(|line| test(line)).count() * 2 > sample.len();
        let splits = |separator: Separator| {
            most(&|line| separator.split(line).nth(1).is_some() && separator.cells(line).any(Cell::is_value))
        };
        let all_values = |separator: Separator| most(&|line| separator.cells(line).all(Cell::is_value));
        if let Some(separator) =
            [b'\t', b';', b'|'].map(Separator::Byte).into_iter().find(|separator| splits(*separator))
        {
            return separator;
        }
        let comma = Separator::Byte(b',');
        if all_values(Separator::None) && is_decimal_comma(sample, text) {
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
}

/// Whether lines like `-65,044` are one number, and not two columns.
fn is_decimal_comma(sample: &[&str], text: &str) -> bool {
    let pairs: Vec<(&str, &str)> = sample.iter().filter_map(|line| line.trim().split_once(',')).collect();
    let wholes: Vec<f64> = pairs.iter().filter_map(|pair| pair.0.parse().ok()).collect();
    let counts_up =
        wholes.len() > 2 && wholes.windows(2).filter(|pair| pair[0] < pair[1]).count() * 10 > wholes.len() * 9;
    let one_digit = pairs.iter().all(|pair| pair.1.len() == 1);
    // `1,204` among `987` and `-65` is a thousand and more.
    let some_lack_it = pairs.len() * 10 < sample.len() * 9;
    !pairs.is_empty() && !counts_up && (one_digit || some_lack_it || has_split_decimals(text, false))
}

/// Whether two neighbouring columns are the halves of one number. No column of whole numbers holds `044`, or `-0` before
/// another. Where the header names too few columns, it is enough that the first half hardly changes.
pub fn has_split_decimals(text: &str, lacks_names: bool) -> bool {
    let is_digits = |cell: &str| !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit());
    let rows: Vec<Vec<&str>> = lines(text)
        .filter(|line| !line.contains(char::is_alphabetic))
        .take(4000)
        .map(|line| line.trim().split(',').take(12).collect())
        .collect();
    (1..12).any(|at| {
        let pairs: Vec<(&str, &str)> = rows.iter().filter_map(|row| Some((*row.get(at - 1)?, *row.get(at)?))).collect();
        let wholes: Vec<i64> =
            pairs.iter().filter(|pair| is_digits(pair.1)).filter_map(|pair| pair.0.parse().ok()).collect();
        let steps = |holds: fn(&i64, &i64) -> bool| wholes.windows(2).filter(|pair| holds(&pair[0], &pair[1])).count();
        let is_fragment =
            |(whole, fraction): &(&str, &str)| *whole == "-0" || (fraction.len() > 1 && fraction.starts_with('0'));
        let could_be = wholes.len() * 50 > pairs.len() * 49 && steps(i64::lt) * 10 < wholes.len() * 9;
        could_be
            && (pairs.iter().any(is_fragment)
                || (lacks_names && steps(i64::eq) * 2 > wholes.len() && steps(i64::gt) > 4))
    })
}
