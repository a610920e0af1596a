//! CSV with one row a message. Words carry `0x`, or a spreadsheet would read 1E10 as a number.

use lib1553::{Bus, Command, Format, ModeCode, Status, Subaddress};

use super::{direction_name, format_name};
use crate::Record;
use crate::digits::Append;

/// The columns that [`place`] fills.
pub const PLACE_HEADER: &str = "time_ns,clock,channel,bus";

pub fn header(out: &mut Vec<u8>) {
    out.text(PLACE_HEADER);
    out.text(",format,rt,direction,sa,mode_code,word_count,transmit_rt,transmit_sa,status,second_status");
    out.text(",response_ns,second_response_ns,errors,overrun,data,words,flags\n");
}

/// When and where a message was seen.
pub fn place(out: &mut Vec<u8>, record: &Record<'_>) {
    out.signed(record.time_ns);
    out.push(b',');
    if let Some(time) = record.clock_time() {
        time.append_to(out);
    }
    number(out, Some(record.channel));
    out.text(if record.bus == Bus::A { ",A" } else { ",B" });
}

pub fn message(out: &mut Vec<u8>, record: &Record<'_>) {
    place(out, record);
    let (command, transmit, parts) = (record.command(), record.transmit_command(), record.parts());
    names(out, command.and_then(|command| Format::of(command, record.rt_to_rt)).map(format_name));
    number(out, command.map(|command| command.destination().get()));
    names(out, command.map(Command::direction).map(direction_name));
    number(out, command.and_then(Command::subaddress).map(Subaddress::get));
    number(out, command.and_then(Command::mode_code).map(ModeCode::get));
    number(out, command.map(|command| command.data_words() as u64));
    number(out, transmit.map(|command| command.destination().get()));
    number(out, transmit.and_then(Command::subaddress).map(Subaddress::get));
    for status in parts.map_or([None; 2], |parts| [parts.status, parts.second_status]) {
        words(out, status.map(Status::bits).as_slice());
    }
    for response in record.response_ns {
        number(out, Some(response).filter(|&ns| ns != 0));
    }
    names(out, record.errors.names());
    number(out, Some(record.overrun));
    words(out, parts.map_or(&[], |parts| parts.data));
    words(out, record.words);
    names(out, record.flags().names());
    out.push(b'\n');
}

fn number(out: &mut Vec<u8>, value: Option<impl Into<u64>>) {
    out.push(b',');
    if let Some(value) = value {
        out.decimal(value.into());
    }
}

fn names(out: &mut Vec<u8>, names: impl IntoIterator<Item = &'static str>) {
    out.push(b',');
    for (index, name) in names.into_iter().enumerate() {
        out.text(if index == 0 { "" } else { " " });
        out.text(name);
    }
}

fn words(out: &mut Vec<u8>, words: &[u16]) {
    out.push(b',');
    for (index, &word) in words.iter().enumerate() {
        out.text(if index == 0 { "0x" } else { " 0x" });
        out.hex(word);
    }
}
