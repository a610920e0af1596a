//! Packets of the Herschel/Planck packet utilisation standard.
//!
//! They differ from PUS-A in the version field, which is 0, and in a spare octet before the time.

use crc::{CRC_16_IBM_3740, Crc, Table};

use crate::header::{Apid, PacketType, PrimaryHeader, SequenceCount};
use crate::packet::{HEADER_OCTETS, Packet, PacketError, seal};
use crate::time::CucTime;

const CRC_OCTETS: usize = 2;
const TC_HEADER_OCTETS: usize = 4;
const TM_HEADER_OCTETS: usize = 10;
const ACK_MASK: u8 = 0x0F;

/// Sixteen tables, because simulated instruments seal thousands of full packets for each second of CPU.
static CRC: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_IBM_3740);

/// The packet error control: polynomial 0x1021, preset 0xFFFF, no reflection, no final inversion.
pub fn crc(octets: &[u8]) -> u16 {
    CRC.checksum(octets)
}

/// What lies between a data field header and the CRC, once the CRC is found right.
fn checked_data<'a>(packet: Packet<'a>, rest: &'a [u8], format: PacketError) -> Result<&'a [u8], PacketError> {
    let (data, _) = rest.split_last_chunk::<CRC_OCTETS>().ok_or(format)?;
    packet.verify(crc)?;
    Ok(data)
}

/// A telecommand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Telecommand<'a> {
    /// The destination.
    pub apid: Apid,
    /// The source in the top 3 bits, and that source's sequence in the other 11.
    pub count: SequenceCount,
    /// The reports that are asked for: a sum of the `ACK_` constants.
    pub ack: u8,
    /// The service type.
    pub service: u8,
    /// The service subtype.
    pub subtype: u8,
    /// The application data.
    pub data: &'a [u8],
}

impl<'a> Telecommand<'a> {
    /// Octets of a telecommand without application data.
    pub const OVERHEAD_OCTETS: usize = HEADER_OCTETS + TC_HEADER_OCTETS + CRC_OCTETS;
    /// Asks for TM(1,1).
    pub const ACK_ACCEPTANCE: u8 = 1;
    /// Asks for TM(1,3).
    pub const ACK_START: u8 = 2;
    /// Asks for TM(1,5).
    pub const ACK_PROGRESS: u8 = 4;
    /// Asks for TM(1,7).
    pub const ACK_COMPLETION: u8 = 8;

    /// Checks the layout, then the CRC.
    pub fn parse(packet: Packet<'a>) -> Result<Self, PacketError> {
        let format = PacketError::Format("Herschel PUS telecommand");
        let Some(([ack @ 0..=ACK_MASK, service, subtype, _], rest)) = packet.secondary(PacketType::Telecommand) else {
            return Err(format);
        };
        let PrimaryHeader { apid, count, .. } = packet.header();
        Ok(Self { apid, count, ack, service, subtype, data: checked_data(packet, rest, format)? })
    }

    /// Replaces the contents of `out` with the packet.
    pub fn build<'b>(&self, out: &'b mut Vec<u8>) -> Result<Packet<'b>, PacketError> {
        if self.ack > ACK_MASK {
            return Err(PacketError::Range { field: "ack", value: self.ack.into(), max: ACK_MASK.into() });
        }
        let secondary: [u8; TC_HEADER_OCTETS] = [self.ack, self.service, self.subtype, 0];
        PrimaryHeader::with_secondary(PacketType::Telecommand, self.apid, self.count)
            .assemble(&[&secondary, self.data, &[0; CRC_OCTETS]], out)?;
        Ok(seal(out, crc))
    }
}

/// A telemetry packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Telemetry<'a> {
    /// The source.
    pub apid: Apid,
    /// The count of that source.
    pub count: SequenceCount,
    /// The service type.
    pub service: u8,
    /// The service subtype.
    pub subtype: u8,
    /// On-board time. Herschel sets the top bit of the seconds while the clock is not synchronised.
    pub time: CucTime,
    /// The source data.
    pub data: &'a [u8],
}

impl<'a> Telemetry<'a> {
    /// Octets of a telemetry packet without source data.
    pub const OVERHEAD_OCTETS: usize = HEADER_OCTETS + TM_HEADER_OCTETS + CRC_OCTETS;

    /// Checks the layout, then the CRC.
    pub fn parse(packet: Packet<'a>) -> Result<Self, PacketError> {
        let format = PacketError::Format("Herschel PUS telemetry");
        let Some(([0, service, subtype, _, time @ ..], rest)) =
            packet.secondary::<TM_HEADER_OCTETS>(PacketType::Telemetry)
        else {
            return Err(format);
        };
        let PrimaryHeader { apid, count, .. } = packet.header();
        let time = CucTime::from_octets(time);
        Ok(Self { apid, count, service, subtype, time, data: checked_data(packet, rest, format)? })
    }

    /// Replaces the contents of `out` with the packet.
    pub fn build<'b>(&self, out: &'b mut Vec<u8>) -> Result<Packet<'b>, PacketError> {
        PrimaryHeader::with_secondary(PacketType::Telemetry, self.apid, self.count).assemble(
            &[&[0, self.service, self.subtype, 0], &self.time.to_octets(), self.data, &[0; CRC_OCTETS]],
            out,
        )?;
        Ok(seal(out, crc))
    }
}
