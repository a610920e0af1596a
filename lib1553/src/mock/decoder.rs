//! Makes messages of the words on both buses, for the mock monitor and for taps.

use std::time::Duration;

use super::medium::{Medium, Timer};
use super::word::{BusWord, CONTIGUOUS_NS, NEXT_WORD_NS, SyncPattern};
use crate::summit::GAP_MEASURE_NS;
use crate::summit::tables::Info;
use crate::{Bus, Command, Direction, Message, MessageErrors, Status};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Awaiting {
    LeadingStatus,
    Data,
    ClosingStatus,
    Nothing,
}

/// A message, with what only an observer of the sync types knows.
#[derive(Debug)]
pub(super) struct Decoded {
    pub(super) message: Message,
    /// Where the status words stand among its words.
    pub(super) status_at: [Option<usize>; 2],
    /// The errors, as the chip tells them apart.
    pub(super) complaints: Info,
    /// False also for address 31, to a chip that knows no broadcasts.
    pub(super) is_broadcast: bool,
    pub(super) has_valid_command: bool,
    /// When its last word so far ended.
    pub(super) end: u64,
    awaiting: Awaiting,
    data_due: usize,
    /// A status word said that no data may come, and none has yet.
    withholds_data: bool,
    deadline: u64,
}

impl Decoded {
    fn begin(word: &BusWord, knows_broadcasts: bool) -> Self {
        let command = Command::from_bits(word.value);
        let mut decoded = Self {
            message: Message::new(Duration::from_nanos(word.start_ns), word.bus, command),
            status_at: [None; 2],
            complaints: Info::empty(),
            is_broadcast: knows_broadcasts && command.is_broadcast(),
            has_valid_command: word.is_valid(SyncPattern::COMMAND),
            awaiting: Awaiting::Nothing,
            data_due: command.data_words(),
            withholds_data: false,
            end: word.end_ns(),
            deadline: 0,
        };
        decoded.check(word, SyncPattern::COMMAND);
        decoded.awaiting = match command.direction() {
            Direction::Receive => decoded.data_or_after(),
            Direction::Transmit if decoded.is_broadcast => Awaiting::Nothing,
            Direction::Transmit => Awaiting::LeadingStatus,
        };
        // A stray data word must not take the next command for its status.
        if word.sync != SyncPattern::COMMAND {
            decoded.awaiting = Awaiting::Nothing;
        }
        decoded
    }

    fn flag(&mut self, error: MessageErrors, complaint: Info) {
        self.message.errors |= error | MessageErrors::MESSAGE;
        self.complaints |= complaint | Info::ERROR;
    }

    #[inline]
    fn check(&mut self, word: &BusWord, sync: SyncPattern) {
        if word.defect.is_some() {
            self.flag(MessageErrors::INVALID_WORD, word.complaint());
        }
        if word.sync != sync {
            self.flag(MessageErrors::SYNC, Info::MANCHESTER);
        }
    }

    fn status_closes(&self) -> bool {
        self.message.command().direction() == Direction::Receive && !self.is_broadcast
    }

    #[inline]
    fn data_or_after(&self) -> Awaiting {
        match self.data_due {
            0 if self.status_closes() => Awaiting::ClosingStatus,
            0 => Awaiting::Nothing,
            _ => Awaiting::Data,
        }
    }

    /// Adds `word`, unless it opens another message.
    #[inline]
    fn take(&mut self, word: &BusWord) -> bool {
        let place = self.message.words().len();
        let contiguous = word.follows(self.end);
        let has_command_sync = word.sync == SyncPattern::COMMAND;
        match self.awaiting {
            _ if place == Message::CAPACITY => return false,
            Awaiting::Nothing if !contiguous => return false,
            Awaiting::Data if has_command_sync && !contiguous => return false,
            Awaiting::Data if has_command_sync && place == 1 && self.opens_rt_to_rt(word) => {
                self.check(word, SyncPattern::COMMAND);
                self.message.rt_to_rt = true;
                self.awaiting = Awaiting::LeadingStatus;
            }
            Awaiting::Data => {
                self.check(word, SyncPattern::DATA);
                if !contiguous {
                    self.flag(MessageErrors::FORMAT, Info::empty());
                }
                self.withholds_data = false;
                self.data_due -= 1;
                self.awaiting = self.data_or_after();
            }
            Awaiting::LeadingStatus | Awaiting::ClosingStatus if has_command_sync || !contiguous => {
                self.take_status(word, place)
            }
            _ => self.flag(MessageErrors::WORD_COUNT, Info::OVERRUN),
        }
        self.end = word.end_ns();
        self.message.append(&[word.value])
    }

    fn opens_rt_to_rt(&self, word: &BusWord) -> bool {
        self.message.command().subaddress().is_some()
            && Command::from_bits(word.value).direction() == Direction::Transmit
    }

