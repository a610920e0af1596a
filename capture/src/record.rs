//! A message with everything that a recording holds of it.

use std::time::Duration;

use lib1553::{Bus, Command, Message, MessageErrors, Parts, Status, StatusFlags, WORD_TIME};

use crate::{Channels, Clock, ClockTime};

pub(crate) const WORD_NS: i64 = WORD_TIME.as_nanos() as i64;
/// A response time runs from mid-parity to mid-sync, which is this much more than the silence (4.3.3.8).
const RESPONSE_OVERLAP_NS: u16 = 2_000;

/// The instant of a message that its recorder stamped.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
pub enum Stamp {
    /// The start of the first word.
    #[default]
    Start,
    /// The end of the first word.
    CommandEnd,
    /// The end of the last word.
    End,
    /// The value that Chapter 10 reserves; taken as the start.
    Reserved,
}

/// One recorded message. It borrows its words from the reader, or from a [`Message`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record<'a> {
    /// The start of the first word on the recorder's counter, whatever instant was stamped.
    pub time_ns: i64,
    /// What ties the counter to the time of day, if anything does.
    pub clock: Option<&'a Clock>,
    /// The recorder's channel: one dual-redundant bus.
    pub channel: u16,
    /// The bus that carried it.
    pub bus: Bus,
    /// Whether the first two words are the commands of RT to RT.
    pub rt_to_rt: bool,
    /// Empty for a clean message.
    pub errors: MessageErrors,
    /// The response time before each status word; 0 where there is none or it was not measured.
    pub response_ns: [u16; 2],
    /// Whether the recorder lost messages just before this one.
    pub overrun: bool,
    /// The instant that the recorder stamped.
    pub stamp: Stamp,
    /// The reserved bits of Chapter 10's block status word.
    pub reserved: u16,
    /// Every word that was on the bus, in order. A faulty recorder may leave none.
    pub words: &'a [u16],
    /// What the recording says of its channels.
    pub(crate) channels: Option<&'a Channels>,
    /// What makes up for the counter's restarts so far.
    pub(crate) shift_ns: i64,
}

impl<'a> Record<'a> {
    /// The channel of a message that names none.
    pub const DEFAULT_CHANNEL: u16 = 1;
    /// The most words that a recording holds of one message.
    pub const MAX_WORDS: usize = u16::MAX as usize / 2;

    /// A clean message on the default channel.
    #[inline]
    #[must_use]
    pub fn new(time_ns: i64, bus: Bus, words: &'a [u16]) -> Self {
        Self {
            time_ns,
            clock: None,
            channel: Self::DEFAULT_CHANNEL,
            bus,
            rt_to_rt: false,
            errors: MessageErrors::empty(),
            response_ns: [0; 2],
            overrun: false,
            stamp: Stamp::Start,
            reserved: 0,
            words,
            channels: None,
            shift_ns: 0,
        }
    }

