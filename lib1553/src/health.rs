//! Counters of what has gone wrong on a card.

use crate::HardwareFault;

/// What has gone wrong since the card was opened or the counters were cleared.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Health {
    /// Times that the chip did not reset, start or stop.
    pub initialisation_faults: u64,
    /// Times that the chip could not reach its RAM.
    pub dma_faults: u64,
    /// Times that the terminal address had wrong parity.
    pub address_parity_faults: u64,
    /// Failed built-in tests.
    pub built_in_test_faults: u64,
    /// Times that the chip did not read back what it sent.
    pub wrap_faults: u64,
    /// Messages that were invalid or went unanswered.
    pub message_errors: u64,
    /// Illegal commands that the terminal refused.
    pub illegal_commands: u64,
    /// Times that the 16-entry interrupt log filled up before the host read it.
    pub log_overruns: u64,
    /// Messages that were overwritten before the host read them, at least.
    pub lost_messages: u64,
    /// Frames that the card ran from its own schedule because the host had queued none.
    pub missed_frames: u64,
    /// Times that the bus controller fell behind its frame timing.
    pub frame_overruns: u64,
}

impl Health {
    pub(crate) fn count(&mut self, fault: HardwareFault) {
        *match fault {
            HardwareFault::Initialisation => &mut self.initialisation_faults,
            HardwareFault::Dma => &mut self.dma_faults,
            HardwareFault::AddressParity => &mut self.address_parity_faults,
            HardwareFault::BuiltInTest => &mut self.built_in_test_faults,
            HardwareFault::Wrap => &mut self.wrap_faults,
        } += 1;
    }
}