    fn take_status(&mut self, word: &BusWord, place: usize) {
        self.check(word, SyncPattern::COMMAND);
        let leading = self.awaiting == Awaiting::LeadingStatus;
        let command = Command::from_bits(self.message.words()[usize::from(leading && self.message.rt_to_rt)]);
        let status = Status::from_bits(word.value);
        if word.defect.is_none() && status.address() != command.destination() {
            self.flag(MessageErrors::FORMAT, Info::empty());
        }
        let which = usize::from(self.status_at[0].is_some());
        self.status_at[which] = Some(place);
        let response = word.start_ns.saturating_sub(self.end) + GAP_MEASURE_NS;
        self.message.response_ns[which] = response.try_into().unwrap_or(u16::MAX);
        self.withholds_data = status.withholds_data(command);
        self.awaiting = if leading { self.data_or_after() } else { Awaiting::Nothing };
    }

    /// Names what is still missing.
    fn close(&mut self) {
        if self.awaiting == Awaiting::Data && !self.withholds_data {
            self.flag(MessageErrors::WORD_COUNT, Info::TIMEOUT);
        }
        let unanswered = match self.awaiting {
            Awaiting::LeadingStatus | Awaiting::ClosingStatus => true,
            Awaiting::Data => self.status_closes(),
            Awaiting::Nothing => false,
        };
        if unanswered {
            self.flag(MessageErrors::NO_RESPONSE, Info::TIMEOUT);
        }
    }
}

#[derive(Debug)]
pub(super) struct Decoder {
    node: usize,
    timeout_ns: u64,
    knows_broadcasts: bool,
    open: [Option<Decoded>; 2],
}

impl Decoder {
    pub(super) fn new(node: usize, timeout_ns: u64, knows_broadcasts: bool) -> Self {
        Self { node, timeout_ns, knows_broadcasts, open: [None, None] }
    }

    /// The message under way on `bus`.
    pub(super) fn open_on(&self, bus: Bus) -> Option<&Decoded> {
        self.open[bus as usize].as_ref()
    }

    pub(super) fn in_message(&self) -> bool {
        self.open.iter().any(Option::is_some)
    }

    #[inline]
    pub(super) fn on_word(&mut self, word: &BusWord, medium: &mut Medium, emit: impl FnOnce(&Decoded, &mut Medium)) {
        let open = &mut self.open[word.bus as usize];
        if !open.as_mut().is_some_and(|decoded| decoded.take(word)) {
            if let Some(ended) = open {
                ended.close();
                emit(ended, medium);
            }
            *open = Some(Decoded::begin(word, self.knows_broadcasts));
        }
        if let Some(decoded) = open {
            decoded.deadline = medium.now
                + match decoded.awaiting {
                    Awaiting::Data => NEXT_WORD_NS,
                    Awaiting::Nothing => CONTIGUOUS_NS,
                    _ => self.timeout_ns,
                };
        }
        self.rearm(medium);
    }

    /// How many more data words on `bus` it would only store.
    #[inline]
    pub(super) fn plain_words_ahead(&self, bus: Bus) -> usize {
        match (&self.open[bus as usize], &self.open[bus.other() as usize]) {
            (Some(decoded), None) if decoded.awaiting == Awaiting::Data && !decoded.withholds_data => {
                (decoded.data_due - 1).min(Message::CAPACITY - decoded.message.words().len())
            }
            _ => 0,
        }
    }

    /// Takes data words, no more than `plain_words_ahead`, that have just ended.
    #[inline]
    pub(super) fn on_run(&mut self, words: &[u16], bus: Bus, medium: &mut Medium) {
        if let Some(decoded) = &mut self.open[bus as usize] {
            decoded.message.append(words);
            decoded.data_due -= words.len();
            decoded.end = medium.now;
            decoded.deadline = medium.now + NEXT_WORD_NS;
        }
        self.rearm(medium);
    }

    pub(super) fn on_timer(&mut self, medium: &mut Medium, mut emit: impl FnMut(&Decoded, &mut Medium)) {
        for (bus, open) in Bus::BOTH.into_iter().zip(&mut self.open) {
            let Some(decoded) = open.as_mut().filter(|decoded| decoded.deadline <= medium.now) else {
                continue;
            };
            if medium.carrier(bus).is_some_and(|start| start < medium.now) {
                decoded.deadline = medium.now + NEXT_WORD_NS;
            } else {
                decoded.close();
                emit(decoded, medium);
                *open = None;
            }
        }
        self.rearm(medium);
    }

    #[inline]
    fn rearm(&self, medium: &mut Medium) {
        if let Some(deadline) = self.open.iter().flatten().map(|decoded| decoded.deadline).min() {
            medium.arm(self.node, Timer::Decoder, deadline);
        }
    }
}
