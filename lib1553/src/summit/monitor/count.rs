//! Counting the messages that the chip has stored, over any number of rounds of its ring.

/// The ring's block counter tells the count within a round, and its interrupts tell the rounds.
#[derive(Debug)]
pub(super) struct MessageCount {
    blocks: u64,
    /// How many counter interrupts there have been, at least.
    logged: u64,
    /// How many blocks before the end of a round the last of them came. Chips may differ in this.
    lead: u64,
    /// How many messages the host has read or given up.
    pub(super) passed: u64,
}

impl MessageCount {
    pub(super) fn new(blocks: u16) -> Self {
        Self { blocks: blocks.into(), logged: 0, lead: 1, passed: 0 }
    }

    pub(super) fn note_interrupt(&mut self, is_of_last_block: bool) {
        self.logged += 1;
        self.lead = u64::from(!is_of_last_block);
    }

    /// The log has been read to its end, so the interrupts of all rounds that the host has passed
    /// have been noted, or were overwritten.
    pub(super) fn note_end_of_log(&mut self) {
        self.logged = self.logged.max(self.passed / self.blocks);
    }

    /// The fewest messages that a chip can have stored if it is about to write block `position`,
    /// and is at least `ahead` messages ahead of the host.
    pub(super) fn fewest_stored(&self, position: u16, ahead: u16) -> u64 {
        let least = (self.logged * self.blocks).saturating_sub(self.lead).max(self.passed + u64::from(ahead));
        least + (u64::from(position) + self.blocks - least % self.blocks) % self.blocks
    }
}
