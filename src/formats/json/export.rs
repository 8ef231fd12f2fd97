//! JSON in any other layout, as devices and apps export it. Its arrays are turned into tables.
//!
//! An array of numbers is a column. A list of small objects is a table with a row for each, or with a packet of rows for each.

use std::rc::Rc;

use super::{
    frames,
    value::{MAX_DEPTH, Object, Value},
};
use crate::formats::{
    FormatError, MAX_CHANNELS, Upload, refuse,
    table::{self, Column, Table},
    text::words,
};

/// An array with fewer numbers than this is a setting or a list of marks, unless it is one packet of many.
const FEWEST_SAMPLES: usize = 100;
/// A list with fewer items is a list of recordings or of leads, and not of samples or packets.
const FEWEST_ROWS: usize = 8;
/// An array with more numbers is a recording of its own, and is never joined to the next.
const LONGEST_PACKET: usize = 1100;
/// The members by which an object names the signal in it.
const NAMING_WORDS: [&str; 5] = ["lead", "channel", "label", "name", "type"];

pub fn read(items: &[Value<'_>]) -> Result<Upload, FormatError> {
    let mut search =
        Search { tables: Vec::new(), cells_left: items.iter().map(|item| item.0.len()).sum(), recordings: 0 };
    search.list(items, &Surroundings::default())?;
    if search.tables.is_empty() {
        refuse!(
            "The JSON has no `samples`, nor any other long list of numbers. Send {{\"samples\": [...], \"sample_rate\": 250}}."
        );
    }
    table::gather("json", search.tables)
}

/// An object's short values, as the lines of a table's header. Those of its small objects too, as `{"meta": {"fs": 250}}`.
pub fn notes(object: &Object<'_>) -> Vec<String> {
    let mut fields = Vec::new();
    flatten(object, "", 0, &mut fields);
    fields
        .iter()
        .filter(|(_, value)| !value.is_array() && value.0.len() < 64)
        .take(64)
        .map(|(name, value)| format!("{name}: {}", value.text()))
        .collect()
}

/// The members of an object and of the small objects in it, each under the names that lead to it.
fn flatten<'a>(object: &Object<'a>, path: &str, depth: usize, fields: &mut Vec<(String, Value<'a>)>) {
    for (name, value) in &object.0 {
        let path = joined(path, name);
        match value.is_object() && depth < 3 && value.0.len() < 16 * LONGEST_PACKET {
            true => flatten(&value.object(), &path, depth + 1, fields),
            false => fields.push((path, *value)),
        }
    }
}

fn joined(path: &str, name: &str) -> String {
    let whole = format!("{path} {}", &name[..name.floor_char_boundary(40)]);
    whole[whole.ceil_char_boundary(whole.len().saturating_sub(60))..].trim().into()
}

/// What the objects around a value say of it.
#[derive(Clone, Default)]
struct Surroundings {
    path: String,
    /// The nearest object's first.
    notes: Vec<Vec<String>>,
    /// Of the nearest object that has any.
    lists_of_names: Rc<Vec<Vec<String>>>,
    recording: usize,
    depth: usize,
}

struct Search {
    tables: Vec<Table>,
    /// A cell takes at least two bytes of the file, unless most rows lack most columns.
    cells_left: usize,
    recordings: usize,
}

impl Search {
    fn add(&mut self, place: &Surroundings, columns: Vec<Column>, own_notes: &[String]) -> Result<(), FormatError> {
        let mut nearest_first = [own_notes].into_iter().chain(place.notes.iter().map(Vec::as_slice));
        let notes = nearest_first
            .clone()
            .find(|notes| table::rate_in(notes).is_some())
            .or(nearest_first.nth(1))
            .unwrap_or_default();
        self.tables.push(Table { notes: notes.to_vec(), columns, recording: place.recording, ..Table::default() });
        if self.tables.len() > 64 {
            refuse!("The JSON holds more than 64 signals or recordings. Send one recording.");
        }
        Ok(())
    }

    fn list(&mut self, items: &[Value<'_>], place: &Surroundings) -> Result<(), FormatError> {
        let is_large = |item: &Value<'_>| item.0.len() > 2 * LONGEST_PACKET && longest_array(*item, 0) > LONGEST_PACKET;
        if items.len() >= FEWEST_ROWS && !items.iter().any(is_large) {
            return self.rows(items, None, place);
        }
        for item in items.iter().filter(|item| item.0.len() > 2 * FEWEST_SAMPLES) {
            self.recordings += 1;
            self.value(
                *item,
                &Surroundings {
                    recording: if items.len() > 1 { self.recordings } else { place.recording },
                    ..place.clone()
                },
            )?;
        }
        Ok(())
    }

    fn value(&mut self, value: Value<'_>, place: &Surroundings) -> Result<(), FormatError> {
        let mut place = Surroundings { depth: place.depth + 1, ..place.clone() };
        if place.depth > MAX_DEPTH {
            return Ok(());
        } else if value.is_flat_array() {
            return series(&place.path, value).map_or(Ok(()), |column| self.add(&place, vec![column], &[]));
        } else if value.is_array() {
            return self.list(&value.items(), &place);
        } else if let Some((index, items)) = indexed(value) {
            return match indexed_column(&place.path, &items) {
                Some(column) => self.add(&place, vec![index, column], &[]),
                None => self.rows(&items, Some(index), &place),
            };
        }
        let (object, mut members) = (value.object(), Vec::new());
        place.notes.insert(0, notes(&object));
        flatten(&object, "", 0, &mut members);
        let lists = frames::lists_of_names(&members);
        if !lists.is_empty() {
            place.lists_of_names = Rc::new(lists);
        }
        for (name, value) in object.0.iter().filter(|(name, value)| {
            value.0.len() < 40 && NAMING_WORDS.iter().any(|naming| words(name).contains(&naming.to_string()))
        }) {
            let said = if value.0.starts_with('"') { value.text() } else { format!("{name} {}", value.0) };
            place.path = joined(&place.path, &said);
        }
        let mut columns: Vec<Column> = Vec::new();
        for (name, value) in object.0.iter().filter(|(name, _)| name != "authorization_details") {
            let path = joined(&place.path, name);
            if value.is_flat_array() || value.0 == "null" {
                // pandas keeps the rows' times or numbers under `index`.
                let own_name = if name == "index" && object.get("data").is_some() { "" } else { name };
                let empty = || {
                    Some(Column::of(&path, Vec::new())).filter(|_| Column::of(name, Vec::new()).is_named_as_the_ecg())
                };
                columns.extend(series(&path, *value).or_else(empty).map(|column| column.named(own_name)));
            } else if value.0.len() <= 2 * FEWEST_SAMPLES {
                continue;
            } else if let Some(named) = frames::named_matrix(*value, &place.lists_of_names) {
                columns.extend(named);
            } else if let Some((index, items)) = indexed(*value)
                && let Some(column) = indexed_column(&path, &items)
            {
                let is_new = columns.iter().all(|known| known.values != index.values);
                columns.extend(Some(index).filter(|_| is_new).into_iter().chain([column.named(name)]));
            } else if value.is_array() || value.is_object() {
                self.value(*value, &Surroundings { path, ..place.clone() })?;
            }
        }
        // Arrays of one length go together: one of them may be the others' times.
        columns.sort_by_key(|column| std::cmp::Reverse(column.values.len()));
        while let Some(length) = columns.first().map(|column| column.values.len()) {
            self.add(&place, columns.extract_if(.., |column| column.values.len() == length).collect(), &[])?;
        }
        Ok(())
    }

    /// One table for each kind of packet, and one for the items that hold no packet. `index` has a value for each item.
    fn rows(&mut self, items: &[Value<'_>], index: Option<Column>, place: &Surroundings) -> Result<(), FormatError> {
        let mut kinds: Vec<Rows> = Vec::new();
        let mut fields = Vec::new();
        for item in items {
            fields.clear();
            match item.is_array() {
                true => fields.extend(
                    item.items().into_iter().enumerate().map(|(at, value)| (format!("column {}", at + 1), value)),
                ),
                false => flatten(&item.object(), "", 0, &mut fields),
            }
            let kind = fields.iter().find(|(_, value)| value.is_array()).map_or("", |(name, _)| name);
            if !kinds.iter().any(|rows| rows.kind == kind) {
                kinds.push(Rows { kind: kind.into(), notes: notes(&item.object()), ..Rows::default() });
            }
            let cells =
                kinds.iter_mut().find(|rows| rows.kind == kind).map_or(0, |rows| rows.push(&fields, &place.path));
            match self
                .cells_left
                .checked_sub(cells)
                .filter(|_| kinds.len() <= 32 && kinds.iter().all(|rows| rows.columns.len() <= MAX_CHANNELS))
            {
                Some(left) => self.cells_left = left,
                None => refuse!(
                    "The items of the JSON's list have too few of their fields in common. Export the ECG waveform alone."
                ),
            }
        }
        if let [rows] = &mut kinds[..] {
            rows.columns.extend(index.filter(|index| index.values.len() == rows.count));
        }
        kinds
            .into_iter()
            .filter(|rows| rows.count >= FEWEST_SAMPLES)
            .try_for_each(|rows| self.add(place, rows.columns, &rows.notes))
    }
}

fn indexed(value: Value<'_>) -> Option<(Column, Vec<Value<'_>>)> {
    frames::by_index(value).filter(|(_, items)| items.len() >= FEWEST_SAMPLES)
}

/// `None` if the items are whole rows.
fn indexed_column(label: &str, items: &[Value<'_>]) -> Option<Column> {
    items.first().filter(|first| !first.is_object() && !first.is_array()).map(|_| {
        let mut column = Column::of(label, Vec::new());
        items.iter().for_each(|item| frames::push(&mut column, *item));
        column
    })
}

/// The most items in any array within the value.
fn longest_array(value: Value<'_>, depth: usize) -> usize {
    let inner =
        if value.is_array() { value.items() } else { value.object().0.into_iter().map(|member| member.1).collect() };
    let long =
        inner.iter().filter(|item| depth < 4 && inner.len() <= LONGEST_PACKET && item.0.len() > 2 * LONGEST_PACKET);
    long.map(|item| longest_array(*item, depth + 1)).fold(inner.len(), usize::max)
}

fn series(label: &str, array: Value<'_>) -> Option<Column> {
    let column = array.samples().map(|values| Column::of(label, values)).unwrap_or_else(|_| {
        let mut column = Column::of(label, Vec::new());
        array.items().into_iter().for_each(|item| column.push_text(&item.text()));
        column
    });
    (column.values.len() >= FEWEST_SAMPLES).then_some(column)
}

#[derive(Default)]
struct Rows {
    /// The name of the packets' first array.
    kind: String,
    notes: Vec<String>,
    names: Vec<String>,
    columns: Vec<Column>,
    count: usize,
}

impl Rows {
    /// Adds an item's row, or its packet's rows. Gives the number of cells that this took.
    fn push(&mut self, fields: &[(String, Value<'_>)], path: &str) -> usize {
        let before = self.count * self.columns.len();
        let mut rows = 1;
        for (name, value) in fields {
            if !value.is_array() || value.is_flat_array() {
                for cell in value.items().into_iter().enumerate() {
                    self.put(name, path, cell, &mut rows);
                }
                continue;
            }
            // A packet whose samples are objects or pairs.
            for (row, sample) in value.items().into_iter().enumerate() {
                let numbered =
                    sample.items().into_iter().enumerate().map(|(at, value)| (format!("column {}", at + 1), value));
                for (inner, value) in if sample.is_array() { numbered.take(16).collect() } else { sample.object().0 } {
                    self.put(&joined(name, &inner), path, (row, value), &mut rows);
                }
            }
        }
        self.count += rows;
        for column in &mut self.columns {
            column.fill_to(self.count);
        }
        self.count * self.columns.len() - before
    }

    fn put(&mut self, name: &str, path: &str, (row, value): (usize, Value<'_>), rows: &mut usize) {
        if !self.names.iter().any(|known| known == name) && self.names.len() < 32 {
            self.names.push(name.into());
            self.columns.push(Column::of(&joined(path, name), Vec::new()).named(name));
        }
        let Some(column) = self.names.iter().position(|known| known == name).map(|at| &mut self.columns[at]) else {
            return;
        };
        if column.values.len() <= self.count + row {
            column.fill_to(self.count + row);
            frames::push(column, value);
            *rows = (*rows).max(row + 1);
        }
    }
}
