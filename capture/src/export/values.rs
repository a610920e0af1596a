//! Engineering values as text, CSV and JSON.

use std::io::Write;

use super::{csv, json};
use crate::digits::Append;
use crate::parameters::{Alarm, Parameters, Reading, Value};
use crate::{Format, Record, log};

/// How values are laid out.
#[derive(Debug, Clone, Copy)]
pub enum Form {
    Text,
    Json,
    /// CSV with a row for each value.
    Rows,
    /// CSV with a column for each parameter.
    Columns,
}

impl Form {
    pub fn of(format: Format) -> Option<Self> {
        match format {
            Format::Text => Some(Self::Text),
            Format::Json => Some(Self::Json),
            Format::Csv => Some(Self::Rows),
            Format::Chapter10 | Format::Pcapng | Format::Log => None,
        }
    }
}

pub fn header(out: &mut Vec<u8>, form: Form, parameters: &Parameters) {
    if matches!(form, Form::Text | Form::Json) {
        return;
    }
    out.text(csv::PLACE_HEADER);
    out.text(if parameters.has_message_names() { ",message" } else { "" });
    match form {
        Form::Columns => parameters.iter().for_each(|parameter| csv_text(out, Some(parameter.name()))),
        _ => out.text(",name,value,state,unit,alarm,raw"),
    }
    out.push(b'\n');
}

pub fn message(out: &mut Vec<u8>, form: Form, record: &Record<'_>, parameters: &Parameters) {
    let mut readings = parameters.readings(record).peekable();
    let name = parameters.has_message_names().then(|| parameters.message_name(record));
    match (form, name) {
        (Form::Text, Some(name)) => commented_line(out, record, name, readings),
        (Form::Json, Some(_)) => json_object(out, record, name, readings),
        _ if readings.peek().is_none() => {}
        (Form::Text, None) => readings.for_each(|reading| text_line(out, record, &reading)),
        (Form::Json, None) => json_object(out, record, None, readings),
        (Form::Rows, _) => readings.for_each(|reading| csv_row(out, record, name.flatten(), &reading)),
        (Form::Columns, _) => csv_columns(out, record, name.flatten(), readings.collect(), parameters.iter().len()),
    }
}

fn display(out: &mut Vec<u8>, value: impl std::fmt::Display) {
    // Writing to memory cannot fail.
    let _ = write!(out, "{value}");
}

fn text_line(out: &mut Vec<u8>, record: &Record<'_>, reading: &Reading<'_>) {
    log::place(out, record);
    display(out, reading.with_name());
    out.push(b'\n');
}

/// The names and values are a comment, so the line still reads back as a message.
fn commented_line<'a>(
    out: &mut Vec<u8>,
    record: &Record<'_>,
    name: Option<&str>,
    readings: impl Iterator<Item = Reading<'a>>,
) {
    log::text_line(out, record);
    let Some(name) = name else { return };
    out.pop();
    out.text(" # ");
    out.text(name);
    for (index, reading) in readings.enumerate() {
        out.text(if index == 0 { ": " } else { ", " });
        display(out, reading.with_name());
    }
    out.push(b'\n');
}

fn json_object<'a>(
    out: &mut Vec<u8>,
    record: &Record<'_>,
    name: Option<Option<&str>>,
    readings: impl Iterator<Item = Reading<'a>>,
) {
    json::fields(out, record);
    if let Some(name) = name {
        json::name(out, ",\"message\":", name);
    }
    out.text(",\"parameters\":[");
    for (index, reading) in readings.enumerate() {
        out.text(if index == 0 { "{" } else { ",{" });
        json_fields(out, &reading);
        out.push(b'}');
    }
    out.text("]}\n");
}

fn json_fields(out: &mut Vec<u8>, reading: &Reading<'_>) {
    json::name(out, "\"name\":", Some(reading.parameter.name()));
    out.text(",\"value\":");
    match reading.value {
        Value::Invalid => out.text("null"),
        Value::Text(text) => json::name(out, "", Some(text.as_str())),
        number => display(out, number),
    }
    json::name(out, ",\"state\":", reading.state);
    json::name(out, ",\"unit\":", reading.parameter.unit());
    json::name(out, ",\"alarm\":", reading.alarm.map(Alarm::name));
    out.text(",\"raw\":");
    out.decimal(reading.raw);
}

fn csv_place(out: &mut Vec<u8>, record: &Record<'_>, message: Option<&str>) {
    csv::place(out, record);
    if message.is_some() {
        csv_text(out, message);
    }
}

fn csv_row(out: &mut Vec<u8>, record: &Record<'_>, message: Option<&str>, reading: &Reading<'_>) {
    csv_place(out, record, message);
    csv_text(out, Some(reading.parameter.name()));
    csv_value(out, reading.value);
    for text in [reading.state, reading.parameter.unit(), reading.alarm.map(Alarm::name)] {
        csv_text(out, text);
    }
    out.push(b',');
    out.decimal(reading.raw);
    out.push(b'\n');
}

fn csv_columns(
    out: &mut Vec<u8>,
    record: &Record<'_>,
    message: Option<&str>,
    mut readings: Vec<Reading<'_>>,
    columns: usize,
) {
    csv_place(out, record, message);
    readings.sort_unstable_by_key(|reading| reading.index);
    let mut readings = readings.into_iter().peekable();
    for column in 0..columns {
        match readings.next_if(|reading| reading.index == column) {
            Some(Reading { state: Some(state), .. }) => csv_text(out, Some(state)),
            Some(reading) => csv_value(out, reading.value),
            None => out.push(b','),
        }
    }
    out.push(b'\n');
}

fn csv_value(out: &mut Vec<u8>, value: Value) {
    match value {
        Value::Invalid => out.push(b','),
        Value::Text(text) => csv_text(out, Some(text.as_str())),
        number => display(out, format_args!(",{number}")),
    }
}

/// A user's text, which a spreadsheet must neither split nor run as a formula.
fn csv_text(out: &mut Vec<u8>, text: Option<&str>) {
    let text = text.unwrap_or_default();
    let quote = if text.contains([',', ';', '"']) { "\"" } else { "" };
    out.push(b',');
    out.text(quote);
    if text.trim_start().starts_with(['=', '+', '-', '@']) {
        out.push(b'\'');
    }
    for byte in text.bytes() {
        if byte == b'"' {
            out.push(byte);
        }
        out.push(byte);
    }
    out.text(quote);
}
