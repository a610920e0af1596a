//! Packing messages into frames that the card runs on time.
//!
//! The card starts a message at any microsecond, provided that the bus is sure to be free at the
//! tick before it. Otherwise the message follows the last one at once or waits for the next
//! tick, whichever is nearer to its time.

use std::time::Duration;

use lib1553::bc::{Frame, Slot};
use lib1553::{Message, MessageErrors, Transfer, capabilities};

use crate::Record;

/// The usual length of a frame, and of the card's idle frames.
const FRAME_TICKS: u64 = 256;
/// A frame ends at the first chance after this many messages, and by force after the second number.
const USUAL_MESSAGES: usize = 20;
const MAX_MESSAGES: usize = 40;
/// The usual silence before a status word whose response time is not known.
const RESPONSE_NS: u64 = 4_000;
/// The silence after which the card gives up on a terminal.
const TIMEOUT_NS: u64 = 12_000;

pub fn tick_ns() -> u64 {
    capabilities().tick.as_nanos() as u64
}

pub fn usual_frame_ns() -> u64 {
    FRAME_TICKS * tick_ns()
}

pub fn shortest_frame_ns() -> u64 {
    capabilities().shortest_frame.as_nanos() as u64
}

/// A message in its frame.
#[derive(Debug)]
pub struct Planned {
    pub recorded: Message,
    /// Its number in the replay.
    pub number: u64,
    /// From the start of the frame to its likely end.
    pub end: Duration,
}

/// The messages of one frame.
#[derive(Debug, Default)]
pub struct Batch {
    /// From the start of the replay; whole ticks.
    pub start_ns: u64,
    pub length_ns: u64,
    pub frame: Frame,
    pub messages: Vec<Planned>,
}

#[derive(Debug, Default)]
pub struct Planner {
    /// The silence that the card leaves between messages.
    gap_ns: u64,
    open: Batch,
    pub placed: u64,
    /// When the bus is free if every terminal answers in full and as late as it may.
    surely_free_ns: u64,
    /// When it is free if the terminals behave as recorded.
    likely_free_ns: u64,
    /// The most that a message was moved from its time.
    pub worst_shift_ns: u64,
}

impl Planner {
    pub fn new(gap: Duration) -> Self {
        Self { gap_ns: gap.as_nanos() as u64, ..Self::default() }
    }

    /// Places a message that is due at `due_ns`, and gives the frame that this completes.
    /// It can hold the card's bus for `longest`.
    pub fn place(&mut self, due_ns: u64, transfer: Transfer, longest: Duration, message: &Message) -> Option<Batch> {
        let due_tick_ns = due_ns / tick_ns() * tick_ns();
        let free_tick_ns = self.surely_free_ns.next_multiple_of(tick_ns());
        let count = self.open.messages.len();
        let is_exact = free_tick_ns <= due_tick_ns;
        let is_long = count >= USUAL_MESSAGES || due_ns >= self.open.start_ns + usual_frame_ns();
        let closed = if is_exact && is_long || count == MAX_MESSAGES { self.close() } else { None };

        let is_first = self.open.messages.is_empty();
        if is_first && due_tick_ns >= self.open.start_ns + shortest_frame_ns() {
            self.open.start_ns = due_tick_ns;
        }
        let anchor_ns = due_ns.max(free_tick_ns).max(self.open.start_ns);
        let follows = !is_first && self.likely_free_ns.abs_diff(due_ns) < anchor_ns - due_ns;
        let mut slot = Slot::new(transfer).on(message.bus);
        if !follows {
            slot = slot.at(Duration::from_nanos(anchor_ns - self.open.start_ns));
            self.surely_free_ns = anchor_ns;
            self.likely_free_ns = anchor_ns;
        }
        self.worst_shift_ns = self.worst_shift_ns.max(self.likely_free_ns.abs_diff(due_ns));
        let longest_ns = longest.as_nanos() as u64;
        self.surely_free_ns += longest_ns;
        let silence_ns = match message.response_ns {
            _ if message.errors.contains(MessageErrors::NO_RESPONSE) => TIMEOUT_NS,
            [0, 0] => transfer.status_words() as u64 * RESPONSE_NS,
            _ => 0,
        };
        self.likely_free_ns += longest_ns.min(Record::from(message).duration_ns() as u64 + silence_ns + self.gap_ns);
        self.open.frame.push(slot);
        let end = Duration::from_nanos(self.likely_free_ns - self.gap_ns - self.open.start_ns);
        self.open.messages.push(Planned { recorded: *message, number: self.placed, end });
        self.placed += 1;
        closed
    }

    /// Ends the open frame, if it has a message.
    pub fn close(&mut self) -> Option<Batch> {
        if self.open.messages.is_empty() {
            return None;
        }
        let end_ns = self.surely_free_ns.next_multiple_of(tick_ns()).max(self.open.start_ns + shortest_frame_ns());
        let batch = std::mem::replace(&mut self.open, Batch { start_ns: end_ns, ..Batch::default() });
        Some(Batch { length_ns: end_ns - batch.start_ns, ..batch })
    }
}
