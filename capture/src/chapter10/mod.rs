//! IRIG 106 Chapter 10 (from the 2017 edition on, Chapter 11). Every field is little-endian.

mod body;
mod clocks;
mod contents;
pub(crate) mod header;
pub(crate) mod messages;
mod numbering;
mod odd;
mod packets;
mod read;
mod sequences;
mod setup;
mod ticker;
mod time;
mod write;

pub(crate) use header::{HEADER_BYTES, SYNC};
pub(crate) use messages::RESERVED as RESERVED_STATUS_BITS;
pub(crate) use read::{Reader, Seam};
pub(crate) use time::is_near_wrap;
pub(crate) use write::Encoder;

/// Where the first valid packet header in `bytes` starts.
pub(crate) fn find_packet(bytes: &[u8]) -> Option<usize> {
    header::Header::find(bytes)
}
