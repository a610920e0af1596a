//! The warning about packets that SDBP has to pad.

use mil1553_ccsds::Packet;

/// Warns of the first packet of odd length that is sent.
#[derive(Debug, Default)]
pub(crate) struct OddLengths {
    first: Option<usize>,
    has_warned: bool,
}

impl OddLengths {
    pub fn note(&mut self, packet: Packet<'_>) {
        let octets = packet.octets().len();
        if !octets.is_multiple_of(2) {
            self.first.get_or_insert(octets);
        }
    }

    pub fn warning(&mut self) -> Option<String> {
        if self.has_warned {
            return None;
        }
        let octets = self.first?;
        self.has_warned = true;
        Some(format!(
            "SDBP does not allow odd lengths such as {octets} octets; these are padded on the bus and arrive unchanged"
        ))
    }
}
