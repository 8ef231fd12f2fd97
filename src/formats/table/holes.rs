//! Lost samples that no clock shows: a counter that skips, or lines that were left blank.

use super::{
    clock::{Role, is_named_as_time, is_unnamed, role},
    column::Column,
    stamps::quantile,
};
use crate::formats::{
    label::{Kind, meaning},
    text::column_name,
};

/// A longer hole is kept at this length, which is enough to split the signal.
const LONGEST_HOLE: usize = 64;
/// So many blank lines together are never only layout.
const LONG_BLANK: usize = 5;
const FEWEST_COUNTS: usize = 20;
/// A counter with fewer values is a marker.
const SHORTEST_CYCLE: f64 = 8.0;

#[derive(Clone, Copy)]
pub struct Hole {
    pub before_row: usize,
    pub rows: usize,
}

/// Puts an empty row in the place of each one that was lost, and says what was assumed.
/// `blank_lines` were found before `dropped_rows` were taken from the top.
pub fn open(columns: &mut [Column], mut blank_lines: Vec<Hole>, dropped_rows: usize) -> Option<String> {
    let counters: Vec<(usize, Counter)> = (0..columns.len())
        .filter(|at| columns.len() > 1 && !is_named_as_time(&columns[*at]))
        .filter_map(|at| Some((at, Counter::of(&columns[at])?)))
        .collect();
    // One that wraps has the shape of a saw, whose teeth could pass for heartbeats.
    for (at, _) in counters.iter().filter(|(_, counter)| counter.wraps) {
        if meaning(&columns[*at].label, &columns[*at].unit).kind == Kind::Unlabelled {
            columns[*at].unit = "counter".into();
        }
    }
    let has_clock = |least_regularity: f64| {
        let mut others =
            (0..columns.len()).filter(|at| columns.len() > 1 && counters.iter().all(|(other, _)| other != at));
        others.any(|at| matches!(role(&columns[at]), Role::Clock(clock) if clock.timing.regularity >= least_regularity))
    };
    let skipping = counters.iter().filter(|(_, counter)| !counter.holes.is_empty());
    if let Some((at, counter)) = skipping.min_by_key(|(_, counter)| counter.rows_a_count) {
        // A sensor's own clock knows better: a counter may also count the packets of other signals.
        let is_used = !has_clock(0.8) && insert(columns, &counter.holes);
        let label = column_name(&columns[*at].label);
        return is_used
            .then(|| format!("The column {label} was read as a counter. Where it skips, samples were lost."));
    }

    blank_lines.retain(|hole| hole.before_row > dropped_rows);
    blank_lines.iter_mut().for_each(|hole| hole.before_row -= dropped_rows);
    if blank_lines.is_empty() || !counters.is_empty() || has_clock(0.0) {
        return None;
    }
    let rows = columns.first()?.values.len();
    // A few blank lines change nothing. In a file with double spacing, every row has them.
    let are_many = blank_lines.len() * 200 > rows && blank_lines.len() * 10 < rows * 9;
    let are_losses = are_many && columns.iter().any(|column| leaps_at(column, &blank_lines));
    blank_lines.retain(|hole| are_losses || hole.rows >= LONG_BLANK);
    (!blank_lines.is_empty() && insert(columns, &blank_lines)).then(|| "Blank lines were read as lost samples.".into())
}

/// Whether the values move further over the holes than from one row to the next, as they do if samples were lost there.
fn leaps_at(column: &Column, holes: &[Hole]) -> bool {
    let values = &column.values;
    let step =
        |row: usize| Some((values.get(row)? - values.get(row.checked_sub(1)?)?).abs()).filter(|step| step.is_finite());
    let is_whole = |row: &usize| holes.binary_search_by_key(row, |hole| hole.before_row).is_err();
    let usual: Vec<f64> = (0..values.len()).filter(is_whole).filter_map(step).collect();
    let over_holes: Vec<f64> = holes.iter().filter_map(|hole| step(hole.before_row)).collect();
    // The steep part of a beat would outweigh all the rest.
    let limit = 2.0 * quantile(usual.iter().copied(), 0.9).unwrap_or(0.0);
    let mean = |steps: &[f64]| steps.iter().map(|step| step.min(limit)).sum::<f64>() / steps.len() as f64;
    let standard_error = 0.8 / (over_holes.len() as f64).sqrt();
    mean(&over_holes) > (1.1 + 1.5 * standard_error) * mean(&usual)
}

/// Does nothing, and says so, if the table would become more than twice as long.
fn insert(columns: &mut [Column], holes: &[Hole]) -> bool {
    let added: usize = holes.iter().map(|hole| hole.rows.min(LONGEST_HOLE)).sum();
    if columns.iter().any(|column| added > column.values.len()) {
        return false;
    }
    for column in columns {
        let (old, mut start) = (std::mem::take(&mut column.values), 0);
        for hole in holes.iter().filter(|hole| hole.before_row < old.len()) {
            column.values.extend(&old[start..hole.before_row]);
            column.values.extend(std::iter::repeat_n(f64::NAN, hole.rows.min(LONGEST_HOLE)));
            start = hole.before_row;
        }
        column.values.extend(&old[start..]);
    }
    true
}

/// A column that goes up by one with each sample or each packet, and may start again when it is full.
struct Counter {
    rows_a_count: usize,
    wraps: bool,
    holes: Vec<Hole>,
}

impl Counter {
    fn of(column: &Column) -> Option<Self> {
        let mut counts: Vec<(usize, f64)> = Vec::new();
        for (row, value) in column.values.iter().enumerate().filter(|(_, value)| !value.is_nan()) {
            if value.fract() != 0.0 {
                return None;
            }
            counts.extend(counts.last().is_none_or(|last| last.1 != *value).then_some((row, *value)));
        }
        let (low, high) = counts.iter().fold((f64::MAX, f64::MIN), |(low, high), (_, x)| (low.min(*x), high.max(*x)));
        let cycle = high - low + 1.0;
        let steps = || counts.windows(2).map(|pair| (pair[1].0, (pair[1].1 - pair[0].1).rem_euclid(cycle) as usize));
        // With no name, steps of one and two may be the milliseconds of a fast sensor.
        let least_share = if is_unnamed(column) { 0.88 } else { 0.65 };
        let ones = steps().filter(|(_, step)| *step == 1).count();
        if counts.len() < FEWEST_COUNTS || cycle < SHORTEST_CYCLE || (ones as f64) < least_share * counts.len() as f64 {
            return None;
        }
        let rows_a_count = quantile(counts.windows(2).map(|pair| (pair[1].0 - pair[0].0) as f64), 0.5)? as usize;
        let hole =
            |(before_row, step): (usize, usize)| Hole { before_row, rows: (step - 1).saturating_mul(rows_a_count) };
        Some(Self {
            rows_a_count,
            wraps: counts.windows(2).any(|pair| pair[1].1 < pair[0].1),
            holes: steps().filter(|(_, step)| *step > 1).map(hole).collect(),
        })
    }
}
