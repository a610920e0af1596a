//! The chip's steps and limits, for code that plans traffic.

use std::time::Duration;

use super::TICK;
use super::bc::timing::MIN_PERIOD;
use super::tables::Opcode;

/// What the chip can do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capabilities {
    /// One step of the frame timer, which is the unit of [`Frame::stretch`](crate::bc::Frame::stretch).
    pub tick: Duration,
    /// One count of a terminal's [time tag](crate::rt::Received::time_tag).
    pub time_tag_tick: Duration,
    /// The shortest minor frame.
    pub shortest_frame: Duration,
    /// How often the chip can repeat a message.
    pub max_retries: u8,
}

/// What the chip can do. It needs no card, so that a schedule can be planned without one.
#[must_use]
pub fn capabilities() -> Capabilities {
    Capabilities { tick: TICK, time_tag_tick: TICK, shortest_frame: MIN_PERIOD, max_retries: Opcode::MAX_RETRIES }
}
