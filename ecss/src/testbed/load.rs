//! Made-up packets that fill every block.

use mil1553_ccsds::{Generator, MIN_OCTETS, Packet, PacketType};

use crate::profile::Terminal;

/// One block is under way, and the next is whole by the time that it is due.
const BLOCKS_AHEAD: usize = 3;
const PACKETS_A_BLOCK: usize = 4;

#[derive(Debug)]
pub(crate) struct Load {
    generator: Generator,
    octets: usize,
    /// Those that make a block.
    packets: usize,
}

impl Load {
    /// None if the terminal has no blocks of this direction that can hold a packet.
    pub fn new(terminal: &Terminal, packet_type: PacketType, seed: u64) -> Option<Self> {
        let size = terminal.blocks(packet_type)?.size.octets();
        let packets = if terminal.has_several_packets { PACKETS_A_BLOCK.min(size / MIN_OCTETS) } else { 1 };
        let octets = size.checked_div(packets).filter(|&octets| octets >= MIN_OCTETS)?;
        Some(Self { generator: Generator::new(packet_type, terminal.apid, seed), octets, packets })
    }

    /// Hands packets to `send`, for a queue in which so many blocks are `waiting`.
    pub fn top_up(&mut self, waiting: usize, mut send: impl FnMut(Packet<'_>) -> bool) {
        for _ in 0..BLOCKS_AHEAD.saturating_sub(waiting) * self.packets {
            if !send(self.generator.packet(self.octets)) {
                break;
            }
        }
    }
}
