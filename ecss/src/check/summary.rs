//! Totals of bounded size.

use std::collections::BTreeMap;
use std::time::Duration;

use lib1553::RtAddress;

use super::{BusErrorKind, Rule};

/// Something that is no violation but worth knowing, such as a departure from the text that real units make.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Note {
    /// Mode code 17 with number 0 after the time sync.
    NumberedFrame0,
    /// A sync word whose high byte is in use.
    SyncHighByte,
    /// A time message within 10 ms of the time sync before it.
    EarlyTime,
    /// A time message with bits in the low byte of its fifth word.
    LongFraction,
    /// A flat DTD or ATR whose subaddress is not 11.
    FlatSubaddress,
    /// A reset with the mode bit set.
    DeepReset,
    /// A message of 32 words where fewer would do.
    PaddedMessage,
    /// A DTD that comes without data, and announces nothing new.
    IdleDescriptor,
    /// A distribution count that goes from 255 to 0.
    CountZero,
    /// Error in the confirmation of a block that the observer saw whole, as in a DTC that is a plain copy.
    UnexplainedError,
}

impl Note {
    /// Its name in snake case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::NumberedFrame0 => "numbered_frame_0",
            Self::SyncHighByte => "sync_high_byte",
            Self::EarlyTime => "early_time",
            Self::LongFraction => "long_fraction",
            Self::FlatSubaddress => "flat_subaddress",
            Self::DeepReset => "deep_reset",
            Self::PaddedMessage => "padded_message",
            Self::IdleDescriptor => "idle_descriptor",
            Self::CountZero => "count_zero",
            Self::UnexplainedError => "unexplained_error",
        }
    }
}

/// The blocks of one terminal in one direction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct BlockTotals {
    /// Blocks that were delivered whole, each counted once.
    pub blocks: u64,
    /// Their octets.
    pub octets: u64,
    /// The packets in them.
    pub packets: u64,
    /// Those of them that are not packets end to end.
    pub opaque: u64,
    /// Verified Length blocks that were confirmed with Error. The sender knows, and may try again.
    pub failed: u64,
    /// Other blocks that were announced, and not seen to arrive whole.
    pub lost: u64,
    /// Blocks that crossed the bus once more under the same count.
    pub repeats: u64,
}

/// The traffic of one terminal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct UnitTotals {
    /// Its acquisition.
    pub tm: BlockTotals,
    /// Its distribution.
    pub tc: BlockTotals,
    /// Bus errors in its messages.
    pub bus_errors: u64,
    /// Violations that concern it.
    pub violations: u64,
}

/// All that the checker has seen.
#[derive(Debug, Clone, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Summary {
    /// Messages of every kind.
    pub messages: u64,
    /// From the first message to the last, without the gaps.
    pub duration: Duration,
    /// Frames whose sync was seen.
    pub frames: u64,
    /// The frames of a cycle, once that is known.
    pub frames_per_cycle: Option<u16>,
    /// Whether a time sync has been seen.
    pub has_time_sync: bool,
    /// Breaks in the observation, across which nothing is judged.
    pub gaps: u64,
    /// How often the syncs changed from one bus to the other.
    pub bus_switches: u64,
    /// Violations by rule.
    pub violations: BTreeMap<Rule, u64>,
    /// Bus errors by kind.
    pub bus_errors: BTreeMap<BusErrorKind, u64>,
    /// What was accepted, but noted.
    pub noted: BTreeMap<Note, u64>,
    /// Each terminal that has been addressed.
    pub units: BTreeMap<RtAddress, UnitTotals>,
}

impl Summary {
    /// The average rate of so many octets.
    pub fn rate_kbps(&self, octets: u64) -> f64 {
        mil1553_transport::rig::rate_kbps(octets, self.duration)
    }
}