    /// The name that its recording gives to its channel.
    #[must_use]
    pub fn channel_name(&self) -> Option<&'a str> {
        self.channels?.name(self.channel)
    }

    /// As [`time_ns`](Self::time_ns), but counting on where the recorder's counter has restarted.
    #[inline]
    #[must_use]
    pub fn steady_ns(&self) -> i64 {
        self.time_ns.saturating_add(self.shift_ns)
    }

    /// The first word.
    #[inline]
    #[must_use]
    pub fn command(&self) -> Option<Command> {
        self.words.first().copied().map(Command::from_bits)
    }

    /// The second command of RT to RT.
    #[inline]
    #[must_use]
    pub fn transmit_command(&self) -> Option<Command> {
        if self.rt_to_rt { self.words.get(1).copied().map(Command::from_bits) } else { None }
    }

    /// The words by role.
    #[inline]
    #[must_use]
    pub fn parts(&self) -> Option<Parts<'a>> {
        Parts::split(self.words, self.rt_to_rt, self.errors)
    }

    /// The flags of its status words together. In a faulty message, a data word may stand in a status word's place.
    #[inline]
    #[must_use]
    pub fn flags(&self) -> StatusFlags {
        if self.may_have_flags() {
            self.parts().map(|parts| parts.flags()).unwrap_or_default()
        } else {
            StatusFlags::empty()
        }
    }

    /// A quick look at the one place where the status word is in most messages.
    #[inline(always)]
    pub(crate) fn may_have_flags(&self) -> bool {
        let [first, rest @ ..] = self.words else { return false };
        let is_transmit = Command::from_bits(*first).direction() == lib1553::Direction::Transmit;
        let status = if is_transmit { rest.first() } else { rest.last() };
        self.rt_to_rt | status.is_some_and(|&word| !Status::from_bits(word).flags().is_empty())
    }

    /// The time of day at its start.
    #[inline]
    #[must_use]
    pub fn clock_time(&self) -> Option<ClockTime> {
        self.clock.map(|clock| clock.at(self.time_ns))
    }

    /// How long it held the bus: its words and the silences before its status words.
    #[inline]
    #[must_use]
    pub fn duration_ns(&self) -> i64 {
        let [first, second] = self.response_ns.map(|response| response.saturating_sub(RESPONSE_OVERLAP_NS));
        self.words.len() as i64 * WORD_NS + i64::from(first) + i64::from(second)
    }

    /// How long after its start it was stamped.
    #[inline]
    pub(crate) fn stamp_delay_ns(&self) -> i64 {
        match self.stamp {
            Stamp::Start | Stamp::Reserved => 0,
            Stamp::CommandEnd => WORD_NS,
            Stamp::End => self.duration_ns(),
        }
    }

    /// As `lib1553` holds it, unless it has no words.
    ///
    /// A time before the counter's zero becomes zero. Words past [`Message::CAPACITY`] are left
    /// out and marked as a word count error.
    #[must_use]
    pub fn to_message(&self) -> Option<Message> {
        let time = Duration::from_nanos(self.time_ns.try_into().unwrap_or(0));
        let kept = self.words.get(..Message::CAPACITY).unwrap_or(self.words);
        let mut message = Message::from_words(time, self.bus, kept)?;
        message.rt_to_rt = self.rt_to_rt;
        message.errors = self.errors;
        message.response_ns = self.response_ns;
        if kept.len() < self.words.len() {
            message.errors |= MessageErrors::MESSAGE | MessageErrors::WORD_COUNT;
        }
        Some(message)
    }
}

impl<'a> From<&'a Message> for Record<'a> {
    #[inline]
    fn from(message: &'a Message) -> Self {
        let time_ns = message.time.as_nanos().try_into().unwrap_or(i64::MAX);
        Self {
            rt_to_rt: message.rt_to_rt,
            errors: message.errors,
            response_ns: message.response_ns,
            ..Self::new(time_ns, message.bus, message.words())
        }
    }
}

/// A record that owns what it borrowed.
#[derive(Debug)]
pub struct Kept {
    bare: Record<'static>,
    clock: Option<Clock>,
    channels: Option<Channels>,
    words: Vec<u16>,
}

impl Kept {
    /// RT to RT with 32 data words.
    pub const LONGEST_LEGAL: usize = 36;

    /// Copies `record`, into the memory of `spent` if there is one.
    #[must_use]
    pub fn new(record: &Record<'_>, spent: Option<Self>) -> Self {
        let mut words = spent.map_or_else(|| Vec::with_capacity(Self::LONGEST_LEGAL), |spent| spent.words);
        words.clear();
        words.shrink_to(Self::LONGEST_LEGAL);
        words.extend_from_slice(record.words);
        let Record { time_ns, channel, bus, rt_to_rt, errors, response_ns, overrun, stamp, reserved, shift_ns, .. } =
            *record;
        let blank = Record::new(time_ns, bus, &[]);
        let bare = Record { channel, rt_to_rt, errors, response_ns, overrun, stamp, reserved, shift_ns, ..blank };
        Self { bare, clock: record.clock.copied(), channels: record.channels.cloned(), words }
    }

    /// What it was made of.
    #[must_use]
    pub fn record(&self) -> Record<'_> {
        Record { clock: self.clock.as_ref(), channels: self.channels.as_ref(), words: &self.words, ..self.bare }
    }
}
