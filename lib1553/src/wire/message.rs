//! A message as it was seen on the bus.

use core::fmt;
use core::time::Duration;

use super::word::write_names;
use super::{Bus, Command, Direction, Format, Status, StatusFlags};

bitflags::bitflags! {
    /// An observer's verdict on a message. The bits are those of IRIG 106 Chapter 10.
    #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
    pub struct MessageErrors: u16 {
        /// Something was wrong. This is not the message error bit of a status word.
        const MESSAGE = 0x1000;
        /// A gap, a wrong status address, or words in no legal order.
        const FORMAT = 0x0400;
        /// A terminal did not answer in time.
        const NO_RESPONSE = 0x0200;
        /// Too many or too few data words.
        const WORD_COUNT = 0x0020;
        /// A word had the wrong type of sync.
        const SYNC = 0x0010;
        /// A word had a parity, Manchester or bit-count error.
        const INVALID_WORD = 0x0008;
    }
}

impl MessageErrors {
    const NAMES: [(Self, &'static str); 6] = [
        (Self::MESSAGE, "message_error"),
        (Self::FORMAT, "format"),
        (Self::NO_RESPONSE, "no_response"),
        (Self::WORD_COUNT, "word_count"),
        (Self::SYNC, "sync"),
        (Self::INVALID_WORD, "invalid_word"),
    ];

    /// The names that logs and JSON use for the errors that are set.
    pub fn names(self) -> impl Iterator<Item = &'static str> + Clone {
        Self::NAMES.into_iter().filter(move |(error, _)| self.contains(*error)).map(|(_, name)| name)
    }
}

/// The words of a message sorted by role. Words that never came are absent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Parts<'a> {
    /// The first word; in RT to RT, the receive command.
    pub command: Command,
    /// The second command of RT to RT.
    pub transmit_command: Option<Command>,
    /// The first status word; in RT to RT, the transmitter's.
    pub status: Option<Status>,
    /// The receiver's status in RT to RT.
    pub second_status: Option<Status>,
    /// The data words, which a faulty message may have too many or too few of.
    pub data: &'a [u16],
}

impl<'a> Parts<'a> {
    /// Sorts `words`, which are in bus order. There are no parts without a word.
    ///
    /// Recordings keep no sync types, so a closing status word is told from data by position:
    /// it is the last word, if there are more words than the data and nobody failed to answer.
    #[inline]
    #[must_use]
    pub fn split(words: &'a [u16], rt_to_rt: bool, errors: MessageErrors) -> Option<Self> {
        let (&first, mut rest) = words.split_first()?;
        let command = Command::from_bits(first);
        let mut next = || rest.split_off_first().copied();
        let transmit_command = if rt_to_rt { next().map(Command::from_bits) } else { None };
        let status_leads = rt_to_rt || (command.direction() == Direction::Transmit && !command.is_broadcast());
        let leading = if status_leads { next().map(Status::from_bits) } else { None };
        let status_closes = (rt_to_rt || !status_leads)
            && !command.is_broadcast()
            && !errors.contains(MessageErrors::NO_RESPONSE)
            && rest.len() > command.data_words();
        let closing = if status_closes { rest.split_off_last().copied().map(Status::from_bits) } else { None };
        let (status, second_status) = if status_leads { (leading, closing) } else { (closing, None) };
        Some(Self { command, transmit_command, status, second_status, data: rest })
    }

    /// The flags of both status words together.
    #[inline]
    #[must_use]
    pub fn flags(&self) -> StatusFlags {
        self.status.into_iter().chain(self.second_status).map(Status::flags).collect()
    }
}

/// Every word of one message, with its time and the observer's verdict.
#[derive(Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// The start of the first word, on the clock of the card or recording.
    pub time: Duration,
    /// The bus that carried it.
    pub bus: Bus,
    /// Whether the first two words are the commands of RT to RT.
    pub rt_to_rt: bool,
    /// Empty for a clean message.
    pub errors: MessageErrors,
    /// The response time before each status word in nanoseconds, measured from mid-parity to
    /// mid-sync (4.3.3.8). It is 0 where there was no answer, or the observer cannot measure it.
    pub response_ns: [u16; 2],
    words: [u16; Self::CAPACITY],
    len: u8,
}

impl Message {
    /// The most words that it holds. The longest legal message has 36.
    pub const CAPACITY: usize = 64;

    /// A clean message that has only its first word so far.
    #[inline]
    #[must_use]
    pub fn new(time: Duration, bus: Bus, command: Command) -> Self {
        let mut words = [0; Self::CAPACITY];
        words[0] = command.bits();
        Self { time, bus, rt_to_rt: false, errors: MessageErrors::empty(), response_ns: [0; 2], words, len: 1 }
    }

    /// A clean message of `words`, if there are from 1 to [`CAPACITY`](Self::CAPACITY) of them.
    #[inline]
    #[must_use]
    pub fn from_words(time: Duration, bus: Bus, words: &[u16]) -> Option<Self> {
        let (&first, rest) = words.split_first()?;
        let mut message = Self::new(time, bus, Command::from_bits(first));
        message.append(rest).then_some(message)
    }

    /// Adds all of `words`, or none and returns false.
    #[inline]
    pub(crate) fn append(&mut self, words: &[u16]) -> bool {
        let start = usize::from(self.len);
        let Some(room) = self.words.get_mut(start..start + words.len()) else {
            return false;
        };
        room.copy_from_slice(words);
        self.len += words.len() as u8;
        true
    }

    /// Every word that was on the bus, in order.
    #[inline]
    #[must_use]
    pub fn words(&self) -> &[u16] {
        &self.words[..self.len.into()]
    }

    /// The first word.
    #[inline]
    #[must_use]
    pub fn command(&self) -> Command {
        Command::from_bits(self.words[0])
    }

    /// Its format, if the standard allows it one.
    #[must_use]
    pub fn format(&self) -> Option<Format> {
        Format::of(self.command(), self.rt_to_rt)
    }

    /// Its words by role.
    #[inline]
    #[must_use]
    pub fn parts(&self) -> Parts<'_> {
        Parts::split(self.words(), self.rt_to_rt, self.errors).expect("a message has at least one word")
    }
}

impl fmt::Display for Message {
    /// For example `0.020000 A RT 5 receive SA 1, 1 word: 2821 CAFE 2800`, and any errors.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:06} {} {}:", self.time.as_secs(), self.time.subsec_micros(), self.bus, self.command())?;
        for word in self.words() {
            write!(f, " {word:04X}")?;
        }
        write_names(f, self.errors.names())
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Message({:?} {} {:04X?}", self.time, self.bus, self.words())?;
        for name in self.rt_to_rt.then_some("rt_to_rt").into_iter().chain(self.errors.names()) {
            write!(f, " {name}")?;
        }
        f.write_str(")")
    }
}
