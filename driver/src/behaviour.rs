//! What a board description tells of its chips.

use std::time::Duration;

use crate::{Variant, Variants};

/// How a card's chip behaves, where chips differ.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Behaviour {
    /// The core clock, which a bus controller's delays count.
    pub clock_mhz: u8,
    /// The silence that the bus controller leaves between two messages.
    pub message_gap: Duration,
    /// How long it takes to fetch a command block.
    pub block_time: Duration,
    /// The variants that it is known to have.
    pub variants: Variants,
}

impl Behaviour {
    /// The core clocks that there are, in the order of their codes in a Core1553BRM's register 32.
    #[doc(hidden)]
    pub const CLOCKS_MHZ: [u8; 4] = [12, 16, 20, 24];

    /// That of a chip with these variants. Of several clocks, the slowest counts.
    #[must_use]
    #[doc(hidden)]
    pub fn of(variants: Variants) -> Self {
        let slower_clocks = [Variant::Clock12Mhz, Variant::Clock16Mhz, Variant::Clock20Mhz];
        let clock = slower_clocks.iter().position(|&clock| variants.has(clock)).unwrap_or(slower_clocks.len());
        Self {
            clock_mhz: Self::CLOCKS_MHZ[clock],
            message_gap: Duration::from_micros(if variants.has(Variant::LongMessageGap) { 8 } else { 4 }),
            block_time: Duration::from_nanos(if variants.has(Variant::SlowBlockFetch) { 500 } else { 0 }),
            variants,
        }
    }
}

impl Default for Behaviour {
    fn default() -> Self {
        Self::of(Variants::default())
    }
}
