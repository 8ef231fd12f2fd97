//! Which column is the time, and in what unit.

use chrono::{DateTime, Utc};

use super::{
    column::Column,
    stamps::{Timing, timing},
};
use crate::formats::{
    Rate, RateSource, SampleRate,
    label::{Kind, meaning, names_another_signal},
    text::words,
};

const TIME_WORDS: [&str; 15] = [
    "time",
    "date",
    "stamp",
    "elapsed",
    "zeit",
    "tempo",
    "temps",
    "tiempo",
    "tijd",
    "czas",
    "время",
    "时间",
    "時間",
    "시간",
    "epoch",
];
const UNITS: [(&[&str], f64); 6] = [
    (&["ns", "nanos", "nanoseconds"], 1e-9),
    (&["us", "µs", "μs", "usec", "micros", "microseconds"], 1e-6),
    (&["ms", "msec", "millis", "milliseconds", "millisekunden"], 1e-3),
    (&["s", "sec", "secs", "seconds", "second", "sek", "sekunden"], 1.0),
    (&["min", "minutes"], 60.0),
    (&["h", "hours"], 3600.0),
];

pub enum Role {
    Signal,
    Clock(Clock),
    /// Named as the time, but with values that do not advance.
    Neither,
}

/// A column of times, or of the rows' or the packets' numbers.
pub struct Clock {
    /// `None` for a count, which only shows what was lost.
    pub(super) rate: Option<Rate>,
    pub timing: Timing,
    is_declared: bool,
    /// The first stamp, if they count from 1970.
    pub start: Option<DateTime<Utc>>,
    subject: Subject,
    /// How many signals' columns stand to its left.
    pub signals_before: usize,
}

/// Which signal a column's name says that it is about.
#[derive(Clone, Copy, PartialEq)]
enum Subject {
    Ecg,
    AnotherSignal,
    Unsaid,
}

impl Subject {
    fn of(name: &str) -> Self {
        match meaning(name, "").kind {
            _ if names_another_signal(name) => Self::AnotherSignal,
            kind if kind < Kind::Unlabelled => Self::Ecg,
            _ => Self::Unsaid,
        }
    }
}

/// The clock of the signal at place `at` among a table's signals. Signals of different rates may each bring their own.
pub fn of_signal<'a>(column: &Column, at: usize, clocks: &'a [Clock]) -> Option<&'a Clock> {
    let subject =
        if Subject::of(&column.label) == Subject::AnotherSignal { Subject::AnotherSignal } else { Subject::Ecg };
    let has_its_own = clocks.iter().any(|clock| clock.subject == subject && clock.rate.is_some());
    let possible =
        || clocks.iter().filter(|clock| clock.subject == subject || (clock.subject == Subject::Unsaid && !has_its_own));
    let by_merit = |a: &&Clock, b: &&Clock| a.merit().total_cmp(&b.merit());
    let best = possible().max_by(by_merit)?;
    // Where the names do not tell, a clock stands before its signals, or after them if the table begins with a signal.
    let places = possible().filter(|clock| clock.rate.is_some()).map(|clock| clock.signals_before);
    let place = match clocks[0].signals_before {
        0 => places.filter(|place| *place <= at).max(),
        _ => places.filter(|place| *place > at).min(),
    };
    let beside = possible().filter(|clock| Some(clock.signals_before) == place).max_by(by_merit);
    let disagrees = |clock: &&Clock| clock.rate.zip(best.rate).is_some_and(|(a, b)| (a.hz / b.hz - 1.0).abs() > 0.05);
    beside.filter(disagrees).or(Some(best))
}

impl Clock {
    fn merit(&self) -> f64 {
        2.0 * f64::from(u8::from(self.rate.is_some())) + f64::from(u8::from(self.is_declared)) + self.timing.regularity
    }
}

pub fn seconds_in(unit: &str) -> Option<f64> {
    UNITS.iter().find(|(names, _)| names.contains(&unit)).map(|unit| unit.1)
}

pub fn is_named_as_time(column: &Column) -> bool {
    let words = words(column.own_name());
    let only = |names: &[&str]| words.first().is_some_and(|word| names.contains(&word.as_str()));
    column.is_clock
        || words.iter().any(|word| TIME_WORDS.iter().any(|time| word.contains(time)))
        || only(&["t", "ts"])
        || (words.len() == 1 && seconds_in(&words[0]).is_some())
}

