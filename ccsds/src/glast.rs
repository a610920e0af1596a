//! Packets of GLAST (Fermi): the two secondary headers and the command checksum.

use std::fmt;
use std::time::Duration;

use crate::header::{Apid, PacketType, PrimaryHeader, SequenceCount};
use crate::packet::{HEADER_OCTETS, Packet, PacketError, seal};

const CHECKSUM_OCTETS: usize = 2;
const TC_HEADER_OCTETS: usize = 2;
const TM_HEADER_OCTETS: usize = 8;
const MICROSECONDS_PER_SECOND: u32 = 1_000_000;

/// The command checksum, over every octet before it: their sum modulo 65,536.
///
/// This is an assumption, since the mission's documents name the checksum without defining it. Nothing else in the
/// crate knows the algorithm.
pub fn checksum(octets: &[u8]) -> u16 {
    octets.iter().fold(0, |sum, &octet| sum.wrapping_add(octet.into()))
}

/// A time since the start of 2001.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time {
    /// Whole seconds.
    pub seconds: u32,
    /// The rest.
    pub microseconds: u32,
}

impl Time {
    /// Rounds down to a whole microsecond. The seconds wrap after 136 years.
    pub const fn from_duration(since_epoch: Duration) -> Self {
        Self { seconds: since_epoch.as_secs() as u32, microseconds: since_epoch.subsec_micros() }
    }

    /// The time since the epoch.
    pub fn to_duration(self) -> Duration {
        Duration::from_secs(self.seconds.into()) + Duration::from_micros(self.microseconds.into())
    }

    /// Reads the eight octets of a time stamp.
    pub const fn from_octets([a, b, c, d, e, f, g, h]: [u8; 8]) -> Self {
        Self { seconds: u32::from_be_bytes([a, b, c, d]), microseconds: u32::from_be_bytes([e, f, g, h]) }
    }

    /// The eight octets of a time stamp.
    pub const fn to_octets(self) -> [u8; 8] {
        ((self.seconds as u64) << u32::BITS | self.microseconds as u64).to_be_bytes()
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:06}", self.seconds, self.microseconds)
    }
}

/// A telecommand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Telecommand<'a> {
    /// The destination.
    pub apid: Apid,
    /// The sequence count.
    pub count: SequenceCount,
    /// The function code: 15 bits.
    pub function: u16,
    /// The payload.
    pub data: &'a [u8],
}

impl<'a> Telecommand<'a> {
    /// Octets of a telecommand without payload.
    pub const OVERHEAD_OCTETS: usize = HEADER_OCTETS + TC_HEADER_OCTETS + CHECKSUM_OCTETS;
    /// The largest function code.
    pub const MAX_FUNCTION: u16 = 0x7FFF;

    /// Checks the layout, then the checksum.
    pub fn parse(packet: Packet<'a>) -> Result<Self, PacketError> {
        let format = PacketError::Format("GLAST telecommand");
        let (function, rest) = packet.secondary(PacketType::Telecommand).ok_or(format)?;
        let (data, _) = rest.split_last_chunk::<CHECKSUM_OCTETS>().ok_or(format)?;
        let function = u16::from_be_bytes(function);
        if function > Self::MAX_FUNCTION {
            return Err(format);
        }
        packet.verify(checksum)?;
        let PrimaryHeader { apid, count, .. } = packet.header();
        Ok(Self { apid, count, function, data })
    }

    /// Replaces the contents of `out` with the packet.
    pub fn build<'b>(&self, out: &'b mut Vec<u8>) -> Result<Packet<'b>, PacketError> {
        if self.function > Self::MAX_FUNCTION {
            let (value, max) = (self.function.into(), Self::MAX_FUNCTION.into());
            return Err(PacketError::Range { field: "function code", value, max });
        }
        PrimaryHeader::with_secondary(PacketType::Telecommand, self.apid, self.count)
            .assemble(&[&self.function.to_be_bytes(), self.data, &[0; CHECKSUM_OCTETS]], out)?;
        Ok(seal(out, checksum))
    }
}

/// A telemetry packet. It has no checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Telemetry<'a> {
    /// The source.
    pub apid: Apid,
    /// The count of that source.
    pub count: SequenceCount,
    /// The time stamp.
    pub time: Time,
    /// The payload.
    pub data: &'a [u8],
}

impl<'a> Telemetry<'a> {
    /// Octets of a telemetry packet without payload.
    pub const OVERHEAD_OCTETS: usize = HEADER_OCTETS + TM_HEADER_OCTETS;

    /// Checks the layout, and that the microseconds are less than a second.
    pub fn parse(packet: Packet<'a>) -> Result<Self, PacketError> {
        let format = PacketError::Format("GLAST telemetry");
        let (time, data) = packet.secondary(PacketType::Telemetry).ok_or(format)?;
        let PrimaryHeader { apid, count, .. } = packet.header();
        let time = Time::from_octets(time);
        if time.microseconds < MICROSECONDS_PER_SECOND { Ok(Self { apid, count, time, data }) } else { Err(format) }
    }

    /// Replaces the contents of `out` with the packet.
    pub fn build<'b>(&self, out: &'b mut Vec<u8>) -> Result<Packet<'b>, PacketError> {
        PrimaryHeader::with_secondary(PacketType::Telemetry, self.apid, self.count)
            .assemble(&[&self.time.to_octets(), self.data], out)?;
        Ok(Packet::trusted(out))
    }
}
