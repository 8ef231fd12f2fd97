//! Takes apart a table whose rows belong to several signals, so that they never become one.

use super::{
    Table,
    clock::is_named_as_time,
    column::{Column, MOST_WORDS},
};
use crate::formats::{
    FormatError,
    channel::Part,
    label::{Kind, meaning},
    refuse,
    text::{column_name, quoted, words},
};

/// The heading of a column that says which signal a row belongs to, or which recording.
const SIGNAL_KEYS: [&str; 9] = ["lead", "channel", "ch", "chan", "sensor", "ableitung", "kanal", "variable", "stream"];
const RECORDING_KEYS: [&str; 8] =
    ["patient", "subject", "person", "user", "participant", "record", "recording", "session"];
/// Words that may head a column of people, but may as well number packets. The column's values decide.
const ID_WORDS: &[&str] = &[
    "id",
    "name",
    "pid",
    "sid",
    "uid",
    "mrn",
    "who",
    "case",
    "subj",
    "individual",
    "volunteer",
    "employee",
    "proband",
    "paciente",
    "sujet",
    "file",
    "filename",
];
const NOT_PEOPLE: &[&str] =
    &["packet", "frame", "block", "seq", "event", "marker", "activity", "label", "stage", "phase"];
/// A packet has fewer rows than this, and a recording has more.
const FEWEST_ROWS: u32 = 600;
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

pub fn into_signals(mut table: Table) -> Result<Vec<Table>, FormatError> {
    let mut keys = Vec::new();
    for at in 0..table.columns.len() {
        keys.extend(key(&table, at)?);
    }
    keys.sort_by_key(|key| (!key.parts_recordings, std::cmp::Reverse(key.groups.len())));
    let recording = table.recording * RECORDINGS_A_TABLE;
    let Some((key, others)) = keys.split_first() else {
        refuse_unnamed_turns(&table)?;
        table.assumptions.extend(table.columns.iter().find(|column| has_long_blocks(column)).map(|column| {
            format!(
                "The column {} changes part of the way down. All the rows were read as one person's.",
                column_name(&column.label)
            )
        }));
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
            if !key.parts_recordings {
                part.label = format!("{name} {}", column.label).trim().chars().take(80).collect();
            }
            part
        });
        let is_apart = key.parts_recordings || meaning(name, "").kind == Kind::Unlabelled;
        Table {
            notes: table.notes.clone(),
            columns: columns.collect(),
            recording: recording + if is_apart { at } else { 0 },
            part: key
                .parts_recordings
                .then(|| Part { column: table.columns[key.column].label.clone(), name: name.clone() }),
            ..Table::default()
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
    let (rows, Words { names, runs }) = (column.values.len(), Words::of(column));
    let takes_turns = runs.len() * 3 > rows;
    let has_word = |test: &dyn Fn(&str) -> bool| heading.iter().any(|word| test(word));
    let may_be_ids =
        has_word(&|word| ID_WORDS.contains(&word) || RECORDING_KEYS.iter().any(|key| word.starts_with(key)))
            && !has_word(&|word| NOT_PEOPLE.contains(&word) || SIGNAL_KEYS.contains(&word));
    let names_signals = || is_headed(&SIGNAL_KEYS) || names.iter().any(|name| names_a_signal(name));
    let last_row = (names.len() <= MOST_WORDS).then_some(rows as u32);
    let is_long = runs
        .iter()
        .zip(runs.iter().skip(1).map(|run| run.0).chain(last_row))
        .any(|(run, end)| end - run.0 >= FEWEST_ROWS);
    let parts_recordings = is_headed(&RECORDING_KEYS)
        || (!names_signals()
            && !is_named_as_time(column)
            && ((may_be_ids && (is_long || (takes_turns && names.len() <= 4)))
                || (is_long && restart_the_time(table, &runs))));
    let is_named = parts_recordings || is_headed(&SIGNAL_KEYS);

    if names.len() > MOST_WORDS && is_named && (!column.has_numbers() || parts_recordings) {
        refuse!("The column {} names more than {MOST_WORDS} signals or recordings. Export one.", quoted(&column.label));
    }
    if !(2..=MOST_WORDS).contains(&names.len()) || (column.has_numbers() && names.len() > 16 && !parts_recordings) {
        return Ok(None);
    }
    let is_key = if parts_recordings {
        true
    } else if column.has_numbers() {
        let goes_round = runs.iter().zip(&runs[names.len().min(runs.len())..]).filter(|(a, b)| a.1 == b.1).count() * 10
            > runs.len() * 9;
        (is_named && (goes_round || runs.len() <= 4 * names.len()))
            || (takes_turns && goes_round && table.columns.iter().any(|other| is_interleaved(other, names.len())))
    } else {
        is_named || takes_turns || names.iter().any(|name| names_a_signal(name))
    };
    if !is_key {
        return Ok(None);
    }
    let name = |name: String| {
        if column.has_numbers() || parts_recordings {
            format!("{} {name}", column.own_name()).trim_start().into()
        } else {
            name
        }
    };
    let mut groups: Vec<(String, Vec<u32>)> = names.into_iter().map(|word| (name(word), Vec::new())).collect();
    for (&(start, group), end) in runs.iter().zip(runs.iter().skip(1).map(|run| run.0).chain([rows as u32])) {
        groups[usize::from(group)].1.extend(start..end);
    }
    Ok(Some(Key { column: at, parts_recordings, groups }))
}

