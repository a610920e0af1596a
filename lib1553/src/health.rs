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
    /// Each counter's name and value.
    pub fn counters(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        [
            ("initialisation_faults", self.initialisation_faults),
            ("dma_faults", self.dma_faults),
            ("address_parity_faults", self.address_parity_faults),
            ("built_in_test_faults", self.built_in_test_faults),
            ("wrap_faults", self.wrap_faults),
            ("message_errors", self.message_errors),
            ("illegal_commands", self.illegal_commands),
            ("log_overruns", self.log_overruns),
            ("lost_messages", self.lost_messages),
            ("missed_frames", self.missed_frames),
            ("frame_overruns", self.frame_overruns),
        ]
        .into_iter()
    }

    /// A fault of the card's own that it has had, if any. The chip runs on after some, but the run was no success.
    #[must_use]
    pub fn hardware_fault(&self) -> Option<HardwareFault> {
        let counts = [
            (self.initialisation_faults, HardwareFault::Initialisation),
            (self.dma_faults, HardwareFault::Dma),
            (self.address_parity_faults, HardwareFault::AddressParity),
            (self.built_in_test_faults, HardwareFault::BuiltInTest),
            (self.wrap_faults, HardwareFault::Wrap),
        ];
        counts.into_iter().find(|&(count, _)| count > 0).map(|(_, fault)| fault)
    }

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

impl std::fmt::Display for Health {
    /// The counters that are not zero: `illegal commands 2, lost messages 1`.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let counted = self.counters().filter(|&(_, count)| count > 0);
        let parts: Vec<_> = counted.map(|(name, count)| format!("{} {count}", name.replace('_', " "))).collect();
        if parts.is_empty() { f.write_str("no faults") } else { f.write_str(&parts.join(", ")) }
    }
}
