//! From datagrams in order to packets. It never joins bytes that were not together.

use std::collections::{BTreeMap, VecDeque};

use super::transfer::{Content, Transfer};
use crate::chapter10::header::{HEADER_BYTES, Header, MAX_PACKET_BYTES, MIL_STD_1553, flag};
use crate::{Damage, Warning};

/// Packets of so many channels can be under way at once in format 1.
const MAX_SEGMENTED: usize = 16;
const MAX_WARNINGS: usize = 1_000;

/// What comes of the datagrams.
#[derive(Debug, Default)]
pub struct Output {
    /// The place in the file of the frame at hand.
    pub offset: u64,
    /// Each with the place of the frame that has completed it.
    pub packets: VecDeque<(u64, Vec<u8>)>,
    pub warnings: VecDeque<Warning>,
}

impl Output {
    pub fn warn(&mut self, damage: Damage) {
        let is_full = self.warnings.len() >= MAX_WARNINGS;
        match self.warnings.back_mut() {
            Some(Warning { damage: Damage::Untold { count }, .. }) => *count += 1,
            _ if is_full => {
                self.warnings.push_back(Warning { offset: self.offset, damage: Damage::Untold { count: 1 } })
            }
            _ => self.warnings.push_back(Warning { offset: self.offset, damage }),
        }
    }

    pub fn warn_at(&mut self, offset: u64, damage: Damage) {
        self.offset = offset;
        self.warn(damage);
    }

    /// Takes the whole packets off the front of `bytes`, and leaves the start of the next.
    fn take_packets(&mut self, bytes: &mut Vec<u8>) {
        let mut start = 0;
        while let Some(rest) = bytes.get(start..).filter(|rest| rest.len() >= HEADER_BYTES) {
            start += match Header::parse(rest).filter(|header| header.packet_bytes <= MAX_PACKET_BYTES) {
                Some(header) if header.packet_bytes > rest.len() => break,
                Some(header) => {
                    self.packets.push_back((self.offset, rest[..header.packet_bytes].to_vec()));
                    header.packet_bytes
                }
                None => {
                    let skipped = Header::find(&rest[1..]).map_or(rest.len() - (HEADER_BYTES - 1), |next| next + 1);
                    self.skip(skipped);
                    skipped
                }
            };
        }
        bytes.drain(..start);
    }

    /// Tells of bytes that belong to no packet, together with those just before them.
    fn skip(&mut self, skipped: usize) {
        match self.warnings.back_mut() {
            Some(Warning { damage: Damage::Garbage { bytes }, .. }) => *bytes += skipped as u64,
            _ => self.warn(Damage::Garbage { bytes: skipped as u64 }),
        }
    }

    /// Takes the start of a packet whose end will not come. Of 1553, the whole messages are still read.
    fn take_cut(&mut self, mut bytes: Vec<u8>) {
        let Some(header) = Header::parse(&bytes) else {
            return if !bytes.is_empty() {
                self.skip(bytes.len())
            };
        };
        self.warn(Damage::Cut { present: bytes.len() as u64, length: header.packet_bytes as u64 });
        if header.data_type == MIL_STD_1553 && bytes.len() >= header.body_start() {
            let data_bytes = header.data_bytes.min(bytes.len() - header.body_start());
            let shortened =
                Header { packet_bytes: bytes.len(), data_bytes, flags: header.flags & !flag::CHECKSUM, ..header };
            bytes[..HEADER_BYTES].copy_from_slice(&shortened.emit());
            self.packets.push_back((self.offset, bytes));
        }
    }
}

#[derive(Debug, Default)]
pub struct Assembler {
    /// Format 1: the packet under way on each channel, with its sequence number.
    segmented: BTreeMap<u16, (u8, Vec<u8>)>,
    /// Format 3: the packet under way.
    stream: Vec<u8>,
    is_in_step: bool,
}

impl Assembler {
    pub fn add(&mut self, transfer: &Transfer<'_>, out: &mut Output) {
        match transfer.content {
            Content::Whole => {
                self.cut_segmented(Header::parse(transfer.bytes).map(|header| header.channel), out);
                let mut bytes = transfer.bytes.to_vec();
                out.take_packets(&mut bytes);
                // A short frame is padded with zeros.
                if bytes.iter().any(|&byte| byte != 0) {
                    out.take_cut(bytes);
                }
            }
            Content::Segment { channel, sequence, offset } => {
                self.add_segment((channel, sequence), offset, transfer.bytes, out)
            }
            Content::Stream { first_packet } => {
                let was_in_step = std::mem::replace(&mut self.is_in_step, true);
                let start = first_packet.filter(|&start| !was_in_step && start < transfer.bytes.len()).unwrap_or(0);
                if start > 0 {
                    out.skip(start);
                }
                self.stream.extend_from_slice(&transfer.bytes[start..]);
                out.take_packets(&mut self.stream);
            }
        }
    }

    fn add_segment(&mut self, (channel, sequence): (u16, u8), offset: usize, piece: &[u8], out: &mut Output) {
        let follows = |(known, bytes): &(u8, Vec<u8>)| (*known, bytes.len()) == (sequence, offset);
        if !self.segmented.get(&channel).is_some_and(follows) {
            self.cut_segmented(Some(channel), out);
            if offset > 0 {
                return out.skip(piece.len());
            }
            if self.segmented.len() == MAX_SEGMENTED {
                self.cut_segmented(self.segmented.keys().next().copied(), out);
            }
        }
        let (_, bytes) = self.segmented.entry(channel).or_insert((sequence, Vec::new()));
        bytes.extend_from_slice(piece);
        out.take_packets(bytes);
        if bytes.is_empty() {
            self.segmented.remove(&channel);
        }
    }

    fn cut_segmented(&mut self, channel: Option<u16>, out: &mut Output) {
        if let Some((_, bytes)) = channel.and_then(|channel| self.segmented.remove(&channel)) {
            out.take_cut(bytes);
        }
    }

    /// Takes note that the next datagram does not follow the last. Segments say themselves where they belong.
    pub fn interrupt(&mut self, out: &mut Output) {
        out.take_cut(std::mem::take(&mut self.stream));
        self.is_in_step = false;
    }

    pub fn finish(&mut self, out: &mut Output) {
        self.interrupt(out);
        for (_, bytes) in std::mem::take(&mut self.segmented).into_values() {
            out.take_cut(bytes);
        }
    }
}