fn names_a_signal(name: &str) -> bool {
    let meaning = meaning(name, "");
    meaning.kind < Kind::Unlabelled && meaning.is_plain
}

/// Whether the time goes back wherever a new run begins, as it does where recordings were put under each other.
fn restart_the_time(table: &Table, runs: &[(u32, u8)]) -> bool {
    let restarts = |time: &Column| {
        let goes_back = |row: usize| row > 0 && time.values.get(row).is_some_and(|now| *now < time.values[row - 1]);
        let falls = (0..time.values.len()).filter(|row| goes_back(*row));
        runs[1..].iter().all(|run| goes_back(run.0 as usize)) && falls.count() * 100 < time.values.len()
    };
    let times = table.columns.iter().enumerate().filter(|(at, column)| *at < 3 || is_named_as_time(column));
    runs.len() > 1 && times.take(6).any(|(_, time)| restarts(time))
}

/// Whether each of its few values stands in one block, which is long enough to be a recording.
fn has_long_blocks(column: &Column) -> bool {
    let Words { names, runs } = Words::of(column);
    let ends = runs.iter().skip(1).map(|run| run.0).chain([column.values.len() as u32]);
    (2..=MOST_WORDS).contains(&names.len())
        && runs.len() == names.len()
        && !is_named_as_time(column)
        && runs.iter().zip(ends).all(|(run, end)| end - run.0 >= FEWEST_ROWS)
}

/// As [`Column::words`] and its runs, of a column of numbers too.
struct Words {
    names: Vec<String>,
    runs: Vec<(u32, u8)>,
}

impl Words {
    fn of(column: &Column) -> Self {
        match column.has_numbers() {
            true => numbers_as_words(column),
            false => Self { names: column.words.clone(), runs: column.word_runs.clone() },
        }
    }
}

/// It stops once there are too many.
fn numbers_as_words(column: &Column) -> Words {
    let (mut seen, mut runs): (Vec<f64>, Vec<(u32, u8)>) = Default::default();
    for (row, value) in column.values.iter().enumerate().filter(|(_, value)| !value.is_nan()) {
        let at = seen.iter().position(|known| known == value).unwrap_or(seen.len());
        seen.extend((at == seen.len()).then_some(*value));
        if seen.len() > MOST_WORDS {
            break;
        }
        runs.extend(runs.last().is_none_or(|run| usize::from(run.1) != at).then_some((row as u32, at as u8)));
    }
    Words { names: seen.iter().map(|value| format!("{:.12}", value.to_string())).collect(), runs }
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
    roughness(every) < 0.8 * roughness(1) && numbers_as_words(column).names.len() > MOST_WORDS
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
            ..Table::default()
        }
    };
    table.columns.iter().filter(is_signal).take(64).map(own_table).collect()
}
