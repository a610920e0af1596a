//! Packets to and from the data words of messages.

use mil1553_ccsds::{Packet, words};

use super::{MAX_SHORT_OCTETS, MESSAGE_WORDS, PacketSize};

/// The size on the bus of a packet that a queue has accepted.
pub(crate) fn size_of(packet: Packet<'_>) -> PacketSize {
    PacketSize::of_octets(packet.octets().len()).unwrap_or(PacketSize::MAX)
}

/// Message `index` of a packet, filled up with zeros.
pub(crate) fn message(packet: Packet<'_>, index: usize) -> [u16; MESSAGE_WORDS] {
    let mut data = [0; MESSAGE_WORDS];
    words::pack(packet.octets().get(index * MAX_SHORT_OCTETS..).unwrap_or_default(), &mut data);
    data
}

/// The packet in `octets`, if its own length field agrees with the size that the handshake gave.
pub(crate) fn sized(octets: &[u8], size: PacketSize) -> Option<Packet<'_>> {
    let (packet, _) = Packet::split(octets).ok()?;
    (words::count(packet.octets().len()) == size.words()).then_some(packet)
}

/// The packet that opens one message, as an event or an asynchronous TC does.
pub(crate) fn short<'a>(data: &[u16], buffer: &'a mut [u8; MAX_SHORT_OCTETS]) -> Option<Packet<'a>> {
    words::unpack(data, buffer);
    Packet::split(buffer.get(..size_of_val(data))?).ok().map(|(packet, _)| packet)
}
