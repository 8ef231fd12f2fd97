//! Which column is the time, and in what unit.

use chrono::{DateTime, Utc};

use super::{
    column::Column,
    stamps::{Timing, timing},
};
use crate::formats::{
    SampleRate,
    channel::{Kind, kind_of},
    text::words,
};

const TIME_WORDS: [&str; 14] = [
    "time",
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
const UNITS: [(&[&str], f64); 5] = [
    (&["ns", "nanos", "nanoseconds"], 1e-9),
    (&["us", "µs", "μs", "usec", "micros", "microseconds"], 1e-6),
    (&["ms", "msec", "millis", "milliseconds", "millisekunden"], 1e-3),
    (&["s", "sec", "secs", "seconds", "second", "sek", "sekunden"], 1.0),
    (&["min", "minutes"], 60.0),
];

pub enum Role {
    Signal,
    /// A row number, or a time that gives no rate.
    Counter,
    Clock(Clock),
}

pub struct Clock {
    pub rate_hz: f64,
    pub timing: Timing,
    /// Whether the file says that this column is time. If not, a stated rate outranks it.
    pub declared: bool,
    /// The first stamp, if they count from 1970.
    pub start: Option<DateTime<Utc>>,
}

pub fn is_named_as_time(column: &Column) -> bool {
    let words = words(&column.label);
    let only = |names: &[&str]| words.first().is_some_and(|word| names.contains(&word.as_str()));
    column.is_clock
        || words.iter().any(|word| TIME_WORDS.iter().any(|time| word.contains(time)))
        || only(&["t", "ts"])
        || (words.len() == 1 && UNITS.iter().any(|(names, _)| only(names)))
}

pub fn role(column: &Column) -> Role {
    let declared = is_named_as_time(column);
    let words = words(&format!("{} {}", column.label, column.unit));
    if !declared && kind_of(&column.label, &column.unit) < Kind::Unlabelled {
        return Role::Signal;
    }
    let timing = (declared || mostly_rises(&column.values)).then(|| timing(&column.values)).flatten();
    let Some(timing) = timing else {
        return if declared { Role::Counter } else { Role::Signal };
    };
    let named_unit = UNITS.iter().find(|(names, _)| words.iter().any(|word| names.contains(&word.as_str())));
    let first = column.values.iter().copied().find(|value| value.is_finite()).unwrap_or(0.0);
    let scales = [1.0, 1e-3, 1e-6, 1e-9];
    let since_1970 = scales
        .into_iter()
        .find(|scale| (1e9..4e9).contains(&(first * scale)) && SampleRate::new(1.0 / (timing.period * scale)).is_ok());
    let unit_s = match (column.is_clock, named_unit, since_1970) {
        (true, ..) => 1.0,
        // PhysioNet heads a column of sample numbers with a unit such as `0.004 sec`.
        (_, Some(&(_, scale)), _) => {
            scale * column.unit.split(' ').next().and_then(|size| size.parse().ok()).unwrap_or(1.0)
        }
        (_, _, Some(scale)) => scale,
        // A spreadsheet counts days since 1900.
        _ if (3e4..8e4).contains(&first) && timing.period < 1e-6 => 86_400.0,
        // Steps of one may be milliseconds, or just a count. A rate is never assumed.
        _ if (timing.period - 1.0).abs() < 1e-6 || !(declared || words.is_empty()) => return Role::Counter,
        // The allowed rates span less than the step from one unit to the next, so at most one fits.
        _ => match scales.into_iter().find(|scale| (20.0..20_000.0).contains(&(1.0 / (timing.period * scale)))) {
            Some(scale) => scale,
            None => return Role::Counter,
        },
    };
    // Stamps are written in decimals; the last digits of a fit to them are rounding.
    let rate_hz = (1e3 / (timing.period * unit_s)).round() / 1e3;
    let start = Some(first * unit_s).filter(|seconds| (1e9..4e9).contains(seconds));
    Role::Clock(Clock {
        rate_hz,
        timing,
        declared,
        start: start.and_then(|seconds| DateTime::from_timestamp(seconds as i64, 0)),
    })
}

fn mostly_rises(values: &[f64]) -> bool {
    let falls = values.windows(2).filter(|pair| pair[1] < pair[0]).count();
    let rises = values.windows(2).filter(|pair| pair[1] > pair[0]).count();
    falls * 100 < rises
}
