//! Messages to lines.

use lib1553::{Bus, Command, Direction, Operation};

use super::{CLOCK, NAME, SIGNATURE, STAMP_NAMES, VERSION};
use crate::digits::Append;
use crate::{Channels, Clock, Record, Stamp};

#[derive(Debug)]
pub struct Encoder {
    clock: Option<Clock>,
    /// The names that have been written.
    named: Channels,
}

impl Encoder {
    pub fn new(out: &mut Vec<u8>) -> Self {
        out.text(SIGNATURE);
        out.signed(VERSION);
        out.push(b'\n');
        Self { clock: None, named: Channels::default() }
    }

    #[inline]
    pub fn message(&mut self, out: &mut Vec<u8>, record: &Record<'_>) {
        if let Some(name) = record.channel_name().filter(|&name| self.named.name(record.channel) != Some(name)) {
            self.named.add(record.channel, Some(name));
            out.text(&format!("{NAME}{} {name}\n", record.channel));
        }
        if self.clock.as_ref() != record.clock {
            self.clock = record.clock.copied();
            clock_line(out, record.clock);
        }
        out.push(b'(');
        out.seconds(record.time_ns);
        channel_and_bus(out, record);
        content(out, record);
        out.push(b'\n');
    }
}

fn clock_line(out: &mut Vec<u8>, clock: Option<&Clock>) {
    out.text(CLOCK);
    let Some(clock) = clock else {
        return out.text(" none\n");
    };
    out.text(" (");
    out.seconds(clock.time_ns);
    out.text(") ");
    clock.time.append_to(out);
    if clock.time.year().is_none() && clock.time.is_leap_year() {
        out.text(" leap_year");
    }
    out.text(" source=");
    out.hex(clock.source);
    out.push(b'\n');
}

/// A message line with the time of day, where that is known, and with the flags of its status words.
#[inline]
pub fn text_line(out: &mut Vec<u8>, record: &Record<'_>) {
    place(out, record);
    content(out, record);
    let flags = record.flags();
    // A comment, since the words say the same. So it is never taken for the monitor's verdict.
    if !flags.is_empty() {
        out.text(" # status:");
        for name in flags.names() {
            out.push(b' ');
            out.text(name);
        }
    }
    out.push(b'\n');
}

/// When and where a message was seen, and a space.
#[inline]
pub fn place(out: &mut Vec<u8>, record: &Record<'_>) {
    out.push(b'(');
    match record.clock_time() {
        Some(time) => time.append_to(out),
        None => out.seconds(record.time_ns),
    }
    channel_and_bus(out, record);
}

/// A command as terminal, T/R, subaddress and word count, or with `MC` and a mode code.
#[inline]
pub fn label(command: Command) -> [u8; 10] {
    let digits = |value: u8| [b'0' + value / 10, b'0' + value % 10];
    let rt = digits(command.destination().get());
    let direction = if command.direction() == Direction::Transmit { b'T' } else { b'R' };
    let (sa, last) = match command.operation() {
        Operation::Data(subaddress, count) => (digits(subaddress.get()), digits(count.get())),
        Operation::Mode(code) => (*b"MC", digits(code.get())),
    };
    [rt[0], rt[1], b'-', direction, b'-', sa[0], sa[1], b'-', last[0], last[1]]
}

#[inline]
fn channel_and_bus(out: &mut Vec<u8>, record: &Record<'_>) {
    out.text(") ch");
    out.decimal(record.channel.into());
    out.extend_from_slice(if record.bus == Bus::A { b" A " } else { b" B " });
}

#[inline]
fn content(out: &mut Vec<u8>, record: &Record<'_>) {
    match record.command() {
        Some(command) => out.extend_from_slice(&label(command)),
        None => out.text("no_words"),
    }
    out.hex_words(record.words);
    if record.rt_to_rt {
        out.text(" rt_to_rt");
    }
    if record.response_ns != [0; 2] {
        out.text(" gap=");
        out.microseconds(record.response_ns[0]);
        if record.response_ns[1] != 0 {
            out.push(b'/');
            out.microseconds(record.response_ns[1]);
        }
    }
    if !record.errors.is_empty() {
        for name in record.errors.names() {
            out.push(b' ');
            out.text(name);
        }
    }
    if record.overrun {
        out.text(" overrun");
    }
    if record.stamp != Stamp::Start {
        out.text(" stamp=");
        out.text(STAMP_NAMES.iter().find(|(stamp, _)| *stamp == record.stamp).map_or("", |(_, name)| name));
    }
    if record.reserved != 0 {
        out.text(" reserved=");
        out.hex(record.reserved);
    }
}