/// Whether it has no name, or only one that a reader gave it.
pub fn is_unnamed(column: &Column) -> bool {
    let words = words(&format!("{} {}", column.own_name(), column.unit));
    words.first().is_none_or(|word| ["row", "column"].contains(&word.as_str()) && words.len() == 2)
}

pub fn role(column: &Column) -> Role {
    let is_declared = is_named_as_time(column);
    let Some(mut timing) = (is_declared || mostly_rises(&column.values)).then(|| timing(&column.values)).flatten()
    else {
        // `Realtime ECG` is no time.
        let is_signal = !is_declared
            || (!column.is_clock
                && meaning(column.own_name(), "").kind < Kind::Unlabelled
                && !mostly_rises(&column.values));
        return if is_signal { Role::Signal } else { Role::Neither };
    };
    let words = words(&format!("{} {}", column.own_name(), column.unit));
    let first = column.values.iter().copied().find(|value| value.is_finite()).unwrap_or(0.0);
    let scales = [1.0, 1e-3, 1e-6, 1e-9];
    let since_1970 = scales
        .into_iter()
        .find(|scale| (1e9..4e9).contains(&(first * scale)) && SampleRate::new(1.0 / (timing.period * scale)).is_ok());
    let named_unit = UNITS.iter().find(|(names, _)| words.iter().any(|word| names.contains(&word.as_str())));
    let stated_unit_s = match (column.is_clock, named_unit) {
        (true, _) => Some(1.0),
        // PhysioNet heads a column of sample numbers with a unit such as `0.004 sec`.
        (_, Some(&(_, scale))) => {
            Some(scale * column.unit.split(' ').next().and_then(|size| size.parse().ok()).unwrap_or(1.0))
        }
        _ => since_1970,
    };
    let likely_unit_s = || {
        // A spreadsheet counts days since 1900.
        if (3e4..8e4).contains(&first) && timing.period < 1e-6 {
            return Some(86_400.0);
        }
        // Steps of one may be milliseconds, seconds or just a count. A rate is never assumed.
        let is_count = (timing.period - 1.0).abs() < 1e-6 || (timing.step == 1.0 && timing.period < 0.25);
        // The allowed rates span less than the step from one unit to the next, so at most one fits.
        scales
            .into_iter()
            .find(|scale| (20.0..20_000.0).contains(&(1.0 / (timing.period * scale))))
            .filter(|_| !is_count && (is_declared || is_unnamed(column)))
    };
    let unit_s = stated_unit_s.or_else(likely_unit_s);
    // Stamps in whole seconds give only a rough rate, and `09:00` may be a minute or a second.
    let is_stated =
        stated_unit_s.is_some_and(|unit_s| timing.step * unit_s < 0.99 || timing.step < 1.5 * timing.period);
    let source = if is_stated { RateSource::Timestamps } else { RateSource::Inferred };
    // Stamps are written in decimals; the last digits of a fit to them are rounding.
    let rate = unit_s.map(|unit_s| Rate { hz: (1e3 / (timing.period * unit_s)).round() / 1e3, source });
    if rate.is_none() && !is_declared {
        timing.trust_only_skips();
    }
    let start = unit_s.map(|unit_s| first * unit_s).filter(|seconds| (1e9..4e9).contains(seconds));
    Role::Clock(Clock {
        rate,
        timing,
        is_declared,
        subject: Subject::of(column.own_name()),
        signals_before: 0,
        start: start.and_then(|seconds| DateTime::from_timestamp(seconds as i64, 0)),
    })
}

/// Stamps that are taken on arrival step back now and then, and a waveform falls as often as it rises.
fn mostly_rises(values: &[f64]) -> bool {
    let present = || values.iter().filter(|value| !value.is_nan());
    let count = |holds: fn(&f64, &f64) -> bool| present().zip(present().skip(1)).filter(|(a, b)| holds(a, b)).count();
    let (falls, rises) = (count(f64::gt), count(f64::lt));
    falls * 100 < rises || (falls * 10 < rises && is_never_lower_much_later(values))
}

fn is_never_lower_much_later(values: &[f64]) -> bool {
    !values.iter().zip(&values[values.len() / 8..]).any(|(value, later)| later <= value)
}
