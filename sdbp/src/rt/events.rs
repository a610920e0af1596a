//! The terminal's side of one event channel (4.6.6).

use std::time::Duration;

use mil1553_ccsds::Queue;

use super::Buffers;
use crate::wire::{Channel, FRAME_TIME, MAX_SHORT_OCTETS, MESSAGE_WORDS, SUBFRAME_TIME, packing, subaddress};

/// Subframes between lowering a flag and raising it again, so that two whole ones lie between.
const HOLD_OFF_SUBFRAMES: u32 = 3;
/// The bus controller tells two identical events apart only by seeing the flag down, so that gets several polls.
const TWIN_HOLD_OFF: Duration = FRAME_TIME;

#[derive(Debug)]
pub(super) struct EventSender {
    pub queue: Queue,
    pub sent: u64,
    channel: Channel,
    loaded: [u16; MESSAGE_WORDS],
    raised: bool,
    lowered_at: Option<Duration>,
}

impl EventSender {
    pub fn new(channel: Channel, capacity: usize) -> Self {
        let queue = Queue::new(capacity, MAX_SHORT_OCTETS);
        Self { queue, sent: 0, channel, loaded: [0; MESSAGE_WORDS], raised: false, lowered_at: None }
    }

    pub fn is_raised(&self) -> bool {
        self.raised
    }

    pub fn acknowledged(&mut self, echo: &[u16], now: Duration) {
        if self.raised && echo == self.loaded {
            self.queue.pop();
            self.sent += 1;
            self.raised = false;
            self.lowered_at = Some(now);
        }
    }

    pub fn flush<B: Buffers>(&mut self, now: Duration, buffers: &mut B) -> Result<(), B::Error> {
        if self.raised {
            return Ok(());
        }
        let Some(packet) = self.queue.front() else { return Ok(()) };
        let words = packing::message(packet, 0);
        let hold_off = if words == self.loaded { TWIN_HOLD_OFF } else { SUBFRAME_TIME * HOLD_OFF_SUBFRAMES };
        if self.lowered_at.is_none_or(|then| now >= then + hold_off) {
            buffers.write(subaddress::event(self.channel), &words)?;
            self.loaded = words;
            self.raised = true;
        }
        Ok(())
    }
}
