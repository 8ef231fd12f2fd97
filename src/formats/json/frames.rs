//! Tables in JSON whose names or row numbers stand apart from their values, as pandas and NumPy write them.

use std::collections::BTreeMap;

use super::value::Value;
use crate::formats::{
    MAX_CHANNELS,
    table::{Cell, Column, parse_cell},
    text::words,
};

/// The keys under which a list of names may stand.
const NAMING_WORDS: [&str; 8] = ["lead", "channel", "column", "label", "name", "signal", "field", "header"];

/// The lists among these members that may name signals, as `"leads": ["I", "II"]` does.
pub fn lists_of_names(members: &[(String, Value<'_>)]) -> Vec<Vec<String>> {
    let names_signals = |key: &str| {
        let key = words(key);
        key.iter().any(|word| NAMING_WORDS.iter().any(|naming| word.starts_with(naming)))
            && !key.iter().any(|word| word.starts_with("unit"))
    };
    let lists = members.iter().filter(|(key, value)| value.is_array() && value.0.len() < 1 << 14 && names_signals(key));
    lists.filter_map(|(_, value)| serde_json::from_str(value.0).ok()).collect()
}

/// The columns of an array of arrays, if one of the lists has a name for each of them, or for each item in them.
pub fn named_matrix(matrix: Value<'_>, lists: &[Vec<String>]) -> Option<Vec<Column>> {
    let arrays = Some(matrix).filter(|matrix| matrix.is_array() && !lists.is_empty())?.items();
    let width = arrays.first().filter(|_| arrays.iter().all(|array| array.is_flat_array()))?.items().len();
    let names = lists.iter().find(|names| names.len() == width.min(arrays.len()) || names.len() == arrays.len())?;
    let mut columns: Vec<Column> = names.iter().take(MAX_CHANNELS).map(|name| Column::of(name, Vec::new())).collect();
    for (at, array) in arrays.iter().enumerate() {
        let items = array.items();
        if names.len() == arrays.len() {
            items.into_iter().for_each(|item| columns.get_mut(at).into_iter().for_each(|column| push(column, item)));
        } else if items.len() == names.len() {
            columns.iter_mut().zip(items).for_each(|(column, item)| push(column, item));
        } else {
            return None;
        }
    }
    Some(columns)
}

/// The keys of an object such as `{"0": …, "1": …}` as a column with no name, and its values, in the keys' order.
pub fn by_index(object: Value<'_>) -> Option<(Column, Vec<Value<'_>>)> {
    let first_key = object.0.strip_prefix('{')?.split('"').nth(1)?;
    let members: BTreeMap<&str, Value<'_>> =
        serde_json::from_str(Some(object.0).filter(|_| parse_cell(first_key).is_value())?).ok()?;
    let row = |(key, value)| match parse_cell(key) {
        Cell::Number(index, _) | Cell::Clock(index) => Some((index, value)),
        _ => None,
    };
    let mut rows: Vec<(f64, Value<'_>)> = members.into_iter().map(row).collect::<Option<_>>()?;
    rows.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (keys, values) = rows.into_iter().unzip();
    let mut index = Column::of("index", keys).named("");
    index.is_clock = matches!(parse_cell(first_key), Cell::Clock(_));
    Some((index, values))
}

pub fn push(column: &mut Column, value: Value<'_>) {
    match fast_float2::parse(value.0) {
        Ok(number) => column.push(Cell::exact(number)),
        Err(_) => column.push_text(&value.text()),
    }
}
