//! Logs in which each value has its name beside it: `ecg:512`, `t=4 ecg=512`, and Teleplot's `>ecg:4:512`.

use super::{
    Table,
    cell::{self, Cell},
    clock::is_named_as_time,
    column::{Column, MOST_WORDS},
    rows::{is_comment, sample_of},
};
use crate::formats::{FormatError, refuse, text::lines};

/// A name with fewer values than this is a setting, such as `fs=250`.
const FEWEST_VALUES: usize = 20;
const MOST_NOTES: usize = 200;
const TIME: &str = "time";

/// The names and values in a line. A stamp before them, as a serial monitor adds, is under the name `time`.
fn pairs(line: &str) -> Vec<(&str, &str)> {
    if let Some((name, values)) = line.trim().strip_prefix('>').and_then(|rest| rest.split_once(':')) {
        let values = values.split(['§', '|']).next().unwrap_or(values).split(';');
        let point = |point| match str::split_once(point, ':') {
            Some((stamp, value)) => vec![("time ms", stamp), (name, value)],
            None => vec![(name, point)],
        };
        return values.flat_map(point).collect();
    }
    let (stamp, mut rest) = line.split_once("->").map_or((None, line), |(stamp, rest)| (Some(stamp), rest));
    let mut found = Vec::from_iter(stamp.map(|stamp| (TIME, stamp)));
    let is_mark = |c: char| c.is_whitespace() || matches!(c, ',' | ';' | '|' | '"' | '{' | '}' | '[' | ']');
    while let Some((before, name, after)) = next_name(rest) {
        if found.is_empty() && cell::parse(before.trim_matches(is_mark)).is_value() {
            found.push((TIME, before.trim_matches(is_mark)));
        }
        // The value runs to the next word that stands by itself, which is its unit or the next name.
        let after = after.trim_start();
        let end =
            after.char_indices().zip(after.chars().skip(1)).find(|((_, c), next)| is_mark(*c) && next.is_alphabetic());
        let (value, next) = after.split_at(end.map_or(after.len(), |((at, _), _)| at));
        found.push((name, value.trim_matches(is_mark)));
        rest = ["mV", "uV", "µV", "V", "ms", "s"]
            .iter()
            .find_map(|unit| next.strip_prefix(' ')?.strip_prefix(unit).filter(|rest| rest.starts_with(is_mark)))
            .unwrap_or(next);
    }
    found
}

/// What comes before the next name, the name, and what follows its `:` or `=`.
fn next_name(text: &str) -> Option<(&str, &str, &str)> {
    let is_start = |(at, c): &(usize, char)| c.is_alphabetic() && !text[..*at].ends_with(|c: char| c.is_ascii_digit());
    let (start, _) = text.char_indices().find(is_start)?;
    let (name, after) = text[start..].split_once([':', '='])?;
    // `ECG,12:00:01` is a row of an ordinary table.
    let is_name = name.len() <= 40
        && !name.contains([',', ';', '\t'])
        && !name.rsplit(' ').next().is_some_and(|last| last.len() == 2 && last.parse::<u8>().is_ok());
    is_name.then(|| (&text[..start], name.trim_end_matches([' ', '"']), after))
}

/// A table for each name, with the times that stood beside its values. `None` if the text is an ordinary table.
pub fn read(text: &str) -> Result<Option<Vec<Table>>, FormatError> {
    let is_named = |line: &&&str| {
        pairs(line).iter().any(|(name, value)| *name != TIME && matches!(cell::parse(value), Cell::Number(..)))
    };
    let sample = sample_of(text);
    if sample.iter().filter(is_named).count() * 2 <= sample.len() {
        return Ok(None);
    }
    let mut signals: Vec<[Column; 2]> = Vec::new();
    let (mut notes, mut now, mut clock_name) = (Vec::new(), "", None);
    for line in lines(text) {
        let mut pairs = if is_comment(line) { Vec::new() } else { pairs(line) };
        if line.trim() == "!" {
            for column in signals.iter_mut().flatten().take(4) {
                column.push(Cell::Missing);
            }
        }
        let is_time =
            |name: &str| is_named_as_time(&Column::of(name, Vec::new())) && !name.to_lowercase().contains("ecg");
        if !line.trim_start().starts_with('>') && pairs.len() > 1 {
            pairs.sort_by_cached_key(|(name, _)| clock_name.map_or_else(|| !is_time(name), |known| known != *name));
        }
        let mut is_setting = pairs.is_empty();
        for (name, value) in pairs {
            let known = signals.iter().position(|[_, signal]| signal.label == name);
            if clock_name == Some(name)
                || (known.is_none()
                    && signals.iter().all(|[_, signal]| signal.values.len() < FEWEST_VALUES)
                    && is_time(name))
            {
                (clock_name, now) = (Some(name), value);
                continue;
            }
            if known.is_none() && signals.len() == MOST_WORDS {
                refuse!("The log has values under more than {MOST_WORDS} names. Log the ECG alone.");
            }
            signals.extend(known.is_none().then(|| [Column::default(), Column::of(name, Vec::new())]));
            let at = known.unwrap_or(signals.len() - 1);
            let [time, signal] = &mut signals[at];
            time.push_text(now);
            signal.push_text(value);
            is_setting |= known.is_none();
        }
        notes
            .extend((is_setting && notes.len() < MOST_NOTES).then(|| line[..line.floor_char_boundary(256)].to_owned()));
    }
    let table = |[time, signal]: [Column; 2]| Table {
        notes: notes.clone(),
        columns: vec![time.named(clock_name.unwrap_or(TIME)), signal],
        ..Table::default()
    };
    Ok(Some(signals.into_iter().filter(|[_, signal]| signal.values.len() >= FEWEST_VALUES).map(table).collect()))
}
