//! The primary header (CCSDS 133.0-B, 4.1.3).

use std::fmt;

use crate::packet::{HEADER_OCTETS, MAX_OCTETS, MIN_OCTETS, Packet, PacketError};

const TELECOMMAND: u16 = 1 << 12;
const SECONDARY_HEADER: u16 = 1 << 11;
const FLAGS_SHIFT: u32 = 14;

/// An application process identifier: 11 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Apid(u16);

impl Apid {
    /// The identifier of idle packets, which is also the largest.
    pub const IDLE: Self = Self(0x7FF);

    /// Checks the range.
    pub const fn new(value: u16) -> Result<Self, PacketError> {
        if value <= Self::IDLE.0 {
            Ok(Self(value))
        } else {
            Err(PacketError::Range { field: "APID", value: value as u32, max: Self::IDLE.0 as u32 })
        }
    }

    /// The low 11 bits of `value`.
    pub const fn masked(value: u16) -> Self {
        Self(value & Self::IDLE.0)
    }

    /// The number.
    pub const fn get(self) -> u16 {
        self.0
    }
}

impl fmt::Display for Apid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "0x{:03X}", self.0)
    }
}

/// A packet's place in its APID's sequence: 14 bits, so 0 follows 16,383.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct SequenceCount(u16);

impl SequenceCount {
    /// The last count before the wrap.
    pub const MAX: Self = Self(0x3FFF);

    /// The low 14 bits of `value`.
    pub const fn masked(value: u16) -> Self {
        Self(value & Self::MAX.0)
    }

    /// The number.
    pub const fn get(self) -> u16 {
        self.0
    }

    /// The count of the following packet.
    #[must_use]
    pub const fn next(self) -> Self {
        Self::masked(self.0 + 1)
    }

    /// How many steps this count lies after `earlier`, across the wrap: 1 where no packet is missing.
    pub const fn since(self, earlier: Self) -> u16 {
        Self::masked(self.0.wrapping_sub(earlier.0)).0
    }
}

/// Which way a packet goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum PacketType {
    /// From an instrument.
    Telemetry,
    /// To an instrument.
    Telecommand,
}

/// Whether a packet is part of a group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SequenceFlags {
    /// Inside a group.
    Continuation = 0b00,
    /// Opens a group.
    First = 0b01,
    /// Closes a group.
    Last = 0b10,
    /// Stands alone.
    Unsegmented = 0b11,
}

/// The primary header, less the version (always 0) and the length (which follows from the data).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PrimaryHeader {
    /// Telemetry or telecommand.
    pub packet_type: PacketType,
    /// Whether the data field opens with a secondary header.
    pub secondary_header: bool,
    /// The source of telemetry, or the destination of a telecommand.
    pub apid: Apid,
    /// Grouping.
    pub flags: SequenceFlags,
    /// The sequence count.
    pub count: SequenceCount,
}

impl PrimaryHeader {
    /// The header of a stand-alone packet with count 0 and no secondary header.
    pub const fn new(packet_type: PacketType, apid: Apid) -> Self {
        Self { packet_type, secondary_header: false, apid, flags: SequenceFlags::Unsegmented, count: SequenceCount(0) }
    }

    /// Replaces the contents of `out` with a packet of this header and `data`.
    pub fn build<'a>(self, data: &[u8], out: &'a mut Vec<u8>) -> Result<Packet<'a>, PacketError> {
        self.assemble(&[data], out)?;
        Packet::new(out)
    }

    /// The header of a stand-alone packet that has a mission's secondary header.
    pub(crate) const fn with_secondary(packet_type: PacketType, apid: Apid, count: SequenceCount) -> Self {
        Self { secondary_header: true, count, ..Self::new(packet_type, apid) }
    }

    pub(crate) fn parse(id: u16, sequence: u16) -> Self {
        use SequenceFlags::{Continuation, First, Last, Unsegmented};
        Self {
            packet_type: if id & TELECOMMAND == 0 { PacketType::Telemetry } else { PacketType::Telecommand },
            secondary_header: id & SECONDARY_HEADER != 0,
            apid: Apid::masked(id),
            flags: [Continuation, First, Last, Unsegmented][usize::from(sequence >> FLAGS_SHIFT)],
            count: SequenceCount::masked(sequence),
        }
    }

    /// The six octets that open a packet of `octets` in all, which must be a possible length.
    pub(crate) fn emit(self, octets: usize) -> [u8; HEADER_OCTETS] {
        let direction = if self.packet_type == PacketType::Telecommand { TELECOMMAND } else { 0 };
        let secondary = if self.secondary_header { SECONDARY_HEADER } else { 0 };
        let [a, b] = (direction | secondary | self.apid.0).to_be_bytes();
        let [c, d] = ((self.flags as u16) << FLAGS_SHIFT | self.count.0).to_be_bytes();
        let [e, f] = ((octets - MIN_OCTETS) as u16).to_be_bytes();
        [a, b, c, d, e, f]
    }

    pub(crate) fn assemble(self, parts: &[&[u8]], out: &mut Vec<u8>) -> Result<(), PacketError> {
        let octets = HEADER_OCTETS + parts.iter().map(|part| part.len()).sum::<usize>();
        if octets < MIN_OCTETS {
            return Err(PacketError::NoData);
        }
        if octets > MAX_OCTETS {
            return Err(PacketError::TooLong { octets, limit: MAX_OCTETS });
        }
        out.clear();
        out.extend_from_slice(&self.emit(octets));
        for part in parts.iter() {
            out.extend_from_slice(part);
        }
        Ok(())
    }
}
