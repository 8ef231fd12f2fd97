//! Takes apart a table whose rows belong to several signals, so that they never become one.

use super::{
    Table,
    clock::is_named_as_time,
    column::{Column, MOST_WORDS},
};
use crate::formats::{
    FormatError,
    label::{Kind, meaning},
    refuse,
    text::{quoted, words},
};

/// The heading of a column that says which signal a row belongs to, or which recording.
const SIGNAL_KEYS: [&str; 9] = ["lead", "channel", "ch", "chan", "sensor", "ableitung", "kanal", "variable", "stream"];
const RECORDING_KEYS: [&str; 8] =
    ["patient", "subject", "person", "user", "participant", "record", "recording", "session"];
/// Leaves room for a table's recordings among the numbers of a file's tables.
const RECORDINGS_A_TABLE: usize = 1 << 16;

/// A column that sorts the rows into groups.
struct Key {
    column: usize,
    /// Whether the groups are recordings of their own, and not signals of one.
    parts_recordings: bool,
    /// Each one's name and rows.
    groups: Vec<(String, Vec<u32>)>,
}

pub fn into_signals(table: Table) -> Result<Vec<Table>, FormatError> {
    let mut keys = Vec::new();
    for at in 0..table.columns.len() {
        keys.extend(key(&table, at)?);
    }
    keys.sort_by_key(|key| (!key.parts_recordings, std::cmp::Reverse(key.groups.len())));
    let recording = table.recording * RECORDINGS_A_TABLE;
    let Some((key, others)) = keys.split_first() else {
        refuse_unnamed_turns(&table)?;
        return Ok(by_presence(Table { recording, ..table }));
    };
    if let Some(other) = others.iter().find(|other| !follows(other, key)) {
        let [a, b] = [key, other].map(|key| quoted(&table.columns[key.column].label));
        refuse!("The rows are sorted by two columns at once, {a} and {b}. Export one signal of one recording.");
    }
    let group = |(at, (name, rows)): (usize, &(String, Vec<u32>))| {
        let others = table.columns.iter().enumerate().filter(|(at, _)| keys.iter().all(|key| key.column != *at));
        let columns = others.map(|(_, column)| {
            let mut part = column.with_rows(rows).named(column.own_name());
            part.label = format!("{name} {}", column.label).trim().chars().take(80).collect();
            part
        });
        let is_apart = key.parts_recordings || meaning(name, "").kind == Kind::Unlabelled;
        Table {
            notes: table.notes.clone(),
            columns: columns.collect(),
            recording: recording + if is_apart { at } else { 0 },
        }
    };
    Ok(key.groups.iter().enumerate().map(group).collect())
}

/// Signals that take turns, with no column to name them, still share each time. Longer runs of one time are packets.
fn refuse_unnamed_turns(table: &Table) -> Result<(), FormatError> {
    for time in table.columns.iter().filter(|column| is_named_as_time(column)).take(2) {
        let runs: Vec<usize> = time.values.chunk_by(|a, b| a == b).skip(1).take(50).map(<[f64]>::len).collect();
        if let [every @ 2..=4, ..] = runs[..]
            && runs.iter().all(|run| *run == every)
            && table.columns.iter().any(|column| is_interleaved(column, every))
        {
            refuse!(
                "The rows seem to hold {every} signals in turn, and no column names them. Export one, or add a column `lead`."
            );
        }
    }
    Ok(())
}

/// Whether `other` is the same within each of `key`'s groups, as a signal's unit is.
fn follows(other: &Key, key: &Key) -> bool {
    let holds_all = |rows: &Vec<u32>, part: &Vec<u32>| part.iter().all(|row| rows.binary_search(row).is_ok());
    key.groups.iter().all(|(_, part)| other.groups.iter().any(|(_, rows)| holds_all(rows, part)))
}

