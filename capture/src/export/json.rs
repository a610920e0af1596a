//! JSON Lines. Every object has every field; one that does not apply is `null`.

use lib1553::{Bus, Command, Format, ModeCode, Status, Subaddress};

use super::{direction_name, format_name};
use crate::Record;
use crate::digits::Append;

pub fn message(out: &mut Vec<u8>, record: &Record<'_>) {
    fields(out, record);
    out.text("}\n");
}

/// A message's object, left open for more fields.
pub fn fields(out: &mut Vec<u8>, record: &Record<'_>) {
    out.text("{\"time_ns\":");
    out.signed(record.time_ns);
    out.text(",\"clock\":");
    match record.clock_time() {
        Some(time) => {
            out.push(b'"');
            time.append_to(out);
            out.push(b'"');
        }
        None => out.text("null"),
    }
    number(out, ",\"channel\":", Some(record.channel));
    out.text(if record.bus == Bus::A { ",\"bus\":\"A\"" } else { ",\"bus\":\"B\"" });

    let (command, transmit, parts) = (record.command(), record.transmit_command(), record.parts());
    let rt = |command: Option<Command>| command.map(|command| command.destination().get());
    let sa = |command: Option<Command>| command.and_then(Command::subaddress).map(Subaddress::get);
    name(out, ",\"format\":", command.and_then(|command| Format::of(command, record.rt_to_rt)).map(format_name));
    number(out, ",\"rt\":", rt(command));
    name(out, ",\"direction\":", command.map(Command::direction).map(direction_name));
    number(out, ",\"sa\":", sa(command));
    number(out, ",\"mode_code\":", command.and_then(Command::mode_code).map(ModeCode::get));
    number(out, ",\"word_count\":", command.map(|command| command.data_words() as u64));
    out.text(if record.rt_to_rt { ",\"rt_to_rt\":true" } else { ",\"rt_to_rt\":false" });
    number(out, ",\"transmit_rt\":", rt(transmit));
    number(out, ",\"transmit_sa\":", sa(transmit));
    number(out, ",\"status\":", parts.and_then(|parts| parts.status).map(Status::bits));
    number(out, ",\"second_status\":", parts.and_then(|parts| parts.second_status).map(Status::bits));
    numbers(out, ",\"data\":", parts.map_or(&[], |parts| parts.data));
    numbers(out, ",\"words\":", record.words);
    numbers(out, ",\"response_ns\":", &record.response_ns);
    out.text(",\"errors\":[");
    for (index, error) in record.errors.names().enumerate() {
        name(out, if index == 0 { "" } else { "," }, Some(error));
    }
    out.text("],\"flags\":[");
    let flags = record.flags();
    if !flags.is_empty() {
        for (index, flag) in flags.names().enumerate() {
            name(out, if index == 0 { "" } else { "," }, Some(flag));
        }
    }
    out.text(if record.overrun { "],\"overrun\":true" } else { "],\"overrun\":false" });
}

#[inline]
fn number(out: &mut Vec<u8>, key: &str, value: Option<impl Into<u64>>) {
    out.text(key);
    match value {
        Some(value) => out.decimal(value.into()),
        None => out.text("null"),
    }
}

#[inline]
fn numbers(out: &mut Vec<u8>, key: &str, values: &[u16]) {
    out.text(key);
    out.push(b'[');
    for (index, &value) in values.iter().enumerate() {
        if index > 0 {
            out.push(b',');
        }
        out.decimal(value.into());
    }
    out.push(b']');
}

/// A string without control characters.
#[inline]
pub fn name(out: &mut Vec<u8>, key: &str, value: Option<&str>) {
    out.text(key);
    let Some(value) = value else {
        return out.text("null");
    };
    out.push(b'"');
    for byte in value.bytes() {
        if matches!(byte, b'"' | b'\\') {
            out.push(b'\\');
        }
        out.push(byte);
    }
    out.push(b'"');
}
