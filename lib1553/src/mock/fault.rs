//! Faults that can be put on a virtual bus.

use std::num::NonZeroU32;
use std::time::Duration;

use super::CardId;
use crate::{Bus, Command, Destination, Direction, HardwareFault, RtAddress, Subaddress};

/// What goes wrong. `word` counts a message's words in bus order, from 0 for the command.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum FaultKind {
    /// A word has even parity.
    Parity {
        /// Which word.
        word: u8,
    },
    /// A word has the other type of sync.
    Sync {
        /// Which word.
        word: u8,
    },
    /// A word has a bit without a transition.
    Manchester {
        /// Which word.
        word: u8,
    },
    /// A word has too many or too few bits.
    BitCount {
        /// Which word.
        word: u8,
        /// How many more; negative for fewer.
        bits: i8,
    },
    /// There is silence before a word.
    Gap {
        /// Which word.
        word: u8,
        /// How long.
        silence: Duration,
    },
    /// Whoever sends the data sends this many words more; negative for fewer.
    WordCount(i8),
    /// The terminal answers after this time, measured from mid-parity to mid-sync.
    LateResponse(Duration),
    /// The terminal acts on the command but stays silent.
    NoResponse,
    /// The terminal puts this address into its status word.
    StatusAddress(Destination),
    /// The terminal does not stop transmitting, until its fail-safe timer cuts it off.
    EndlessTransmission,
    /// The bus carries nothing.
    CutBus(Bus),
    /// A terminal without a fail-safe timer sends words on the bus all the time.
    Babble(Bus),
    /// One more terminal answers at this address.
    DuplicateAddress(RtAddress),
    /// A card's own hardware fails.
    Hardware(HardwareFault),
}

/// A fault, and the messages or cards that it is aimed at. Unless narrowed, it hits all of them.
///
/// A cut bus, a babbler and a duplicate terminal last until they are removed. As text, a fault
/// is its kind and then `key=value` pairs:
///
/// ```
/// use lib1553::RtAddress;
/// use lib1553::mock::{Fault, FaultKind};
///
/// let fault = Fault::new(FaultKind::Parity { word: 2 }).rt(RtAddress::new(5)?).times(1);
/// assert_eq!(fault.to_string(), "parity word=2 rt=5 times=1");
/// assert_eq!(fault, "parity word=2 rt=5 times=1".parse()?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct Fault {
    pub(super) kind: FaultKind,
    pub(super) rt: Option<Destination>,
    pub(super) subaddress: Option<Subaddress>,
    pub(super) direction: Option<Direction>,
    pub(super) bus: Option<Bus>,
    pub(super) card: Option<CardId>,
    pub(super) times: Option<u32>,
    pub(super) every: Option<NonZeroU32>,
}

impl Fault {
    /// A fault that hits every time.
    pub fn new(kind: FaultKind) -> Self {
        Self { kind, rt: None, subaddress: None, direction: None, bus: None, card: None, times: None, every: None }
    }

    /// Only messages for this address; for a hardware fault, only the terminal that has it.
    pub fn rt(self, address: impl Into<Destination>) -> Self {
        Self { rt: Some(address.into()), ..self }
    }

    /// Only messages for this subaddress.
    pub fn subaddress(self, subaddress: Subaddress) -> Self {
        Self { subaddress: Some(subaddress), ..self }
    }

    /// Only messages with this T/R bit.
    pub fn direction(self, direction: Direction) -> Self {
        Self { direction: Some(direction), ..self }
    }

    /// Only messages on this bus.
    pub fn bus(self, bus: Bus) -> Self {
        Self { bus: Some(bus), ..self }
    }

    /// Only this card, or the words that it sends.
    pub fn card(self, card: CardId) -> Self {
        Self { card: Some(card), ..self }
    }

    /// Hits this many times and then ends.
    pub fn times(self, times: u32) -> Self {
        Self { times: Some(times), ..self }
    }

    /// Hits only the last of each so many messages that it could.
    pub fn every(self, every: NonZeroU32) -> Self {
        Self { every: Some(every), ..self }
    }

    /// What goes wrong.
    #[must_use]
    pub fn kind(&self) -> FaultKind {
        self.kind
    }

    pub(super) fn aims_at_card(&self, node: usize) -> bool {
        self.card.is_none_or(|card| card.node() == node)
    }

    pub(super) fn aims_at(&self, command: Command, bus: Bus) -> bool {
        self.rt.is_none_or(|rt| rt == command.destination())
            && self.subaddress.is_none_or(|subaddress| Some(subaddress) == command.subaddress())
            && self.direction.is_none_or(|direction| direction == command.direction())
            && self.bus.is_none_or(|aimed| aimed == bus)
    }
}

impl From<FaultKind> for Fault {
    fn from(kind: FaultKind) -> Self {
        Self::new(kind)
    }
}

/// Names a fault that was injected, so that it can be removed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FaultId(pub(super) u64);

impl FaultId {
    /// Its number; a bus counts its faults from 1.
    #[must_use]
    pub fn get(self) -> u64 {
        self.0
    }
}
