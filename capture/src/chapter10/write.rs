//! From messages to packets.
//!
//! A packet ends where the channel changes, so a file keeps the order of its messages. Packets
//! have no secondary header, which some readers cannot take, and a 32-bit data checksum.

use super::header::{
    CHANNEL_WORD_BYTES, COUNTER_TICKS, HEADER_BYTES, Header, MIL_STD_1553, SETUP, TIME, data_checksum, flag,
};
use super::messages::{self, MAX_RESPONSE_NS};
use super::numbering::Numbering;
use super::ticker::Ticker;
use super::{setup, time};
use crate::digits::TICK_NS;
use crate::{Channels, Clock, Record, Stamp};

/// The standard lets a packet span at most 100 ms.
const PACKET_SPAN_NS: i64 = 100_000_000;
/// A packet is closed once it is this long.
const PACKET_BYTES: usize = 32 * 1024;
const CHECKSUM_BYTES: usize = 4;

/// A 1553 packet that can take more messages.
#[derive(Debug)]
struct Open {
    start: usize,
    /// The channel of its messages, and the number of that in the file.
    channel: u16,
    number: u16,
    stamp: Stamp,
    time_ns: i64,
    overrun: bool,
    count: u32,
}

/// Appends packets to a buffer, which has to be [sealed](Self::seal) before it is written and emptied.
#[derive(Debug, Default)]
pub struct Encoder {
    open: Option<Open>,
    numbering: Numbering,
    /// What the last setup record listed.
    listed: Option<Channels>,
    setup_records: u64,
    ticker: Ticker,
    time_packets: TimePackets,
    rounded: u64,
}

/// The time packets in the buffer. Their channel is chosen as late as can be, as one that no bus has.
#[derive(Debug, Default)]
struct TimePackets {
    places: Vec<(usize, Header)>,
    sequence: u8,
    first_counter: Option<i64>,
}

impl TimePackets {
    fn add(&mut self, out: &mut Vec<u8>, clock: &Clock) {
        let start = out.len();
        out.resize(start + HEADER_BYTES, 0);
        time::emit(out, clock);
        let sequence = advance(&mut self.sequence);
        let header = Header { sequence, data_type: TIME, counter: counter(clock.time_ns), ..Header::default() };
        self.first_counter.get_or_insert(header.counter);
        self.places.push((start, complete(out, start, header)));
    }
}

impl Encoder {
    /// Has the next setup record list `channel`, although no message has come from it.
    pub fn declare(&mut self, channel: u16, name: Option<&str>) {
        self.numbering.declare(channel, name);
    }

    pub fn moved_channels(&self) -> Vec<(u16, u16)> {
        self.numbering.moved()
    }

    pub fn has_late_channels(&self) -> bool {
        self.setup_records > 1 || self.listed.as_ref().is_some_and(|listed| !listed.is_copy_of(&self.numbering.listed))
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

        self.keep_time(out, record.clock, time_ns);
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
            let Record { channel, stamp, overrun, .. } = record;
            Open { start, channel, number: self.numbering.of(&record), stamp, time_ns, overrun, count: 0 }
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
            channel: open.number,
            sequence: advance(self.numbering.sequence(open.number)),
            flags: if open.overrun { flag::OVERFLOW } else { 0 },
            data_type: MIL_STD_1553,
            counter: counter(open.time_ns),
            ..Header::default()
        };
        complete(out, open.start, header);
    }

    /// Adds the time packets that are due by `time_ns`.
    #[inline]
    pub fn keep_time(&mut self, out: &mut Vec<u8>, clock: Option<&Clock>, time_ns: i64) {
        if self.ticker.is_due(clock, time_ns) {
            self.close(out);
            self.ticker.advance(clock, time_ns, &mut |clock| self.time_packets.add(out, clock));
        }
    }

    /// Makes `out` whole packets, behind a setup record if they bring new channels.
    pub fn seal(&mut self, out: &mut Vec<u8>, is_last: bool) {
        self.close(out);
        if is_last {
            self.ticker.finish(&mut |clock| self.time_packets.add(out, clock));
        } else if !self.ticker.has_started() {
            // The first setup record waits for the first message, which may bring a list of the buses.
            return;
        }
        let time_channel = self.numbering.time_channel(is_last);
        for (start, header) in self.time_packets.places.drain(..) {
            out[start..][..HEADER_BYTES].copy_from_slice(&Header { channel: time_channel, ..header }.emit());
        }
        if self.listed.as_ref().is_some_and(|listed| listed.is_copy_of(&self.numbering.listed)) {
            return;
        }
        let mut record = vec![0; HEADER_BYTES];
        setup::emit(&mut record, time_channel, &self.numbering.listed, self.listed.is_some());
        let (sequence, counter) = (self.setup_records as u8, self.time_packets.first_counter.unwrap_or(0));
        complete(&mut record, 0, Header { sequence, data_type: SETUP, counter, ..Header::default() });
        out.splice(..0, record);
        self.listed = Some(self.numbering.listed.clone());
        self.setup_records += 1;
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
