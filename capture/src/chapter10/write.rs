//! From messages to packets.
//!
//! A packet ends where the channel changes, so a file keeps the order of its messages. Packets
//! have no secondary header, which some readers cannot take, and a 32-bit data checksum.

use std::collections::BTreeMap;

use super::header::{
    CHANNEL_WORD_BYTES, COUNTER_TICKS, HEADER_BYTES, Header, MIL_STD_1553, SETUP, TIME, data_checksum, flag,
};
use super::messages::{self, MAX_RESPONSE_NS};
use super::{setup, time};
use crate::digits::TICK_NS;
use crate::{Clock, ClockTime, Record, Stamp};

/// The standard lets a packet span at most 100 ms.
const PACKET_SPAN_NS: i64 = 100_000_000;
/// A packet is closed once it is this long.
const PACKET_BYTES: usize = 32 * 1024;
const CHECKSUM_BYTES: usize = 4;
/// The most channels that a setup record lists.
const LISTED_CHANNELS: usize = 1024;

/// A 1553 packet that can take more messages.
#[derive(Debug)]
struct Open {
    start: usize,
    channel: u16,
    stamp: Stamp,
    time_ns: i64,
    overrun: bool,
    count: u32,
}

/// Appends packets to a buffer, which has to be [sealed](Self::seal) before it is written and emptied.
#[derive(Debug, Default)]
pub struct Encoder {
    open: Option<Open>,
    /// The next sequence number of each 1553 channel so far.
    sequences: BTreeMap<u16, u8>,
    /// How many channels the last setup record listed.
    listed: Option<usize>,
    setup_sequence: u8,
    time_sequence: u8,
    /// What the last time packet was made from.
    clock: Option<Option<Clock>>,
    /// The time packets in the buffer. Their channel is chosen last, as one that no bus has.
    time_packets: Vec<(usize, Header)>,
    first_counter: Option<i64>,
    rounded: u64,
}

impl Encoder {
    /// Has the next setup record list `channel`, although no message has come from it.
    pub fn declare(&mut self, channel: u16) {
        self.sequences.entry(channel).or_default();
    }

    pub fn rounded(&self) -> u64 {
        self.rounded
    }

    pub fn message(&mut self, out: &mut Vec<u8>, given: &Record<'_>) {
        let round = |ns: i64| ns.saturating_add(TICK_NS / 2).div_euclid(TICK_NS).saturating_mul(TICK_NS);
        let response_ns = given.response_ns.map(|ns| round(ns.min(MAX_RESPONSE_NS).into()) as u16);
        let record = Record { time_ns: round(given.time_ns), response_ns, ..*given };
        self.rounded += u64::from(record.time_ns != given.time_ns || response_ns != given.response_ns);
        let time_ns = record.time_ns.saturating_add(record.stamp_delay_ns());

        if self.clock.as_ref().map(Option::as_ref) != Some(record.clock) {
            self.time_packet(out, record.clock, time_ns);
        }
        let fits = |open: &Open| {
            (open.channel, open.stamp) == (record.channel, record.stamp)
                && !record.overrun
                && (0..PACKET_SPAN_NS).contains(&time_ns.saturating_sub(open.time_ns))
                && out.len() - open.start < PACKET_BYTES
        };
        if !self.open.as_ref().is_some_and(fits) {
            self.close(out);
        }
        let open = self.open.get_or_insert_with(|| {
            let start = out.len();
            out.resize(start + HEADER_BYTES + CHANNEL_WORD_BYTES, 0);
            Open { start, channel: record.channel, stamp: record.stamp, time_ns, overrun: record.overrun, count: 0 }
        });
        open.count += 1;
        messages::emit(out, counter(time_ns), &record);
    }

    fn close(&mut self, out: &mut Vec<u8>) {
        let Some(open) = self.open.take() else {
            return;
        };
        let channel_word = messages::channel_word(open.count, open.stamp).to_le_bytes();
        out[open.start + HEADER_BYTES..][..CHANNEL_WORD_BYTES].copy_from_slice(&channel_word);
        let header = Header {
            channel: open.channel,
            sequence: advance(self.sequences.entry(open.channel).or_default()),
            flags: if open.overrun { flag::OVERFLOW } else { 0 },
            data_type: MIL_STD_1553,
            counter: counter(open.time_ns),
            ..Header::default()
        };
        complete(out, open.start, header);
    }

    fn time_packet(&mut self, out: &mut Vec<u8>, given: Option<&Clock>, time_ns: i64) {
        self.close(out);
        self.clock = Some(given.copied());
        let clock = match given {
            Some(clock) => *clock,
            // A time past the counter's range is kept as a date, as if it were Unix time.
            None if time_ns / TICK_NS >= COUNTER_TICKS => Clock::new(time_ns, ClockTime::from_unix_ns(time_ns)),
            None => {
                let time_ns = time_ns.max(0);
                Clock { time_ns, time: ClockTime::from_year_ns(time_ns), source: time::NO_SOURCE }
            }
        };
        // The step before, unless that would take the counter below zero.
        let before = clock.time_ns.saturating_sub(clock.time.ns_of_day() % time::STEP_NS);
        let clock = clock.read_at(if before < 0 && clock.time_ns >= 0 { before + time::STEP_NS } else { before });
        let start = out.len();
        out.resize(start + HEADER_BYTES, 0);
        time::emit(out, &clock);
        let sequence = advance(&mut self.time_sequence);
        let header = Header { sequence, data_type: TIME, counter: counter(clock.time_ns), ..Header::default() };
        self.first_counter.get_or_insert(header.counter);
        self.time_packets.push((start, complete(out, start, header)));
    }

    /// Makes `out` whole packets, behind a setup record if they bring new channels.
    pub fn seal(&mut self, out: &mut Vec<u8>) {
        self.close(out);
        let time_channel = (1..=u16::MAX).find(|channel| !self.sequences.contains_key(channel)).unwrap_or(0);
        for (start, header) in self.time_packets.drain(..) {
            out[start..][..HEADER_BYTES].copy_from_slice(&Header { channel: time_channel, ..header }.emit());
        }
        let count = self.sequences.len().min(LISTED_CHANNELS);
        if self.listed == Some(count) {
            return;
        }
        let buses: Vec<u16> = self.sequences.keys().copied().take(count).collect();
        let mut record = vec![0; HEADER_BYTES];
        setup::emit(&mut record, time_channel, &buses, self.listed.is_some());
        let sequence = advance(&mut self.setup_sequence);
        let counter = self.first_counter.unwrap_or(0);
        complete(&mut record, 0, Header { sequence, data_type: SETUP, counter, ..Header::default() });
        out.splice(..0, record);
        self.listed = Some(count);
    }
}

fn advance(sequence: &mut u8) -> u8 {
    std::mem::replace(sequence, sequence.wrapping_add(1))
}

fn counter(time_ns: i64) -> i64 {
    time_ns.div_euclid(TICK_NS).rem_euclid(COUNTER_TICKS)
}

/// Gives filler, checksum and header to the packet from `start` to the end of `out`.
fn complete(out: &mut Vec<u8>, start: usize, header: Header) -> Header {
    let body = start + HEADER_BYTES;
    let data_bytes = out.len() - body;
    out.resize(body + data_bytes.next_multiple_of(CHECKSUM_BYTES), 0);
    let checksum = data_checksum(0, &out[body..], CHECKSUM_BYTES);
    out.extend_from_slice(&checksum.to_le_bytes());
    let header =
        Header { packet_bytes: out.len() - start, data_bytes, flags: header.flags | flag::CHECKSUM_32, ..header };
    out[start..body].copy_from_slice(&header.emit());
    header
}
