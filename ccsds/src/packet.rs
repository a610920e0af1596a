//! A view of one whole packet.

use crate::header::{PacketType, PrimaryHeader};

/// Octets of the primary header.
pub const HEADER_OCTETS: usize = 6;
/// Octets of the shortest packet: the data field is never empty.
pub const MIN_OCTETS: usize = HEADER_OCTETS + 1;
/// Octets of the longest packet, whose length field is FFFF.
pub const MAX_OCTETS: usize = MIN_OCTETS + u16::MAX as usize;

/// This many zero octets would open the middle of a group on APID 0 with count 0. That is fill, not a packet; a real
/// APID 0 packet, such as a time packet, has its sequence flags set.
pub(crate) const FILL_OCTETS: usize = 4;
pub(crate) const VERSION_SHIFT: u32 = 5;

/// Why octets are not the packet that they should be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its fields")]
pub enum PacketError {
    #[error("truncated: {octets} stray octets, too few for a 6-octet packet header")]
    ShortHeader { octets: usize },
    #[error("truncated: the header announces {expected} octets, but only {found} are there")]
    Truncated { expected: usize, found: usize },
    #[error("the header announces {expected} octets, but {found} are there")]
    Excess { expected: usize, found: usize },
    #[error("{octets} octets long, over the limit of {limit}")]
    TooLong { octets: usize, limit: usize },
    #[error("not a CCSDS space packet: its version number is {0}, not 0")]
    Version(u8),
    #[error("zero fill, not a packet")]
    Fill,
    #[error("a packet needs at least one octet of data")]
    NoData,
    #[error("{field} {value} is out of range (0 to {max})")]
    Range { field: &'static str, value: u32, max: u32 },
    #[error("not a {0} packet")]
    Format(&'static str),
    #[error("the checksum is {found:04X}, but the contents give {expected:04X}")]
    Checksum { expected: u16, found: u16 },
    #[error("zero padding goes on for more than {limit} octets")]
    EndlessFill { limit: u64 },
    /// The stream ends in a packet's prefix.
    #[error("the input ends after {octets} octets of its prefix")]
    ShortPrefix { octets: usize },
}

/// Octets that are exactly one packet: version 0, and as long as the header says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<'a>(&'a [u8]);

impl<'a> Packet<'a> {
    /// Checks that `octets` are one packet and nothing more.
    pub fn new(octets: &'a [u8]) -> Result<Self, PacketError> {
        match Self::split(octets)? {
            (packet, []) => Ok(packet),
            (packet, _) => Err(PacketError::Excess { expected: packet.0.len(), found: octets.len() }),
        }
    }

    /// The packet that opens `octets`, and what follows it (a pad octet, fill or more packets).
    pub fn split(octets: &'a [u8]) -> Result<(Self, &'a [u8]), PacketError> {
        let expected = Self::announced_octets(octets)?;
        let (packet, rest) =
            octets.split_at_checked(expected).ok_or(PacketError::Truncated { expected, found: octets.len() })?;
        Ok((Self(packet), rest))
    }

    /// The whole length of the packet whose header opens `octets`.
    pub fn announced_octets(octets: &[u8]) -> Result<usize, PacketError> {
        let header: &[u8; HEADER_OCTETS] =
            octets.first_chunk().ok_or(PacketError::ShortHeader { octets: octets.len() })?;
        match header[0] >> VERSION_SHIFT {
            0 if header[..FILL_OCTETS] == [0; FILL_OCTETS] => Err(PacketError::Fill),
            0 => Ok(MIN_OCTETS + usize::from(u16::from_be_bytes([header[4], header[5]]))),
            version => Err(PacketError::Version(version)),
        }
    }

    /// For octets that this crate has checked or made.
    pub(crate) fn trusted(octets: &'a [u8]) -> Self {
        Self(octets)
    }

    /// Refuses a packet of more than `limit` octets.
    pub fn at_most(self, limit: usize) -> Result<Self, PacketError> {
        if self.0.len() <= limit { Ok(self) } else { Err(PacketError::TooLong { octets: self.0.len(), limit }) }
    }

    /// The whole packet.
    pub fn octets(self) -> &'a [u8] {
        self.0
    }

    /// The primary header.
    pub fn header(self) -> PrimaryHeader {
        PrimaryHeader::parse(u16::from_be_bytes([self.0[0], self.0[1]]), u16::from_be_bytes([self.0[2], self.0[3]]))
    }

    /// Everything after the primary header.
    pub fn data(self) -> &'a [u8] {
        &self.0[HEADER_OCTETS..]
    }

    /// The secondary header of `N` octets and what follows it, if the packet is of that type and has one.
    pub(crate) fn secondary<const N: usize>(self, packet_type: PacketType) -> Option<([u8; N], &'a [u8])> {
        let header = self.header();
        let (secondary, rest) = self.data().split_first_chunk()?;
        (header.packet_type == packet_type && header.secondary_header).then_some((*secondary, rest))
    }

    /// Compares the last two octets with `checksum` of all before them.
    pub(crate) fn verify(self, checksum: fn(&[u8]) -> u16) -> Result<(), PacketError> {
        let (covered, last) = self.0.split_at(self.0.len() - size_of::<u16>());
        let (expected, found) = (checksum(covered), u16::from_be_bytes([last[0], last[1]]));
        if expected == found { Ok(()) } else { Err(PacketError::Checksum { expected, found }) }
    }
}

/// Writes `checksum` of an assembled packet into its last two octets.
pub(crate) fn seal(octets: &mut [u8], checksum: fn(&[u8]) -> u16) -> Packet<'_> {
    let (covered, last) = octets.split_at_mut(octets.len() - size_of::<u16>());
    last.copy_from_slice(&checksum(covered).to_be_bytes());
    Packet(octets)
}
