//! Simulated mission control.

use lib1553::RtAddress;
use mil1553_ccsds::pus::Telecommand;
use mil1553_ccsds::{Apid, Generator, Packet, PacketType, SequenceCount};

use super::instrument::PERFORM;
use crate::bc::Machine;
use crate::wire::MAX_TC_OCTETS;

/// TCs kept waiting for each unit: one on its way, and the next.
const FILL_LEVEL: usize = 2;

/// Keeps a bus controller supplied with full-size TCs, for every simulated unit whose load asks for them.
///
/// They ask for no reports, which would take the place of TM.
#[derive(Debug)]
pub struct Ground {
    data: Generator,
    count: SequenceCount,
    packet: Vec<u8>,
}

impl Ground {
    /// The same seed gives the same packets.
    pub fn new(seed: u64) -> Self {
        let data = Generator::new(PacketType::Telecommand, Apid::IDLE, seed);
        Self { data, count: SequenceCount::default(), packet: Vec::with_capacity(MAX_TC_OCTETS) }
    }

    /// Tops up the queues, and shows each new TC to `observe`.
    pub fn step(&mut self, machine: &mut Machine, mut observe: impl FnMut(RtAddress, Packet<'_>)) {
        for index in 0..machine.profile().units().len() {
            let unit = &machine.profile().units()[index];
            let (rt, apid) = (unit.rt(), unit.apid());
            if machine.tc_waiting(rt) >= FILL_LEVEL || !unit.simulated() || !unit.load().telecommands {
                continue;
            }
            let mut data = [0; MAX_TC_OCTETS - Telecommand::OVERHEAD_OCTETS];
            self.data.fill(&mut data);
            let command =
                Telecommand { apid, count: self.count, ack: 0, service: PERFORM.0, subtype: PERFORM.1, data: &data };
            if let Some(packet) =
                command.build(&mut self.packet).ok().filter(|&packet| machine.send(rt, packet).is_ok())
            {
                self.count = self.count.next();
                observe(rt, packet);
            }
        }
    }
}
