//! What the bus controller keeps of one terminal.

use lib1553::bc::{Outcome, TransferError};
use mil1553_transport::Notices;

use super::acquisition::Acquisition;
use super::distribution::Distribution;
use super::{Notice, ProtocolError};
use crate::blocks::Inbox;
use crate::faults::Faults;
use crate::profile::Terminal;
use crate::wire::Monitoring;

/// A terminal is dead from so many unanswered messages in a row.
const DEAD_AFTER: u32 = 8;

/// What the two directions of a link work with.
pub struct Context<'a> {
    pub terminal: &'a Terminal,
    /// Those of a second.
    pub frames: u64,
    pub inbox: &'a mut Inbox,
    pub notices: &'a mut Notices<Notice>,
    pub faults: &'a mut Faults,
    pub protocol_errors: &'a mut u64,
}

impl Context<'_> {
    pub fn complain(&mut self, error: ProtocolError) {
        *self.protocol_errors += 1;
        self.notices.push(Notice::ProtocolError(self.terminal.rt, error));
    }
}

/// The two words that a message has read.
pub fn pair(outcome: &Outcome) -> Option<[u16; 2]> {
    outcome.accepted().ok()?.data.first_chunk().copied()
}

#[derive(Debug)]
pub struct Link {
    pub acquisition: Acquisition,
    pub distribution: Distribution,
    /// The words of each Set Data of type I.
    pub fixed: Vec<Vec<u16>>,
    pub monitoring: Option<Monitoring>,
    pub is_polled: bool,
    pub bus_errors: u64,
    unanswered: u32,
    is_busy: bool,
}

fn fixed_words(terminal: &Terminal) -> Vec<Vec<u16>> {
    terminal.fixed.iter().map(|fixed| fixed.data.clone()).collect()
}

impl Link {
    pub fn new(terminal: &Terminal) -> Self {
        Self {
            acquisition: Acquisition::new(terminal),
            distribution: Distribution::new(terminal),
            fixed: fixed_words(terminal),
            monitoring: None,
            is_polled: true,
            bus_errors: 0,
            unanswered: 0,
            is_busy: false,
        }
    }

    /// Takes the sets and gets of another profile.
    pub fn take_fixed(&mut self, terminal: &Terminal) {
        self.fixed = fixed_words(terminal);
    }

    pub fn is_dead(&self) -> bool {
        self.unanswered >= DEAD_AFTER
    }

    /// Takes note of how the terminal has answered a message.
    pub fn observe(&mut self, terminal: &Terminal, outcome: &Outcome, notices: &mut Notices<Notice>) {
        let (was_dead, failure) = (self.is_dead(), outcome.failure());
        self.bus_errors += u64::from(failure.is_some_and(|cause| cause != TransferError::Unknown));
        match failure {
            Some(TransferError::Unknown) => return,
            Some(TransferError::NoResponse) => self.unanswered = self.unanswered.saturating_add(1),
            _ => self.unanswered = 0,
        }
        match (was_dead, self.is_dead()) {
            (false, true) => notices.push(Notice::TerminalDead(terminal.rt)),
            (true, false) => notices.push(Notice::TerminalBack(terminal.rt)),
            _ => {}
        }
        let is_busy = matches!(failure, Some(TransferError::Busy(_)));
        if !std::mem::replace(&mut self.is_busy, is_busy) && is_busy {
            notices.push(Notice::Busy(terminal.rt));
        }
    }
}
