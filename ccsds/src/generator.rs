//! Made-up packets for tests and simulated load.

use crate::header::{Apid, PacketType, PrimaryHeader};
use crate::packet::{HEADER_OCTETS, MAX_OCTETS, MIN_OCTETS, Packet};

/// The increment and multipliers of SplitMix64.
pub(crate) const SPLITMIX: [u64; 3] = [0x9E37_79B9_7F4A_7C15, 0xBF58_476D_1CE4_E5B9, 0x94D0_49BB_1331_11EB];

/// Makes packets with consecutive counts and scrambled data, the same for the same seed and APID.
#[derive(Clone, Debug)]
pub struct Generator {
    header: PrimaryHeader,
    state: u64,
    buffer: Vec<u8>,
}

impl Generator {
    /// A generator whose first packet has count 0.
    pub fn new(packet_type: PacketType, apid: Apid, seed: u64) -> Self {
        let state = seed ^ u64::from(apid.get()).rotate_right(u16::BITS);
        Self { header: PrimaryHeader::new(packet_type, apid), state, buffer: Vec::new() }
    }

    /// The next packet: `octets` long in all, or the nearest possible length. Only a new longest packet allocates.
    pub fn packet(&mut self, octets: usize) -> Packet<'_> {
        let octets = octets.clamp(MIN_OCTETS, MAX_OCTETS);
        let mut buffer = std::mem::take(&mut self.buffer);
        buffer.resize(octets, 0);
        buffer[..HEADER_OCTETS].copy_from_slice(&self.header.emit(octets));
        self.fill(&mut buffer[HEADER_OCTETS..]);
        self.header.count = self.header.count.next();
        self.buffer = buffer;
        Packet::trusted(&self.buffer)
    }

    /// Scrambled data alone, for a packet with a mission's header.
    pub fn fill(&mut self, data: &mut [u8]) {
        // One draw a call. Its multiples differ in every word and from every other packet's, which is all that
        // finding a misplaced piece takes.
        let step = self.draw() | 1;
        let mut value = step;
        let (chunks, rest) = data.as_chunks_mut();
        for chunk in chunks {
            *chunk = value.to_be_bytes();
            value = value.wrapping_add(step);
        }
        rest.copy_from_slice(&value.to_be_bytes()[..rest.len()]);
    }

    /// A number from `low` to `high` inclusive, such as a packet's length.
    pub fn between(&mut self, low: usize, high: usize) -> usize {
        let span = high.saturating_sub(low) as u128 + 1;
        low + ((u128::from(self.draw()) * span) >> u64::BITS) as usize
    }

    fn draw(&mut self) -> u64 {
        self.state = self.state.wrapping_add(SPLITMIX[0]);
        let mixed = (self.state ^ self.state >> 30).wrapping_mul(SPLITMIX[1]);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(SPLITMIX[2]);
        mixed ^ mixed >> 31
    }
}
