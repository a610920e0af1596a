//! Ways in which a chip may differ from what is assumed of it.

use std::fmt;
use std::str::FromStr;

use crate::Error;

macro_rules! variants {
    ($($variant:ident $name:literal $description:literal)*) => {
        /// One plausible other behaviour of the chip. The mock can have any of them.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Variant {
            $(#[doc = $description] $variant,)*
        }

        const TABLE: &[(Variant, &str, &str)] = &[$((Variant::$variant, $name, $description),)*];
    };
}

// A shared bus sends its cards a variant's place in this list, so new ones go at its end.
variants! {
    CounterInterruptAtWrap "counter-interrupt-at-wrap" "The monitor interrupts when its ring wraps, not one block before."
    DataPointerUnwritten "data-pointer-unwritten" "A monitor block's data pointer is not written when no data came."
    OtherMonitorOpcode "other-monitor-opcode" "Monitor blocks have another opcode than 4."
    MonitorKeeps32Words "monitor-keeps-32-words" "The monitor keeps 32 data words for each block, and does not pack them."
    MonitorStoresEarly "monitor-stores-early" "The monitor stores data words as they come, before the message's block."
    DamagedCommandUnrecorded "damaged-command-unrecorded" "The monitor ignores a message whose command word is damaged."
    TagAtMessageEnd "tag-at-message-end" "The time tag marks the end of a message, not its start."
    SyncKeepsTag "sync-keeps-tag" "Mode codes 1, 8 and 17 leave the time tag alone."
    PointerOneBlockAhead "pointer-one-block-ahead" "Register 8 shows the block after the one being run."
    ReadAhead "read-ahead" "The bus controller fetches the next block while it runs the current one."
    OneReturnAddress "one-return-address" "Every branch overwrites the return address of a Call."
    TimerReadsItsLoad "timer-reads-its-load" "The frame timer reads as what was loaded, not as what is left."
    TimerSurvivesStop "timer-survives-stop" "The frame timer goes on counting while the bus controller is stopped."
    PrescalerRestarts "prescaler-restarts" "Loading the frame timer restarts its 64 us prescaler."
    ZeroLoadCountsFull "zero-load-counts-full" "A load of 0 makes the frame timer count 65,536 ticks."
    LongMessageGap "long-message-gap" "The bus controller leaves 8 us between messages, not 4."
    SlowBlockFetch "slow-block-fetch" "Each command block takes 500 ns to fetch."
    Clock12Mhz "clock-12-mhz" "The core clock is 12 MHz, not 24."
    Clock16Mhz "clock-16-mhz" "The core clock is 16 MHz, not 24."
    Clock20Mhz "clock-20-mhz" "The core clock is 20 MHz, not 24."
    RetryBitInverted "retry-bit-inverted" "Retries change bus when control bit 2 is clear, not when it is set."
    ErrorBitSticks "error-bit-sticks" "A block's error bit is set if any try failed, even if the last succeeded."
    DamagedStatusUnstored "damaged-status-unstored" "The bus controller does not store a damaged status word."
    RestartWithoutEdge "restart-without-edge" "After the end of its list, the start bit restarts the chip without being cleared first."
    MaskedEventsLogged "masked-events-logged" "Masked events reach the pending register and the interrupt log."
    HardwareFaultsLogged "hardware-faults-logged" "Hardware faults get an entry in the interrupt log."
    BroadcastNeedsOwnEnable "broadcast-needs-own-enable" "A broadcast is no access to a subaddress, and interrupts only as a broadcast."
    PingPongBitInverted "ping-pong-bit-inverted" "A descriptor's side bit names the buffer that was used last, not the next."
    DataStoredAtEnd "data-stored-at-end" "The terminal stores a message's data when that ends, not word by word."
    TagStoredFirst "tag-stored-first" "The terminal stores a message's time tag as soon as the command has come."
    RingWrapsPastBottom "ring-wraps-past-bottom" "Circular mode 1 wraps only past its bottom, not at it."
    TopReadAtStart "top-read-at-start" "The circular modes read a ring's top when a message starts, not when it ends."
    IndexStaysOnLast "index-stays-on-last" "In indexed mode, the message that uses up the index does not move the pointer."
    BusyTerminalReceives "busy-terminal-receives" "A busy terminal still stores and logs the data that it is sent."
    IllegalDataStored "illegal-data-stored" "The data of an illegal receive command is written to the buffer."
}

impl Variant {
    /// Every variant.
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        TABLE.iter().map(|&(variant, ..)| variant)
    }

    /// Its name on the command line and in a board description.
    #[must_use]
    pub fn name(self) -> &'static str {
        TABLE[self as usize].1
    }

    /// One sentence for people.
    #[must_use]
    pub fn description(self) -> &'static str {
        TABLE[self as usize].2
    }

    /// Whether the board description has to tell of it. The others are harmless, or found out in use.
    #[must_use]
    pub fn needs_declaring(self) -> bool {
        use Variant::*;
        let is_timing = matches!(self, LongMessageGap | SlowBlockFetch | Clock12Mhz | Clock16Mhz | Clock20Mhz);
        is_timing || matches!(self, TagAtMessageEnd | PrescalerRestarts | RetryBitInverted | ErrorBitSticks)
    }
}

impl FromStr for Variant {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Self::all().find(|variant| mil1553_text::typed::spells(text, variant.name())).ok_or_else(|| Error::Invalid {
            text: text.into(),
            expected: "a variant that `mil1553 bus --list-variants` shows",
        })
    }
}

impl fmt::Display for Variant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A set of variants. As text, their names with commas between.
#[derive(Clone, Copy, PartialEq, Eq, Default)]
pub struct Variants(pub(crate) u64);

const _: () = assert!(TABLE.len() <= u64::BITS as usize);

impl Variants {
    /// Whether `variant` is one of them.
    #[inline]
    #[must_use]
    pub fn has(self, variant: Variant) -> bool {
        self.0 >> variant as u32 & 1 != 0
    }

    /// These and `variant`.
    #[must_use]
    pub fn with(self, variant: Variant) -> Self {
        Self(self.0 | 1 << variant as u32)
    }

    /// Each of them.
    pub fn iter(self) -> impl Iterator<Item = Variant> {
        Variant::all().filter(move |&variant| self.has(variant))
    }

    /// Those that a board description has to tell of.
    #[must_use]
    #[doc(hidden)]
    pub fn to_declare(self) -> Self {
        self.iter().filter(|variant| variant.needs_declaring()).collect()
    }
}

impl From<Variant> for Variants {
    fn from(variant: Variant) -> Self {
        Self::default().with(variant)
    }
}

impl FromIterator<Variant> for Variants {
    fn from_iter<I: IntoIterator<Item = Variant>>(variants: I) -> Self {
        variants.into_iter().fold(Self::default(), Self::with)
    }
}

impl FromStr for Variants {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        text.split(',').filter(|name| !name.trim().is_empty()).map(str::parse).collect()
    }
}

impl fmt::Display for Variants {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.iter().map(Variant::name).collect::<Vec<_>>().join(","))
    }
}

impl fmt::Debug for Variants {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}
