//! From packets to messages.

use std::collections::VecDeque;
use std::io::Read;
use std::ops::ControlFlow;

use super::header::{CHANNEL_WORD_BYTES, MIL_STD_1553, TIME, flag};
use super::messages;
use super::packets::{Packet, Packets};
use super::time::{self, Counter, StampFormat};
use crate::input::Input;
use crate::{Clock, Damage, Error, Event, Pause, Record, Stamp, Warning};

/// What a packet says of all its messages.
#[derive(Debug, Clone, Copy, Default)]
struct Common {
    channel: u16,
    announced: u32,
    stamp: Stamp,
    format: StampFormat,
    /// A stamp in `format`, and the counter at that instant.
    reference: (u64, i64),
}

/// How far a packet has been read.
#[derive(Debug, Clone, Copy, Default)]
struct Position {
    next: usize,
    found: u32,
    overrun: bool,
}

impl Common {
    /// The message at `position`, if there is one, and the position after it.
    ///
    /// The data length is under the header's checksum and the count is not, so the data decides.
    /// Only filler after the announced messages is not taken for more.
    #[inline(always)]
    fn message<'a>(
        &self,
        body: &'a [u16],
        position: Position,
        clock: Option<&'a Clock>,
    ) -> Option<(Record<'a>, Position)> {
        let (header, words) = messages::split(body.get(position.next..)?)?;
        if words.is_empty() && position.found >= self.announced {
            return None;
        }
        let Position { next, found, overrun } = position;
        let mut record =
            Record { clock, channel: self.channel, overrun, stamp: self.stamp, ..messages::parse(header, words) };
        let elapsed = self.format.elapsed_ns(self.reference.0, messages::stamp(header));
        record.time_ns = self.reference.1.wrapping_add(elapsed).wrapping_sub(record.stamp_delay_ns());
        Some((record, Position { next: next + header.len() + words.len(), found: found + 1, overrun: false }))
    }

    #[inline(always)]
    fn each_message<B>(
        self,
        body: &[u16],
        position: &mut Position,
        clock: Option<&Clock>,
        each: &mut impl FnMut(&Record<'_>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        // A copy, so that it can stay in registers.
        let (mut at, mut flow) = (*position, ControlFlow::Continue(()));
        while flow.is_continue()
            && let Some((record, after)) = self.message(body, at, clock)
        {
            at = after;
            flow = each(&record);
        }
        *position = at;
        flow
    }
}

/// The 1553 packet that is being read.
#[derive(Debug, Default)]
struct Body {
    words: Vec<u16>,
    offset: u64,
    cut: bool,
    common: Common,
    position: Position,
}

impl Body {
    fn load(&mut self, packet: &Packet<'_>, time_ns: i64) {
        let Some((channel_word, rest)) = packet.body.split_first_chunk::<CHANNEL_WORD_BYTES>() else {
            return;
        };
        self.words.extend(rest.as_chunks().0.iter().copied().map(u16::from_le_bytes));
        let (announced, stamp) = messages::parse_channel_word(u32::from_le_bytes(*channel_word));
        let format = StampFormat::of(packet.header.flags);
        let reference = match format {
            StampFormat::Counter => packet.header.counter as u64,
            // The header's counter is that of the first message.
            _ => packet.secondary_time.or(self.words.first_chunk().map(messages::stamp)).unwrap_or(0),
        };
        self.offset = packet.offset;
        self.cut = packet.cut;
        self.common =
            Common { channel: packet.header.channel, announced, stamp, format, reference: (reference, time_ns) };
        self.position.overrun |= packet.header.has(flag::OVERFLOW);
    }

    fn has_more(&self) -> bool {
        self.common.message(&self.words, self.position, None).is_some()
    }

    fn close(&mut self) -> Option<Warning> {
        let (announced, found) = (std::mem::take(&mut self.common.announced), self.position.found);
        self.words.clear();
        self.position = Position { next: 0, found: 0, ..self.position };
        (announced != found && !self.cut)
            .then_some(Warning { offset: self.offset, damage: Damage::MessageCount { announced, found } })
    }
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

    pub fn read(&mut self) -> Result<Option<Event<'_>>, Error> {
        if let Some(warning) = self.advance()? {
            return Ok(Some(Event::Warning(warning)));
        }
        let Body { words, common, position, .. } = &mut self.body;
        Ok(common.message(words, *position, self.clock.as_ref()).map(|(record, after)| {
            *position = after;
            Event::Message(record)
        }))
    }

    /// Hands over messages until a warning, the end, or a break.
    #[inline]
    pub fn run<B>(&mut self, mut each: impl FnMut(&Record<'_>) -> ControlFlow<B>) -> Result<Pause<B>, Error> {
        loop {
            if let Some(warning) = self.advance()? {
                return Ok(Pause::Warning(warning));
            }
            let (words, common, clock) = (&self.body.words[..], self.body.common, self.clock.as_ref());
            if words.is_empty() {
                return Ok(Pause::End);
            }
            // Nearly every packet is stamped in one way, which gets a loop of its own without the others' cases.
            let usual = Common { stamp: Stamp::Start, format: StampFormat::Counter, ..common };
            let flow = if (common.stamp, common.format) == (usual.stamp, usual.format) {
                usual.each_message(words, &mut self.body.position, clock, &mut each)
            } else {
                common.each_message(words, &mut self.body.position, clock, &mut each)
            };
            if let ControlFlow::Break(value) = flow {
                return Ok(Pause::Break(value));
            }
        }
    }

    /// Reads packets until a message or a warning is next. At the end it leaves the body empty.
    #[inline(never)]
    fn advance(&mut self) -> Result<Option<Warning>, Error> {
        while self.warnings.is_empty() && !self.body.has_more() {
            if let Some(warning) = self.body.close() {
                return Ok(Some(warning));
            }
            let Some(packet) = self.packets.next(&mut self.warnings)? else {
                break;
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
        Ok(self.warnings.pop_front())
    }
}
