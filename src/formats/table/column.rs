//! A column of numbers, which settles what its cells' punctuation meant.

use super::cell::{self, Cell, Mark};
use crate::formats::{
    Rate,
    label::{Kind, meaning},
};

/// A column with more different words than this holds notes, and not the names of signals.
pub const MOST_WORDS: usize = 64;

#[derive(Default)]
pub struct Column {
    pub label: String,
    /// The end of the label that is the column's own, where the rest names what it lies in.
    pub name: Option<String>,
    pub unit: String,
    /// A rate that the file states for this column alone.
    pub(in crate::formats) rate: Option<Rate>,
    /// Whether its cells are clock times, whose values are seconds.
    pub is_clock: bool,
    pub values: Vec<f64>,
    marks: Vec<Mark>,
    /// The different texts in its cells, and each row that begins a run of one, with its place among them.
    pub words: Vec<String>,
    pub word_runs: Vec<(u32, u8)>,
}

impl Column {
    pub fn of(label: &str, values: Vec<f64>) -> Self {
        Self { label: label.chars().take(80).collect(), values, ..Self::default() }
    }

    pub fn named(self, name: &str) -> Self {
        Self { name: Some(name.chars().take(80).collect()), ..self }
    }

    pub fn own_name(&self) -> &str {
        self.name.as_deref().unwrap_or(&self.label)
    }

    /// The same column, with only these rows.
    pub fn with_rows(&self, rows: &[u32]) -> Self {
        let values = rows.iter().map(|row| self.values.get(*row as usize).copied().unwrap_or(f64::NAN)).collect();
        Self {
            name: self.name.clone(),
            unit: self.unit.clone(),
            rate: self.rate,
            is_clock: self.is_clock,
            ..Self::of(&self.label, values)
        }
    }

    pub fn has_numbers(&self) -> bool {
        self.values.iter().any(|value| !value.is_nan())
    }

    /// Whether it would be the first choice if it had samples. If it has none, it is kept so that the refusal can say so.
    pub fn is_named_as_the_ecg(&self) -> bool {
        let meaning = meaning(&self.label, &self.unit);
        meaning.limb_lead == Some(1) || (meaning.kind == Kind::Ecg && meaning.is_plain)
    }

    pub fn fill_to(&mut self, rows: usize) {
        self.values.resize(rows.max(self.values.len()), f64::NAN);
        self.marks.resize(self.values.len(), Mark::None);
    }

    pub fn push_text(&mut self, text: &str) {
        let cell = cell::parse(text);
        if cell == Cell::Text && self.words.len() <= MOST_WORDS {
            let word = cell::trim(text);
            let word = &word[..word.floor_char_boundary(40)];
            let at = self.words.iter().position(|known| known == word).unwrap_or(self.words.len());
            self.words.extend((at == self.words.len()).then(|| word.into()));
            if self.word_runs.last().is_none_or(|run| usize::from(run.1) != at) {
                self.word_runs.push((self.values.len() as u32, at as u8));
            }
        }
        self.push(cell);
    }

    pub fn push(&mut self, cell: Cell) {
        self.is_clock |= matches!(cell, Cell::Clock(_))
            && (self.values.len() < 8
                || !self.is_clock && self.values.iter().rev().take(64).all(|value| value.is_nan()));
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
