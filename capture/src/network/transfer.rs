//! The UDP transfer headers of Chapter 10, formats 1 and 3 (10.3.9.1).

use crate::chapter10::header::{Header, little_endian};

const FORMAT_1: u8 = 1;
const FORMAT_3: u8 = 3;
const WHOLE: u8 = 0;
const SEGMENT: u8 = 1;
const WHOLE_HEADER_BYTES: usize = 4;
const SEGMENT_HEADER_BYTES: usize = 12;
const FORMAT_2_HEADER_BYTES: usize = 12;
const FORMAT_3_HEADER_BYTES: usize = 8;
const FORMAT_1_SEQUENCE_BITS: u32 = 24;
/// Format 3 gives up to four nibbles of its sequence number to the source's.
const MAX_SOURCE_NIBBLES: u8 = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Content {
    /// Format 1: one or more whole packets.
    Whole,
    /// Format 1: a piece of one packet.
    Segment { channel: u16, sequence: u8, offset: usize },
    /// Format 3: a piece of a stream of packets, and where the first packet starts in it if the sender says so.
    Stream { first_packet: Option<usize> },
}

#[derive(Debug, Clone, Copy)]
pub struct Transfer<'a> {
    pub source: u32,
    pub sequence: u32,
    pub sequence_bits: u32,
    pub content: Content,
    pub bytes: &'a [u8],
}

impl<'a> Transfer<'a> {
    pub fn parse(payload: &'a [u8]) -> Option<Self> {
        let first = *payload.first()?;
        let (format, kind) = (first & 0xF, first >> 4);
        let number = |start: usize, end: usize| payload.get(start..end).map(|bytes| little_endian(bytes) as u32);
        let (header_bytes, content) = match (format, kind) {
            (FORMAT_1, WHOLE) => (WHOLE_HEADER_BYTES, Content::Whole),
            (FORMAT_1, SEGMENT) => {
                let (channel, sequence, offset) = (number(4, 6)? as u16, number(6, 7)? as u8, number(8, 12)? as usize);
                (SEGMENT_HEADER_BYTES, Content::Segment { channel, sequence, offset })
            }
            (FORMAT_3, ..=MAX_SOURCE_NIBBLES) => {
                let first_packet = (number(2, 4)? as usize).checked_sub(FORMAT_3_HEADER_BYTES);
                (FORMAT_3_HEADER_BYTES, Content::Stream { first_packet })
            }
            _ => return None,
        };
        let (field, sequence_bits) = match format {
            FORMAT_1 => (number(1, 4)?, FORMAT_1_SEQUENCE_BITS),
            _ => (number(4, 8)?, u32::BITS - 4 * u32::from(kind)),
        };
        let source = field.checked_shr(sequence_bits).unwrap_or(0);
        let sequence = field & u32::MAX >> (u32::BITS - sequence_bits);
        Some(Self { source, sequence, sequence_bits, content, bytes: payload.get(header_bytes..)? })
    }

    /// Whether a packet header bears it out. Much other traffic starts like a transfer header.
    pub fn has_packet_header(&self) -> bool {
        match self.content {
            Content::Whole | Content::Segment { .. } => Header::parse(self.bytes).is_some(),
            Content::Stream { .. } => Header::find(self.bytes).is_some(),
        }
    }
}

/// Whether a payload is Chapter 10 in transfer format 2, or without a transfer header.
pub fn is_other_format(payload: &[u8]) -> bool {
    [0, FORMAT_2_HEADER_BYTES].iter().any(|&start| payload.get(start..).and_then(Header::parse).is_some())
}
