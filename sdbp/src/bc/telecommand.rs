//! The bus controller's side of TC packet delivery to one terminal (4.7.2).

use mil1553_ccsds::{PrimaryHeader, Queue};

use super::TcFailure;
use crate::faults::{Fault, Faults};
use crate::wire::{MAX_TC_OCTETS, TcDescriptor, packing};

/// Subframes from a descriptor to the reading of its confirmation, and between readings.
const CONFIRMATION_DELAY: u64 = 3;
/// Readings that must show no confirmation before the packet is sent again. They fit between two TC subframes.
const READINGS: u8 = 3;
/// Turns in a TC subframe that a packet gets: four seconds, unless more than four terminals take turns.
const TURNS: u8 = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Step {
    /// Read the confirmation that an earlier bus controller may have left, which could pass for that of our first TC.
    Probe,
    /// Wait for a TC subframe.
    Send,
    Describe,
    /// Read the confirmation, which has been missing so many times.
    Confirm(u8),
}

#[derive(Debug)]
pub(super) struct Commander {
    pub queue: Queue,
    step: Step,
    count: u8,
    in_flight: bool,
    not_before: u64,
    turns: u8,
    sendings: u8,
    /// Whether 27T has held a confirmation, so that zeros there mean a reset.
    has_confirmed: bool,
    /// The count of the last TC that was confirmed, and whether this one repeats it on purpose.
    last_count: Option<u8>,
    repeats_count: bool,
    /// TCs whose confirmation proves nothing, since the one before had left the same words.
    pub doubtful: u64,
}

/// How a TC ended.
pub(super) type Verdict = (PrimaryHeader, Result<(), TcFailure>);

impl Commander {
    pub fn new(capacity: usize) -> Self {
        Self {
            queue: Queue::new(capacity, MAX_TC_OCTETS),
            step: Step::Probe,
            count: TcDescriptor::FIRST_COUNT,
            in_flight: false,
            not_before: 0,
            turns: 0,
            sendings: 0,
            has_confirmed: false,
            last_count: None,
            repeats_count: false,
            doubtful: 0,
        }
    }

    pub fn descriptor(&self) -> Option<TcDescriptor> {
        self.queue.front().map(|packet| TcDescriptor { size: packing::size_of(packet), count: self.count })
    }

    /// Whether the oldest TC has been on the bus.
    pub fn is_under_way(&self) -> bool {
        self.sendings > 0
    }

    /// Before a TC's first sending: gives it a wrong count, if that is due.
    pub fn commit_faults(&mut self, faults: &mut Faults) {
        // The first count may come at any time, so it is no fault to repeat it.
        let Some(last) = self.last_count.filter(|&last| last != TcDescriptor::FIRST_COUNT) else { return };
        if faults.is_due(Fault::RepeatedTcCount) {
            self.count = last;
            self.repeats_count = true;
        } else if faults.is_due(Fault::SkippedTcCount) {
            self.count = TcDescriptor::count_after(self.count);
        }
    }

    /// Whether it has, or will have, a use for a command slot.
    pub fn is_busy(&self) -> bool {
        !self.queue.is_empty() && self.step != Step::Send
    }

    /// Takes the step that is due in a command slot of subframe `number`.
    pub fn next_step(&mut self, number: u64) -> Option<Step> {
        let due = self.is_busy() && !self.in_flight && number >= self.not_before;
        self.in_flight |= due;
        due.then_some(self.step)
    }

    /// Before a turn: gives up a packet that has had them all. A step that is still in flight then goes unheeded.
    pub fn expire(&mut self) -> Option<Verdict> {
        (self.turns >= TURNS).then(|| self.close(Err(TcFailure::NotConfirmed)))?
    }

    /// Uses a turn in a TC subframe. If the packet is to be sent, gives the number of earlier sendings.
    pub fn take_turn(&mut self, may_send: bool) -> Option<u8> {
        self.turns = self.turns.saturating_add(u8::from(!self.queue.is_empty()));
        if !may_send || self.queue.is_empty() || self.in_flight || self.step != Step::Send {
            return None;
        }
        self.in_flight = true;
        self.sendings += 1;
        Some(self.sendings - 1)
    }

    /// The packet's messages have run, and with them its descriptor if there was a slot for that.
    pub fn sent(&mut self, whole: bool, described: bool, number: u64) {
        self.in_flight = false;
        if whole {
            self.step = Step::Describe;
            self.described(described, number);
        }
    }

    pub fn described(&mut self, received: bool, number: u64) {
        self.in_flight = false;
        if received && self.step == Step::Describe {
            self.step = Step::Confirm(0);
            self.not_before = number + CONFIRMATION_DELAY;
        }
    }

    pub fn confirmation_read(&mut self, words: Option<[u16; 2]>, number: u64) -> Option<Verdict> {
        self.in_flight = false;
        self.not_before = number + CONFIRMATION_DELAY;
        let found = TcDescriptor::parse(words?);
        self.has_confirmed |= found.is_some();
        match self.step {
            Step::Confirm(_) if found == self.descriptor() => return self.close(Ok(())),
            Step::Confirm(missing) if missing + 1 < READINGS => self.step = Step::Confirm(missing + 1),
            // It may have been carried out before the reset, and a command must not run twice.
            Step::Confirm(_) if found.is_none() && self.has_confirmed => {
                self.has_confirmed = false;
                return self.close(Err(TcFailure::TerminalReset));
            }
            Step::Probe if found.is_some_and(|found| found.count == self.count) => {
                self.step = Step::Send;
                self.count = TcDescriptor::count_after(self.count);
            }
            _ => self.step = Step::Send,
        }
        None
    }

    fn close(&mut self, result: Result<(), TcFailure>) -> Option<Verdict> {
        self.last_count = result.is_ok().then_some(self.count);
        self.doubtful += u64::from(std::mem::take(&mut self.repeats_count) && result.is_ok());
        if self.step != Step::Probe {
            self.step = Step::Send;
            self.count = TcDescriptor::count_after(self.count);
        }
        self.turns = 0;
        self.sendings = 0;
        self.not_before = 0;
        self.queue.pop().map(|packet| (packet.header(), result))
    }
}
