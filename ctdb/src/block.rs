//! Packets in messages (design description 1.3 to 1.5).
//!
//! A command to the instrument starts at the first word of its message. What the instrument transmits starts with a
//! flow-control word; packets follow, chained octet to octet. Zeros fill the rest.

use std::num::NonZeroU16;

use lib1553::Data;
use mil1553_ccsds::{Packet, PacketError, words};

use crate::{Channel, Event};

/// Every slot moves a full message.
pub(crate) const MESSAGE_WORDS: usize = Data::CAPACITY;
/// Octets of one message.
pub const MESSAGE_OCTETS: usize = 2 * MESSAGE_WORDS;
pub(crate) const FLOW_OCTETS: usize = 2;

/// Octets of the longest telecommand, in either direction.
pub const MAX_COMMAND_OCTETS: usize = MESSAGE_OCTETS - FLOW_OCTETS;

pub(crate) type Words = [u16; MESSAGE_WORDS];

/// The flow-control word of a load. That it counts loads, and that 0 means nothing to send, is an assumption, made
/// only here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Flow(NonZeroU16);

impl Flow {
    pub(crate) fn from_word(word: u16) -> Option<Self> {
        NonZeroU16::new(word).map(Self)
    }

    pub(crate) fn word(flow: Option<Self>) -> u16 {
        flow.map_or(0, |flow| flow.0.get())
    }

    pub(crate) fn after(word: u16) -> Self {
        Self(NonZeroU16::MIN.checked_add(word).unwrap_or(NonZeroU16::MIN))
    }

    /// How many loads lie between this one and `later`.
    pub(crate) fn loads_before(self, later: Self) -> u64 {
        let (period, [from, to]) = (u64::from(u16::MAX), [self, later].map(|flow| u64::from(flow.0.get())));
        (to + period - from - 1) % period
    }

    pub(crate) fn next(self) -> Self {
        Self::after(self.0.get())
    }
}

/// Message `index` of a load.
pub(crate) fn message(flow: Option<Flow>, chain: &[u8], index: usize) -> Words {
    let mut message = [0; MESSAGE_WORDS];
    if index == 0 {
        message[0] = Flow::word(flow);
        words::pack(chain, &mut message[1..]);
    } else {
        words::pack(chain.get(index * MESSAGE_OCTETS - FLOW_OCTETS..).unwrap_or_default(), &mut message);
    }
    message
}

/// The packets of a chain, up to its fill. One over `limit` is stepped over; a malformed one hides all after it.
pub(crate) fn packets(
    channel: Channel,
    mut chain: &[u8],
    limit: usize,
) -> impl Iterator<Item = Result<Packet<'_>, Event>> {
    std::iter::from_fn(move || {
        let octets = std::mem::take(&mut chain);
        octets.iter().any(|&octet| octet != 0).then(|| {
            let split = Packet::split(octets).and_then(|(packet, rest)| {
                chain = rest;
                packet.at_most(limit)
            });
            split.map_err(|cause| match cause {
                PacketError::Truncated { expected, .. } if expected > limit => {
                    Event::Oversized { channel, octets: expected, limit }
                }
                cause => Event::bad_packet(channel, octets, cause),
            })
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_flow_word_skips_zero() {
        assert_eq!([0, 1, 0xFFFE, 0xFFFF].map(|word| Flow::word(Some(Flow::after(word)))), [1, 2, 0xFFFF, 1]);
    }
}