fn key(table: &Table, at: usize) -> Result<Option<Key>, FormatError> {
    let column = &table.columns[at];
    let heading = words(column.own_name());
    let is_filler =
        |word: &String| ["id", "name", "no", "number", "nr", "index", "type", "label"].contains(&word.as_str());
    let is_headed = |keys: &[&str]| matches!(&heading[..], [key, rest @ ..] if keys.contains(&key.as_str()) && rest.iter().all(is_filler));
    let (parts_recordings, rows) = (is_headed(&RECORDING_KEYS), column.values.len());
    let is_named = parts_recordings || is_headed(&SIGNAL_KEYS);

    let (names, runs) =
        if column.has_numbers() { numbers_as_words(column) } else { (column.words.clone(), column.word_runs.clone()) };
    if names.len() > MOST_WORDS && is_named && (!column.has_numbers() || parts_recordings) {
        refuse!("The column {} names more than {MOST_WORDS} signals or recordings. Export one.", quoted(&column.label));
    }
    if !(2..=MOST_WORDS).contains(&names.len()) || (column.has_numbers() && names.len() > 16 && !parts_recordings) {
        return Ok(None);
    }
    let takes_turns = runs.len() * 3 > rows;
    let is_key = if column.has_numbers() {
        let goes_round = runs.iter().zip(&runs[names.len().min(runs.len())..]).filter(|(a, b)| a.1 == b.1).count() * 10
            > runs.len() * 9;
        (is_named && (goes_round || runs.len() <= 4 * names.len()))
            || (takes_turns && goes_round && table.columns.iter().any(|other| is_interleaved(other, names.len())))
    } else {
        is_named
            || takes_turns
            || names.iter().any(|name| meaning(name, "").kind < Kind::Unlabelled && meaning(name, "").is_plain)
    };
    if !is_key {
        return Ok(None);
    }
    let name = |name: String| {
        if column.has_numbers() || parts_recordings { format!("{} {name}", column.own_name()) } else { name }
    };
    let mut groups: Vec<(String, Vec<u32>)> = names.into_iter().map(|word| (name(word), Vec::new())).collect();
    for (&(start, group), end) in runs.iter().zip(runs.iter().skip(1).map(|run| run.0).chain([rows as u32])) {
        groups[usize::from(group)].1.extend(start..end);
    }
    Ok(Some(Key { column: at, parts_recordings, groups }))
}

/// As [`Column::words`] and its runs. It stops once there are too many.
fn numbers_as_words(column: &Column) -> (Vec<String>, Vec<(u32, u8)>) {
    let (mut seen, mut runs): (Vec<f64>, Vec<(u32, u8)>) = Default::default();
    for (row, value) in column.values.iter().enumerate().filter(|(_, value)| !value.is_nan()) {
        let at = seen.iter().position(|known| known == value).unwrap_or(seen.len());
        seen.extend((at == seen.len()).then_some(*value));
        if seen.len() > MOST_WORDS {
            break;
        }
        runs.extend(runs.last().is_none_or(|run| usize::from(run.1) != at).then_some((row as u32, at as u8)));
    }
    (seen.iter().map(|value| format!("{:.12}", value.to_string())).collect(), runs)
}

/// Whether a varied column's values follow on from those `every` rows above, and not from their neighbours.
fn is_interleaved(column: &Column, every: usize) -> bool {
    let values = &column.values[..column.values.len().min(20_000)];
    let roughness = |lag: usize| {
        values
            .iter()
            .zip(values.iter().skip(lag))
            .map(|(a, b)| (a - b).abs())
            .filter(|step| step.is_finite())
            .sum::<f64>()
    };
    roughness(every) < 0.8 * roughness(1) && numbers_as_words(column).0.len() > MOST_WORDS
}

/// Where sensors take turns in one log, each leaves the others' cells empty. Those are no lost samples.
fn by_presence(table: Table) -> Vec<Table> {
    let is_signal = |column: &&Column| column.has_numbers() && !is_named_as_time(column);
    let count =
        |a: &Column, b: &Column| a.values.iter().zip(&b.values).filter(|(a, b)| !a.is_nan() && !b.is_nan()).count();
    let sparse: Vec<&Column> = table
        .columns
        .iter()
        .filter(is_signal)
        .filter(|column| count(column, column) * 100 < column.values.len() * 99)
        .take(16)
        .collect();
    let takes_turns = |column: &Column| sparse.iter().any(|other| count(column, other) == 0);
    if !sparse.iter().any(|column| takes_turns(column)) {
        return vec![table];
    }
    let own_table = |column: &Column| {
        let rows: Vec<u32> =
            (0..).zip(&column.values).filter(|(_, value)| !value.is_nan()).map(|(row, _)| row).collect();
        let columns = table.columns.iter().filter(|other| is_named_as_time(other)).take(2).chain([column]);
        Table {
            notes: table.notes.clone(),
            columns: columns.map(|column| column.with_rows(&rows)).collect(),
            recording: table.recording,
        }
    };
    table.columns.iter().filter(is_signal).take(64).map(own_table).collect()
}
