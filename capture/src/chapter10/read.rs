//! From packets to messages.

use std::collections::VecDeque;
use std::io::Read;

use super::header::{CHANNEL_WORD_BYTES, MIL_STD_1553, TIME, flag};
use super::messages::{self, INTRA_HEADER_WORDS};
use super::packets::{Packet, Packets};
use super::time::{self, Counter, StampFormat};
use crate::input::Input;
use crate::{Clock, Damage, Error, Event, Record, Stamp, Warning};

/// The 1553 packet that is being read.
#[derive(Debug, Default)]
struct Body {
    words: Vec<u16>,
    next: usize,
    offset: u64,
    channel: u16,
    announced: u32,
    found: u32,
    cut: bool,
    overrun: bool,
    stamp: Stamp,
    format: StampFormat,
    /// A stamp in `format`, and the counter at that instant.
    reference: (u64, i64),
}

impl Body {
    fn load(&mut self, packet: &Packet<'_>, time_ns: i64) {
        let Some((channel_word, rest)) = packet.body.split_first_chunk::<CHANNEL_WORD_BYTES>() else {
            return;
        };
        let mut words = std::mem::take(&mut self.words);
        words.clear();
        words.extend(rest.as_chunks().0.iter().copied().map(u16::from_le_bytes));
        let (announced, stamp) = messages::parse_channel_word(u32::from_le_bytes(*channel_word));
        let format = StampFormat::of(packet.header.flags);
        let reference = match format {
            StampFormat::Counter => packet.header.counter as u64,
            // The header's counter is that of the first message.
            _ => packet.secondary_time.or(words.first_chunk().map(messages::stamp)).unwrap_or(0),
        };
        *self = Self {
            words,
            next: 0,
            offset: packet.offset,
            channel: packet.header.channel,
            announced,
            found: 0,
            cut: packet.cut,
            overrun: self.overrun || packet.header.has(flag::OVERFLOW),
            stamp,
            format,
            reference: (reference, time_ns),
        };
    }

    /// The length of the next message, if there is one.
    ///
    /// The data length is under the header's checksum and the count is not, so the data decides.
    /// Only filler after the announced messages is not taken for more.
    #[inline]
    fn next_length(&self) -> Option<usize> {
        let rest = self.words.get(self.next..)?;
        messages::whole_length(rest).filter(|&length| self.found < self.announced || length > INTRA_HEADER_WORDS)
    }

    #[inline]
    fn take<'a>(&'a mut self, length: usize, clock: Option<&'a Clock>) -> Option<Record<'a>> {
        let (header, words) = self.words.get(self.next..self.next + length)?.split_first_chunk()?;
        self.next += length;
        self.found += 1;
        let overrun = std::mem::take(&mut self.overrun);
        let record =
            Record { clock, channel: self.channel, overrun, stamp: self.stamp, ..messages::parse(header, words) };
        let elapsed = self.format.elapsed_ns(self.reference.0, messages::stamp(header));
        Some(Record { time_ns: self.reference.1.wrapping_add(elapsed).wrapping_sub(record.stamp_delay_ns()), ..record })
    }

    fn close(&mut self) -> Option<Warning> {
        let (announced, found) = (std::mem::take(&mut self.announced), std::mem::take(&mut self.found));
        self.words.clear();
        (announced != found && !self.cut)
            .then_some(Warning { offset: self.offset, damage: Damage::MessageCount { announced, found } })
    }
}

enum Step {
    Message(usize),
    Warning(Warning),
    End,
}

#[derive(Debug)]
pub struct Reader<R> {
    packets: Packets<R>,
    warnings: VecDeque<Warning>,
    counter: Counter,
    clock: Option<Clock>,
    body: Body,
}

impl<R: Read> Reader<R> {
    pub fn new(input: Input<R>) -> Self {
        Self {
            packets: Packets::new(input),
            warnings: VecDeque::new(),
            counter: Counter::default(),
            clock: None,
            body: Body::default(),
        }
    }

    #[inline]
    pub fn read(&mut self) -> Result<Option<Event<'_>>, Error> {
        let length = match self.body.next_length().filter(|_| self.warnings.is_empty()) {
            Some(length) => length,
            None => match self.advance()? {
                Step::Message(length) => length,
                Step::Warning(warning) => return Ok(Some(Event::Warning(warning))),
                Step::End => return Ok(None),
            },
        };
        Ok(self.body.take(length, self.clock.as_ref()).map(Event::Message))
    }

    /// Reads packets until there is something to report.
    #[inline(never)]
    fn advance(&mut self) -> Result<Step, Error> {
        loop {
            if let Some(warning) = self.warnings.pop_front() {
                return Ok(Step::Warning(warning));
            }
            if let Some(length) = self.body.next_length() {
                return Ok(Step::Message(length));
            }
            if let Some(warning) = self.body.close() {
                return Ok(Step::Warning(warning));
            }
            let Some(packet) = self.packets.next(&mut self.warnings)? else {
                return Ok(self.warnings.pop_front().map_or(Step::End, Step::Warning));
            };
            match packet.header.data_type {
                MIL_STD_1553 => self.body.load(&packet, self.counter.nanoseconds(packet.header.counter)),
                TIME => match time::parse(packet.body, self.counter.nanoseconds(packet.header.counter)) {
                    Ok(clock) => self.clock = clock,
                    Err(_) if packet.cut => {}
                    Err(damage) => self.warnings.push_back(Warning { offset: packet.offset, damage }),
                },
                _ => {}
            }
        }
    }
}
