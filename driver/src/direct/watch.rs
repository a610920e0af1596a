//! Noticing that a card's interrupt does not arrive.

/// A working interrupt can miss an event that the host finds first, but not this often in a row.
const MISSES_FORGIVEN: u8 = 2;

/// Compares how waits ended with what the chip had pending afterwards.
#[derive(Debug, Default)]
pub(super) struct InterruptWatch {
    /// The chip's interrupt mask, as last written.
    pub enabled: u16,
    /// What has happened since the pending register was last read.
    waited_in_vain: bool,
    interrupted: bool,
    has_ever_interrupted: bool,
    misses: u8,
}

impl InterruptWatch {
    pub fn note_interrupt(&mut self) {
        self.interrupted = true;
        self.has_ever_interrupted = true;
        self.misses = 0;
    }

    pub fn note_wait_in_vain(&mut self) {
        self.waited_in_vain = true;
    }

    /// Takes a reading of the pending register. True if it shows an event that no interrupt announced.
    pub fn is_unannounced(&mut self, pending: u16) -> bool {
        let unannounced = pending & self.enabled != 0 && self.waited_in_vain && !self.interrupted;
        self.waited_in_vain = false;
        self.interrupted = false;
        unannounced
    }

    /// Counts an event whose interrupt never came. True if that means that the interrupt is dead.
    pub fn count_miss(&mut self) -> bool {
        self.misses = self.misses.saturating_add(1);
        !self.has_ever_interrupted || self.misses > MISSES_FORGIVEN
    }
}
