//! Unit status (1T). The note gives no layout, so this one is ours.

use super::Subframe;

const SYNCHRONISED: u16 = 1 << 0;
const TIME_SET: u16 = 1 << 1;
const BURST: u16 = 1 << 2;

/// The first words of subaddress 1T. The unit's own words follow them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct UnitStatus {
    /// The terminal's own subframe counter (4.5.1).
    pub subframe: Subframe,
    /// Whether it has seen a sync since its reset.
    pub synchronised: bool,
    /// Whether its clock has been set by a time broadcast.
    pub time_set: bool,
    /// Whether it sends in burst mode.
    pub burst: bool,
    /// Syncs that it missed, modulo 65,536.
    pub missed_syncs: u16,
    /// TM packets that wait.
    pub tm_waiting: u16,
}

impl UnitStatus {
    /// Data words that it takes.
    pub const WORDS: usize = 4;

    /// Ignores the bits that have no meaning.
    pub fn parse([subframe, flags, missed_syncs, tm_waiting]: [u16; Self::WORDS]) -> Self {
        let [synchronised, time_set, burst] = [SYNCHRONISED, TIME_SET, BURST].map(|bit| flags & bit != 0);
        Self { subframe: Subframe::of(subframe.into()), synchronised, time_set, burst, missed_syncs, tm_waiting }
    }

    /// The words.
    pub fn emit(self) -> [u16; Self::WORDS] {
        let bit = |set, bit| if set { bit } else { 0 };
        let flags = bit(self.synchronised, SYNCHRONISED) | bit(self.time_set, TIME_SET) | bit(self.burst, BURST);
        [self.subframe.get().into(), flags, self.missed_syncs, self.tm_waiting]
    }
}
