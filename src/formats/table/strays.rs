//! Rows of numbers that are no samples: a count or an id above a table, and totals under it.

use super::column::Column;
use crate::formats::{
    label::{Kind, meaning},
    select::varies,
};

const MOST_ON_TOP: usize = 4;
/// Fewer rows than this do not show what a column's values are like.
const FEWEST_ROWS: usize = 100;

/// Gives the number of rows that were dropped.
pub fn drop_from_top(columns: &mut [Column]) -> usize {
    let strays = columns.iter().map(strays_on_top).max().unwrap_or(0);
    for column in columns {
        column.values.drain(..strays.min(column.values.len()));
    }
    strays
}

/// The rows down to the last that lies far outside the rest, or that counts them.
fn strays_on_top(column: &Column) -> usize {
    let Some((top, rest)) = column.values.split_at_checked(MOST_ON_TOP) else { return 0 };
    let is_signal = meaning(&column.label, &column.unit).kind != Kind::NotEcg && varies(rest.iter().map(|x| *x as f32));
    if rest.len() < FEWEST_ROWS || !is_signal {
        return 0;
    }
    let (low, high) = rest.iter().fold((f64::MAX, f64::MIN), |(low, high), x| (low.min(*x), high.max(*x)));
    let span = high - low;
    let is_stray = |at: &usize| {
        let rows_below = column.values.len() - at - 1;
        let counts_the_rest = (rows_below.saturating_sub(MOST_ON_TOP)..=rows_below).any(|rows| top[*at] == rows as f64);
        top[*at] < low - span
            || top[*at] > high + span
            || (counts_the_rest && (top[*at] - column.values[at + 1]).abs() > span / 4.0)
    };
    (0..MOST_ON_TOP).rfind(is_stray).map_or(0, |last| last + 1)
}

/// Notes and totals under the table leave rows that are not full. A column that is mostly empty says nothing of that.
pub fn drop_footer(columns: &mut [Column]) {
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
