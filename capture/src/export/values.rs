//! Engineering values as text, CSV and JSON.

use std::io::Write;

use super::{csv, json};
use crate::digits::Append;
use crate::parameters::{Alarm, Reading, Value};
use crate::{Format, Record, log};

pub fn header(out: &mut Vec<u8>, format: Format) {
    if format == Format::Csv {
        out.text(csv::PLACE_HEADER);
        out.text(",name,value,state,unit,alarm,raw\n");
    }
}

pub fn message<'a>(
    out: &mut Vec<u8>,
    format: Format,
    record: &Record<'_>,
    readings: impl Iterator<Item = Reading<'a>>,
) {
    let mut readings = readings.peekable();
    match format {
        _ if readings.peek().is_none() => {}
        Format::Json => {
            json::fields(out, record);
            out.text(",\"parameters\":[");
            for (index, reading) in readings.enumerate() {
                out.text(if index == 0 { "{" } else { ",{" });
                json_fields(out, &reading);
                out.push(b'}');
            }
            out.text("]}\n");
        }
        Format::Csv => readings.for_each(|reading| csv_row(out, record, &reading)),
        _ => readings.for_each(|reading| text_line(out, record, &reading)),
    }
}

fn display(out: &mut Vec<u8>, value: impl std::fmt::Display) {
    // Writing to memory cannot fail.
    let _ = write!(out, "{value}");
}

fn text_line(out: &mut Vec<u8>, record: &Record<'_>, reading: &Reading<'_>) {
    log::place(out, record);
    display(out, format_args!("{} = {reading}", reading.parameter.name()));
    if let Some(alarm) = reading.alarm {
        display(out, format_args!(" [{}]", alarm.name()));
    }
    out.push(b'\n');
}

fn json_fields(out: &mut Vec<u8>, reading: &Reading<'_>) {
    json::name(out, "\"name\":", Some(reading.parameter.name()));
    out.text(",\"value\":");
    match reading.value {
        Value::Invalid => out.text("null"),
        value => display(out, value),
    }
    json::name(out, ",\"state\":", reading.state);
    json::name(out, ",\"unit\":", reading.parameter.unit());
    json::name(out, ",\"alarm\":", reading.alarm.map(Alarm::name));
    out.text(",\"raw\":");
    out.decimal(reading.raw);
}

fn csv_row(out: &mut Vec<u8>, record: &Record<'_>, reading: &Reading<'_>) {
    csv::place(out, record);
    csv_text(out, Some(reading.parameter.name()));
    out.push(b',');
    if reading.value != Value::Invalid {
        display(out, reading.value);
    }
    for text in [reading.state, reading.parameter.unit(), reading.alarm.map(Alarm::name)] {
        csv_text(out, text);
    }
    out.push(b',');
    out.decimal(reading.raw);
    out.push(b'\n');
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
