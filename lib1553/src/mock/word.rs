//! A word as the virtual bus carries it.

use std::time::Duration;

use crate::Bus;
use crate::summit::tables::Info;
use crate::summit::{NS_PER_US, WORD_NS, nanos};

/// Words that follow within this are contiguous.
pub(super) const CONTIGUOUS_NS: u64 = 1_000;
/// By this time after a word, a contiguous one has ended, even if it is some bits too long.
pub(super) const NEXT_WORD_NS: u64 = 25_000;

/// The six half bits that open a word, the first in bit 5 (4.3.3.5.1.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct SyncPattern(u8);

impl SyncPattern {
    /// The sync of command and status words.
    pub const COMMAND: Self = Self(0b111_000);
    /// The sync of data words.
    pub const DATA: Self = Self(0b000_111);

    /// Any pattern, valid or not, from the low six bits.
    #[must_use]
    pub const fn from_half_bits(half_bits: u8) -> Self {
        Self(half_bits & 0b111_111)
    }

    /// The six half bits.
    #[must_use]
    pub const fn half_bits(self) -> u8 {
        self.0
    }
}

/// What is wrong with a word after its sync.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Defect {
    /// The parity is even.
    Parity,
    /// One bit has no transition in its middle.
    Manchester {
        /// Which bit: 0 is the first after the sync, 16 is parity.
        bit: u8,
        /// The level that it stays at.
        high: bool,
    },
    /// The word is this many bits too long, or if negative, too short.
    BitCount(i8),
    /// Another word was on the bus at the same time.
    Collision,
}

/// One word on bus A or B.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct BusWord {
    /// When its sync begins, in nanoseconds of bus time.
    pub start_ns: u64,
    /// The bus.
    pub bus: Bus,
    /// Its sync.
    pub sync: SyncPattern,
    /// Its 16 bits.
    pub value: u16,
    /// What is wrong with it, apart from the sync.
    pub defect: Option<Defect>,
}

impl BusWord {
    /// A word without a defect.
    #[must_use]
    pub fn new(start: Duration, bus: Bus, sync: SyncPattern, value: u16) -> Self {
        Self { start_ns: nanos(start), bus, sync, value, defect: None }
    }

    /// When its last bit ends, in nanoseconds of bus time.
    #[inline]
    #[must_use]
    pub fn end_ns(&self) -> u64 {
        let length = match self.defect {
            Some(Defect::BitCount(bits)) => {
                WORD_NS.saturating_add_signed(i64::from(bits) * NS_PER_US as i64).max(NS_PER_US)
            }
            _ => WORD_NS,
        };
        self.start_ns.saturating_add(length)
    }

    #[inline]
    pub(super) fn is_valid(&self, sync: SyncPattern) -> bool {
        self.sync == sync && self.defect.is_none()
    }

    #[inline]
    pub(super) fn follows(&self, end_ns: u64) -> bool {
        self.start_ns <= end_ns + CONTIGUOUS_NS
    }

    /// How the chip reports this word when it is not what was due.
    pub(super) fn complaint(&self) -> Info {
        if self.defect == Some(Defect::Parity) { Info::PARITY } else { Info::MANCHESTER }
    }
}
