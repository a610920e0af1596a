//! The layout of MIL-STD-1553 format 1 packets (10.6.4.2).

use lib1553::{Bus, MessageErrors};

use crate::digits::TICK_NS;
use crate::{Record, Stamp};

/// Time stamp (4), block status, gaps and length.
pub const INTRA_HEADER_WORDS: usize = 7;
const COUNT_MASK: u32 = 0x00FF_FFFF;
const STAMP_SHIFT: u32 = 30;
const STAMPS: [Stamp; 4] = [Stamp::End, Stamp::Start, Stamp::CommandEnd, Stamp::Reserved];

const BUS_B: u16 = 0x2000;
const RT_TO_RT: u16 = 0x0800;
pub const RESERVED: u16 = !(BUS_B | RT_TO_RT | MessageErrors::all().bits());
pub const MAX_RESPONSE_NS: u16 = u8::MAX as u16 * TICK_NS as u16;

/// The message count and the stamped instant in a channel-specific word.
pub fn parse_channel_word(word: u32) -> (u32, Stamp) {
    (word & COUNT_MASK, stamp_of_code((word >> STAMP_SHIFT) as u8))
}

/// The two bits that stand for a stamped instant.
pub fn stamp_code(stamp: Stamp) -> u8 {
    STAMPS.iter().position(|&known| known == stamp).unwrap_or_default() as u8
}

pub fn stamp_of_code(code: u8) -> Stamp {
    STAMPS[usize::from(code) % STAMPS.len()]
}

pub fn channel_word(count: u32, stamp: Stamp) -> u32 {
    u32::from(stamp_code(stamp)) << STAMP_SHIFT | count
}

/// The header and the words of the message that `body` starts with, if it is whole.
#[inline]
pub fn split(body: &[u16]) -> Option<(&[u16; INTRA_HEADER_WORDS], &[u16])> {
    let (header, rest) = body.split_first_chunk::<INTRA_HEADER_WORDS>()?;
    let [.., bytes] = *header;
    if bytes % 2 != 0 {
        return None;
    }
    Some((header, rest.get(..usize::from(bytes / 2))?))
}

/// The raw time stamp of a message.
#[inline]
pub fn stamp(header: &[u16; INTRA_HEADER_WORDS]) -> u64 {
    let [a, b, c, d, ..] = header.map(u64::from);
    a | b << 16 | c << 32 | d << 48
}

/// A message, short of its time and of what its packet says.
#[inline]
pub fn parse<'a>(header: &[u16; INTRA_HEADER_WORDS], words: &'a [u16]) -> Record<'a> {
    let [.., status, gaps, _] = *header;
    let response_ns = gaps.to_le_bytes().map(|gap| u16::from(gap) * TICK_NS as u16);
    Record { response_ns, ..with_block_status(status, words) }
}

/// A message with what a block status word says of it.
#[inline]
pub fn with_block_status(status: u16, words: &[u16]) -> Record<'_> {
    Record {
        rt_to_rt: status & RT_TO_RT != 0,
        errors: MessageErrors::from_bits_truncate(status),
        reserved: status & RESERVED,
        ..Record::new(0, if status & BUS_B == 0 { Bus::A } else { Bus::B }, words)
    }
}

#[inline]
pub fn block_status(record: &Record<'_>) -> u16 {
    let bit = |set: bool, bit: u16| if set { bit } else { 0 };
    record.errors.bits()
        | record.reserved & RESERVED
        | bit(record.bus == Bus::B, BUS_B)
        | bit(record.rt_to_rt, RT_TO_RT)
}

/// Appends a message whose response times are whole ticks within [`MAX_RESPONSE_NS`].
#[inline]
pub fn emit(out: &mut Vec<u8>, counter: i64, record: &Record<'_>) {
    out.extend_from_slice(&counter.to_le_bytes());
    out.extend_from_slice(&block_status(record).to_le_bytes());
    out.extend_from_slice(&record.response_ns.map(|response| (response / TICK_NS as u16) as u8));
    out.extend_from_slice(&(2 * record.words.len() as u16).to_le_bytes());
    out.extend(record.words.iter().flat_map(|word| word.to_le_bytes()));
}
