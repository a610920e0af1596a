//! The messages of one 1553 packet.

use std::ops::ControlFlow;

use super::header::{CHANNEL_WORD_BYTES, flag};
use super::messages::{self, INTRA_HEADER_WORDS};
use super::odd;
use super::packets::Packet;
use super::time::StampFormat;
use crate::record::{Kept, WORD_NS};
use crate::{Channels, Clock, Damage, Record, Stamp, Warning};

const LONGEST_MESSAGE_NS: i64 = Kept::LONGEST_LEGAL as i64 * WORD_NS;

/// What the recording says of all the messages of a packet.
#[derive(Debug, Clone, Copy, Default)]
pub struct Context<'a> {
    pub clock: Option<&'a Clock>,
    pub channels: Option<&'a Channels>,
    pub shift_ns: i64,
}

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
    /// The time of the last message.
    time_ns: i64,
}

impl Common {
    /// The message at `position`, if there is one, and the position after it.
    ///
    /// The data length is under the header's checksum and the count is not, so the data decides.
    /// Only filler after the announced messages is not taken for more.
    #[inline(always)]
    fn message<'a>(&self, body: &'a [u16], position: Position, context: Context<'a>) -> Option<(Record<'a>, Position)> {
        let (header, words) = messages::split(body.get(position.next..)?)?;
        if words.is_empty() && position.found >= self.announced {
            return None;
        }
        let (Position { next, found, overrun, .. }, Context { clock, channels, shift_ns }) = (position, context);
        let (channel, stamp) = (self.channel, self.stamp);
        let mut record =
            Record { clock, channels, shift_ns, channel, overrun, stamp, ..messages::parse(header, words) };
        let elapsed = self.format.elapsed_ns(self.reference.0, messages::stamp(header));
        record.time_ns = self.reference.1.wrapping_add(elapsed).wrapping_sub(record.stamp_delay_ns());
        let next = next + header.len() + words.len();
        Some((record, Position { next, found: found + 1, overrun: false, time_ns: record.time_ns }))
    }

    #[inline(always)]
    fn each_message<B>(
        self,
        body: &[u16],
        position: &mut Position,
        context: Context<'_>,
        each: &mut impl FnMut(&Record<'_>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        // A copy, so that it can stay in registers.
        let (mut at, mut flow) = (*position, ControlFlow::Continue(()));
        while flow.is_continue()
            && let Some((record, after)) = self.message(body, at, context)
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
pub struct Body {
    words: Vec<u16>,
    /// The last byte of an odd number.
    spare: Option<u8>,
    offset: u64,
    cut: bool,
    common: Common,
    position: Position,
}

impl Body {
    /// Takes a packet whose counter stood at `time_ns`, and gives the time of its first message.
    pub fn load(&mut self, packet: &Packet<'_>, time_ns: i64, follows_loss: bool) -> Option<i64> {
        let (channel_word, rest) = packet.body.split_first_chunk::<CHANNEL_WORD_BYTES>()?;
        let (words, spare) = rest.as_chunks();
        self.words.extend(words.iter().copied().map(u16::from_le_bytes));
        self.spare = spare.first().copied();
        let (announced, stamp) = messages::parse_channel_word(u32::from_le_bytes(*channel_word));
        let format = StampFormat::of(packet.header.flags);
        let first_stamp = self.words.first_chunk().map(messages::stamp);
        let reference = match format {
            StampFormat::Counter => packet.header.counter as u64,
            // The header's counter is that of the first message.
            _ => packet.secondary_time.or(first_stamp).unwrap_or(0),
        };
        self.offset = packet.offset;
        self.cut = packet.cut;
        self.common =
            Common { channel: packet.header.channel, announced, stamp, format, reference: (reference, time_ns) };
        self.position.overrun |= follows_loss || packet.header.has(flag::OVERFLOW);
        Some(time_ns.wrapping_add(format.elapsed_ns(reference, first_stamp?)))
    }

    pub fn has_more(&self) -> bool {
        self.common.message(&self.words, self.position, Context::default()).is_some()
    }

    /// A time by which the last message that was taken from this packet was over.
    pub fn end_ns(&self) -> Option<i64> {
        (self.position.found > 0).then_some(self.position.time_ns.saturating_add(LONGEST_MESSAGE_NS))
    }

    pub fn next<'a>(&'a mut self, context: Context<'a>) -> Option<Record<'a>> {
        let (record, after) = self.common.message(&self.words, self.position, context)?;
        self.position = after;
        Some(record)
    }

    /// Hands over the rest of the messages, unless `each` breaks off.
    #[inline(always)]
    pub fn each<B>(
        &mut self,
        context: Context<'_>,
        each: &mut impl FnMut(&Record<'_>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        // Nearly every packet is stamped in one way, which gets a loop of its own without the others' cases.
        let (common, usual) =
            (self.common, Common { stamp: Stamp::Start, format: StampFormat::Counter, ..self.common });
        if (common.stamp, common.format) == (usual.stamp, usual.format) {
            usual.each_message(&self.words, &mut self.position, context, each)
        } else {
            common.each_message(&self.words, &mut self.position, context, each)
        }
    }

    /// Once it has no more: empties it, or else gets past the odd length that is in the way.
    pub fn close(&mut self) -> Option<Warning> {
        let damage = self.realign().or_else(|| {
            let (announced, found) = (std::mem::take(&mut self.common.announced), self.position.found);
            self.words.clear();
            self.position = Position { next: 0, found: 0, ..self.position };
            (announced != found && !self.cut).then_some(Damage::MessageCount { announced, found })
        });
        damage.map(|damage| Warning { offset: self.offset, damage })
    }

    fn realign(&mut self) -> Option<Damage> {
        let left = self.common.announced.checked_sub(self.position.found).filter(|&left| left > 0)?;
        let rest = self.words.get(self.position.next..)?;
        let [.., bytes] = *rest.first_chunk::<INTRA_HEADER_WORDS>().filter(|[.., bytes]| bytes % 2 != 0)?;
        let rest: Vec<u8> = rest.iter().flat_map(|word| word.to_le_bytes()).chain(self.spare).collect();
        self.words = odd::realign(&rest, left as usize);
        self.position.next = 0;
        Some(Damage::OddLength { message: self.position.found + 1, bytes })
    }
}
