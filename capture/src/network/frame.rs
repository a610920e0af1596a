//! A message as a frame. The Lua dissector reads the same layout, which the manual gives.
//!
//! No link type is registered for 1553, so a frame is one of Wireshark's exported PDUs, which name their dissector.

use crate::chapter10::messages::{block_status, stamp_code, stamp_of_code, with_block_status};
use crate::clock::Date;
use crate::{Clock, ClockTime, Record};

pub const LINK_TYPE: u16 = 252;
/// The tag "dissector name" with its length and value, and the tag that ends the list.
const TAGS: &[u8] = b"\x00\x0C\x00\x08mil1553\0\x00\x00\x00\x00";
const VERSION: u8 = 1;

const STAMP: u8 = 0b11;
const OVERRUN: u8 = 1 << 2;
const HAS_CLOCK: u8 = 1 << 3;
const LEAP_YEAR: u8 = 1 << 4;
/// The month of a date that is a day of the year.
const NO_MONTH: u8 = 0;
/// From the version to the counter.
const MESSAGE_BYTES: usize = 18;
const CLOCK_BYTES: usize = 25;

/// What follows the tags, if the frame is one of ours or the start of one.
pub fn payload(link_type: u16, frame: &[u8]) -> Option<&[u8]> {
    frame.strip_prefix(TAGS).or(TAGS.starts_with(frame).then_some(&[])).filter(|_| link_type == LINK_TYPE)
}

pub fn length(record: &Record<'_>) -> usize {
    TAGS.len() + MESSAGE_BYTES + CLOCK_BYTES + size_of_val(record.words)
}

pub fn emit(out: &mut Vec<u8>, record: &Record<'_>) {
    let bit = |is_set: bool, bit: u8| if is_set { bit } else { 0 };
    let flags = stamp_code(record.stamp)
        | bit(record.overrun, OVERRUN)
        | bit(record.clock.is_some(), HAS_CLOCK)
        | bit(record.clock.is_some_and(|clock| clock.time.is_leap_year()), LEAP_YEAR);
    out.extend_from_slice(TAGS);
    out.extend_from_slice(&[VERSION, flags]);
    let [first_ns, second_ns] = record.response_ns;
    out.extend([record.channel, block_status(record), first_ns, second_ns].into_iter().flat_map(u16::to_be_bytes));
    out.extend_from_slice(&record.time_ns.to_be_bytes());
    match record.clock {
        Some(clock) => emit_clock(out, clock),
        None => out.extend_from_slice(&[0; CLOCK_BYTES]),
    }
    out.extend(record.words.iter().flat_map(|word| word.to_be_bytes()));
}

fn emit_clock(out: &mut Vec<u8>, clock: &Clock) {
    let (year, month, day) = match clock.time.date() {
        Date::OfYear { day, .. } => (0, NO_MONTH, day),
        Date::Full { year, month, day } => (year, month as u8, day),
    };
    let (hour, minute, ns_of_minute) = clock.time.fields();
    out.extend_from_slice(&clock.time_ns.to_be_bytes());
    out.extend([clock.source, year as u16, day as u16].into_iter().flat_map(u16::to_be_bytes));
    out.extend_from_slice(&[month, hour as u8, minute as u8]);
    out.extend_from_slice(&ns_of_minute.to_be_bytes());
}

/// Why a payload is no message.
pub enum Refusal {
    Version(u8),
    Damaged,
}

/// The message in a payload, with its clock apart and its words left in `words`.
pub fn parse(mut payload: &[u8], words: &mut Vec<u16>) -> Result<(Record<'static>, Option<Clock>), Refusal> {
    match take(&mut payload) {
        Some([VERSION]) => parse_fields(payload, words).ok_or(Refusal::Damaged),
        Some([version]) if version > VERSION => Err(Refusal::Version(version)),
        _ => Err(Refusal::Damaged),
    }
}

fn parse_fields(mut rest: &[u8], words: &mut Vec<u16>) -> Option<(Record<'static>, Option<Clock>)> {
    let [flags] = take(&mut rest)?;
    let mut word = || take(&mut rest).map(u16::from_be_bytes);
    let (channel, status, response_ns) = (word()?, word()?, [word()?, word()?]);
    let time_ns = i64::from_be_bytes(take(&mut rest)?);
    let clock: [u8; CLOCK_BYTES] = take(&mut rest)?;
    let clock = if flags & HAS_CLOCK == 0 { None } else { Some(parse_clock(&clock, flags & LEAP_YEAR != 0)?) };
    let (pairs, []) = rest.as_chunks() else { return None };
    words.clear();
    words.extend(pairs.iter().copied().map(u16::from_be_bytes));
    let (stamp, overrun) = (stamp_of_code(flags & STAMP), flags & OVERRUN != 0);
    let record = Record { time_ns, channel, response_ns, stamp, overrun, ..with_block_status(status, &[]) };
    (words.len() <= Record::MAX_WORDS).then_some((record, clock))
}

fn parse_clock(mut rest: &[u8], leap: bool) -> Option<Clock> {
    let time_ns = i64::from_be_bytes(take(&mut rest)?);
    let mut word = || take(&mut rest).map(u16::from_be_bytes);
    let (source, year, day) = (word()?, word()?.into(), word()?.into());
    let [month, hour, minute] = take(&mut rest)?;
    let ns_of_minute = Some(i64::from_be_bytes(take(&mut rest)?)).filter(|&ns| ns >= 0)?;
    let date =
        if month == NO_MONTH { Date::OfYear { day, leap } } else { Date::Full { year, month: month.into(), day } };
    Some(Clock { time_ns, time: ClockTime::new(date, hour.into(), minute.into(), ns_of_minute)?, source })
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*first)
}
