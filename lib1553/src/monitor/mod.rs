//! The bus monitor.
//!
//! The chip stores each message in a ring in its RAM, and [`Monitor`] reads them from there with their times. A host
//! that is too late is told how many it has lost.

mod feed;

pub use self::feed::Feed;
pub use crate::summit::monitor::Monitor;
use crate::{Destination, Message};

/// What a monitor records.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[must_use]
pub struct Config {
    /// A bit for each address.
    pub(crate) terminals: Option<u32>,
    pub(crate) capacity: Option<usize>,
}

impl Config {
    /// Everything, in as large a ring as the card has room for.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only messages for these addresses; in RT to RT, either one. The card does the filtering.
    pub fn terminals(self, addresses: impl IntoIterator<Item = impl Into<Destination>>) -> Self {
        Self {
            terminals: Some(addresses.into_iter().fold(0, |bits, address| bits | 1 << address.into().get())),
            ..self
        }
    }

    /// A ring of this many messages, at least 8. Each takes 40 words of the card's RAM.
    pub fn capacity(self, messages: usize) -> Self {
        Self { capacity: Some(messages), ..self }
    }

    /// Whether the messages for `address` are recorded.
    #[must_use]
    pub fn records(&self, address: impl Into<Destination>) -> bool {
        self.terminals.is_none_or(|bits| bits >> address.into().get() & 1 != 0)
    }

    /// The [capacity](Self::capacity), if one has been set.
    #[must_use]
    pub fn get_capacity(&self) -> Option<usize> {
        self.capacity
    }
}

/// What a monitor reports.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "boxing would allocate for every message")]
pub enum Event {
    /// A message. Its time is at most 64 us early, and the card measures no response times.
    Message(Message),
    /// The card's ring came round before the host had read it, and at least this many messages
    /// are missing here.
    Overrun(u64),
    /// The card's interrupt log filled up, so the number in the `Overrun` that follows may be too low.
    LogOverrun,
    /// The host was away for longer than the time tag's 4.19 s, so the times of the messages
    /// from that absence may be too late by a multiple of it.
    TimeUncertain,
}
