//! Printing, for people and for programs.

use std::{fmt::Display, io::Write};

use comfy_table::{Table, presets::NOTHING};
use serde_json::Value;

/// Unlike `println!`, says nothing when the reader (`head`, say) has gone.
pub fn say(text: impl Display) {
    writeln!(std::io::stdout(), "{text}").ok();
}

pub fn say_json(value: &impl serde::Serialize) -> anyhow::Result<()> {
    say(serde_json::to_string_pretty(value)?);
    Ok(())
}

/// A value for a terminal, with no control character that could drive it.
pub fn cell(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::String(text) => text.replace(char::is_control, "\u{fffd}"),
        Value::Array(items) if items.is_empty() => "-".into(),
        Value::Array(items) => items.iter().map(cell).collect::<Vec<_>>().join(", "),
        Value::Number(number) if number.is_f64() => format!("{}", (number.as_f64().unwrap_or(0.0) * 1e6).round() / 1e6),
        other => other.to_string(),
    }
}

pub fn table(items: &[Value], columns: &[&str]) -> String {
    let rows = items.iter().map(|item| columns.iter().map(|column| cell(&item[column])).collect::<Vec<_>>());
    Table::new()
        .load_preset(NOTHING)
        .set_header(columns.iter().map(|column| column.to_uppercase()))
        .add_rows(rows)
        .trim_fmt()
}

/// One object, a field a line.
pub fn fields(object: &Value) -> String {
    let rows = object.as_object().into_iter().flatten().map(|(name, value)| [name.clone(), cell(value)]);
    Table::new().load_preset(NOTHING).add_rows(rows).trim_fmt()
}
