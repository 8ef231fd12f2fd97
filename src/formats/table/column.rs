//! A column of numbers, which settles what its cells' punctuation meant.

use super::cell::{Cell, Mark};

#[derive(Default)]
pub struct Column {
    pub label: String,
    pub unit: String,
    /// A rate that the file states for this column alone.
    pub rate_hz: Option<f64>,
    /// Whether its cells are clock times, whose values are seconds.
    pub is_clock: bool,
    pub values: Vec<f64>,
    marks: Vec<Mark>,
}

impl Column {
    pub fn push(&mut self, cell: Cell) {
        self.is_clock |= matches!(cell, Cell::Clock(_)) && self.values.len() < 8;
        let (value, mark) = match cell {
            Cell::Number(value, mark) => (value, mark),
            Cell::Clock(seconds) if self.is_clock => (seconds, Mark::None),
            _ => (f64::NAN, Mark::None),
        };
        self.values.push(value);
        self.marks.push(mark);
    }

    /// Reads `1,234` as a thousand and more if the column's decimal mark is the other one,
    /// or if it stands among numbers such as `987`.
    pub fn settle(&mut self) {
        let marks = std::mem::take(&mut self.marks);
        for (this, other) in [(b',', b'.'), (b'.', b',')] {
            let unsure = Mark::DecimalOrThousands(this);
            if !marks.contains(&unsure) || marks.contains(&Mark::Decimal(this)) {
                continue;
            }
            let with = |wanted: Mark| {
                self.values.iter().zip(&marks).filter(move |(_, mark)| **mark == wanted).map(|(value, _)| value.abs())
            };
            let largest_unsure = with(unsure).fold(0.0, f64::max);
            let among_hundreds = with(Mark::None).all(|value| value.is_nan() || value < 1000.0)
                && with(Mark::None).filter(|value| *value > 1.5 * largest_unsure).count() >= 3;
            if among_hundreds || marks.contains(&Mark::Decimal(other)) {
                let grouped = self.values.iter_mut().zip(&marks).filter(|(_, mark)| **mark == unsure);
                grouped.for_each(|(value, _)| *value = (*value * 1000.0).round());
            }
        }
    }
}
