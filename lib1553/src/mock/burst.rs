//! The words that one card sends in one go.

use mil1553_driver::Ram;

use super::FaultKind;
use super::word::{BusWord, Defect, SyncPattern};
use crate::summit::{GAP_MEASURE_NS, WORD_NS, nanos};
use crate::{Bus, Command, Status};

/// The silence before a terminal's status word: 6 us as measured.
pub(super) const RESPONSE_NS: u64 = 4_000;
/// The fail-safe timer stops a transmitter between 660 and 800 us (4.4.1.3).
const FAIL_SAFE_WORDS: usize = (740_000 / WORD_NS) as usize;
/// How many words of one burst can each have a fault of their own.
const MAX_MARKS: usize = 4;

/// Where a burst's data words come from.
#[derive(Debug, Clone, Copy)]
pub(super) enum Payload {
    /// Fetched word by word as they are sent, so a host that writes there tears the message.
    Ram(u16),
    Word(u16),
}

#[derive(Debug, Clone, Copy)]
enum Mark {
    Defect(Defect),
    OtherSync,
    Gap(u64),
}

/// What a transmitter does next.
#[derive(Debug)]
pub(super) enum Step {
    Send(BusWord),
    WaitUntil(u64),
    End,
}

#[derive(Debug, Clone)]
pub(super) struct Burst {
    bus: Bus,
    next_start: u64,
    /// The commands that faults are matched against.
    commands: [Option<Command>; 2],
    /// The command or status words that come first.
    head: [u16; 2],
    head_len: usize,
    payload: Payload,
    len: usize,
    sent: usize,
    /// The place of its first word in the whole message; 0 for the bus controller.
    place: usize,
    marks: [(u8, Mark); MAX_MARKS],
    mark_count: usize,
}

impl Burst {
    #[inline]
    pub(super) fn command(now: u64, bus: Bus, first: Command, second: Option<Command>) -> Self {
        let head_len = 1 + usize::from(second.is_some());
        Self {
            bus,
            next_start: now,
            commands: [Some(first), second],
            head: [first.bits(), second.map_or(0, Command::bits)],
            head_len,
            payload: Payload::Word(0),
            len: head_len,
            sent: 0,
            place: 0,
            marks: [(0, Mark::OtherSync); MAX_MARKS],
            mark_count: 0,
        }
    }

    /// The answer to `command`, whose last word ended at `end` and was the message's `place`-th.
    #[inline]
    pub(super) fn response(end: u64, bus: Bus, command: Command, status: Status, place: usize) -> Self {
        Self { head: [status.bits(), 0], place, ..Self::command(end + RESPONSE_NS, bus, command, None) }
    }

    #[inline]
    pub(super) fn with_data(self, payload: Payload, words: usize) -> Self {
        Self { payload, len: self.head_len + words, ..self }
    }

    pub(super) fn bus(&self) -> Bus {
        self.bus
    }

    pub(super) fn next_start(&self) -> u64 {
        self.next_start
    }

    pub(super) fn commands(&self) -> impl Iterator<Item = Command> + use<> {
        self.commands.into_iter().flatten()
    }

    /// Applies `fault`, if it concerns this part of the message.
    pub(super) fn distort(&mut self, fault: FaultKind) -> bool {
        let is_response = self.place > 0 && self.len > 0;
        match fault {
            FaultKind::Parity { word } => return self.mark(word, Mark::Defect(Defect::Parity)),
            FaultKind::Sync { word } => return self.mark(word, Mark::OtherSync),
            FaultKind::Manchester { word } => {
                return self.mark(word, Mark::Defect(Defect::Manchester { bit: 0, high: true }));
            }
            FaultKind::BitCount { word, bits } => {
                return bits != 0 && self.mark(word, Mark::Defect(Defect::BitCount(bits)));
            }
            FaultKind::Gap { word, silence } => return self.mark(word, Mark::Gap(nanos(silence))),
            FaultKind::WordCount(more) if self.len > self.head_len => {
                self.len = self.len.saturating_add_signed(more.into()).max(self.head_len);
            }
            FaultKind::LateResponse(time) if is_response => {
                let end = self.next_start.saturating_sub(RESPONSE_NS);
                self.next_start = end.saturating_add(nanos(time).saturating_sub(GAP_MEASURE_NS));
            }
            FaultKind::NoResponse if is_response => self.len = 0,
            FaultKind::StatusAddress(address) if is_response => {
                self.head[0] = Status::new(address, Status::from_bits(self.head[0]).flags()).bits();
            }
            FaultKind::EndlessTransmission if is_response => self.len = FAIL_SAFE_WORDS,
            _ => return false,
        }
        true
    }

    fn mark(&mut self, word: u8, mark: Mark) -> bool {
        let ours = usize::from(word).checked_sub(self.place).filter(|&index| index < self.len);
        let Some((index, free)) = ours.zip(self.marks.get_mut(self.mark_count)) else {
            return false;
        };
        *free = (index as u8, mark);
        self.mark_count += 1;
        true
    }

    /// A word that this gives counts as sent.
    #[inline]
    pub(super) fn next_step(&mut self, ram: &Ram, now: u64) -> Step {
        if self.sent >= self.len {
            return Step::End;
        }
        let (sync, value) = match (self.sent.checked_sub(self.head_len), self.payload) {
            (None, _) => (SyncPattern::COMMAND, self.head[self.sent % 2]),
            (Some(index), Payload::Ram(address)) => (SyncPattern::DATA, ram.load(address.wrapping_add(index as u16))),
            (Some(_), Payload::Word(value)) => (SyncPattern::DATA, value),
        };
        let mut word = BusWord { start_ns: 0, bus: self.bus, sync, value, defect: None };
        if self.mark_count > 0 {
            self.apply_marks(&mut word, now);
        }
        if self.next_start > now {
            return Step::WaitUntil(self.next_start);
        }
        self.sent += 1;
        Step::Send(word)
    }

    /// Fetches as many of its next data words as fit and are plain, and counts them as sent.
    #[inline]
    pub(super) fn send_run(&mut self, ram: &Ram, words: &mut [u16]) -> usize {
        let (Payload::Ram(address), Some(index), 0) =
            (self.payload, self.sent.checked_sub(self.head_len), self.mark_count)
        else {
            return 0;
        };
        let count = words.len().min(self.len - self.sent);
        ram.read(address.wrapping_add(index as u16), &mut words[..count]);
        self.sent += count;
        count
    }

    #[cold]
    fn apply_marks(&mut self, word: &mut BusWord, now: u64) {
        for (_, mark) in self.marks[..self.mark_count].iter_mut().filter(|(index, _)| usize::from(*index) == self.sent)
        {
            match mark {
                Mark::Defect(defect) => word.defect = Some(*defect),
                Mark::OtherSync => word.sync = SyncPattern::from_half_bits(!word.sync.half_bits()),
                Mark::Gap(silence) => {
                    self.next_start = self.next_start.max(now).saturating_add(std::mem::take(silence))
                }
            }
        }
    }
}
