//! The frames of a pcap or pcapng file, in either byte order.

use std::io::{self, Read};

use crate::input::Input;
use crate::{Damage, Error, Warning};

pub const SECTION_HEADER: u32 = 0x0A0D_0D0A;
pub const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
pub const ENHANCED_PACKET: u32 = 6;
pub const BYTE_ORDER_MARK: u32 = 0x1A2B_3C4D;
pub const OPTION_NAME: u16 = 2;
pub const OPTION_DESCRIPTION: u16 = 3;
/// A block's type, and its length before and after its body.
pub const BLOCK_OVERHEAD: usize = 12;

/// With microseconds, and with nanoseconds.
const PCAP_MARKS: [u32; 2] = [0xA1B2_C3D4, 0xA1B2_3C4D];
const PCAP_HEADER_BYTES: usize = 24;
const PCAP_RECORD_BYTES: usize = 16;
/// As in Wireshark.
const MAX_BLOCK_BYTES: usize = 16 << 20;
const MAX_INTERFACES: usize = 1 << 17;

/// Whether a file that starts so is pcap or pcapng.
pub fn is_capture(start: &[u8]) -> bool {
    let is_mark = |mark: u32| start.starts_with(&mark.to_le_bytes()) || start.starts_with(&mark.to_be_bytes());
    PCAP_MARKS.into_iter().any(is_mark) || is_mark(SECTION_HEADER)
}

pub enum Item<'a> {
    Frame {
        offset: u64,
        link_type: u16,
        bytes: &'a [u8],
        is_cut: bool,
    },
    Interface {
        name: &'a [u8],
        description: &'a [u8],
    },
    Warning(Warning),
    /// A block that says nothing to us.
    Other,
}

#[derive(Debug, Clone, Copy)]
struct Order {
    is_big_endian: bool,
}

impl Order {
    fn u16(self, bytes: &[u8], at: usize) -> Option<u16> {
        let bytes = *bytes.get(at..)?.first_chunk()?;
        Some(if self.is_big_endian { u16::from_be_bytes(bytes) } else { u16::from_le_bytes(bytes) })
    }

    fn u32(self, bytes: &[u8], at: usize) -> Option<u32> {
        let bytes = *bytes.get(at..)?.first_chunk()?;
        Some(if self.is_big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) })
    }

    fn length(self, bytes: &[u8], at: usize) -> Option<usize> {
        self.u32(bytes, at).map(|length| length as usize)
    }

    /// The value of an option, which is empty if there is none.
    fn option(self, mut options: &[u8], wanted: u16) -> &[u8] {
        while let (Some(code), Some(length)) = (self.u16(options, 0), self.u16(options, 2).map(usize::from)) {
            if code == wanted {
                return options[4..].get(..length).unwrap_or_default();
            }
            options = options[4..].get(length.next_multiple_of(4)..).unwrap_or_default();
        }
        &[]
    }
}

#[derive(Debug)]
pub struct Blocks<R> {
    input: Input<R>,
    /// The length of the block last given, which is still in the input.
    lent: usize,
    order: Order,
    is_pcapng: bool,
    /// The link type of each interface.
    links: Vec<u16>,
    has_ended: bool,
}

impl<R: Read> Blocks<R> {
    pub fn new(mut input: Input<R>) -> Result<Self, Error> {
        let is_pcapng = input.held().starts_with(&SECTION_HEADER.to_le_bytes());
        let order =
            Order { is_big_endian: PCAP_MARKS.iter().any(|mark| input.held().starts_with(&mark.to_be_bytes())) };
        let mut links = Vec::new();
        if !input.require(PCAP_HEADER_BYTES)? {
            return Err(Error::NotARecording("it is a capture that ends in its header".into()));
        }
        if !is_pcapng {
            // The upper half of the last field is not the link type.
            links.extend(order.u32(input.held(), PCAP_HEADER_BYTES - 4).map(|link| link as u16));
            input.consume(PCAP_HEADER_BYTES);
        }
        Ok(Self { input, lent: 0, order, is_pcapng, links, has_ended: false })
    }

    /// Has the last item come once more.
    pub fn put_back(&mut self) {
        self.lent = 0;
    }

    pub fn next(&mut self) -> io::Result<Option<Item<'_>>> {
        self.input.consume(std::mem::take(&mut self.lent));
        if self.has_ended || !self.input.require(1)? {
            return Ok(None);
        }
        let offset = self.input.offset();
        let length = match self.hold_block()? {
            Ok(length) => length,
            Err(damage) => {
                self.has_ended = true;
                return Ok(Some(Item::Warning(Warning { offset, damage })));
            }
        };
        self.lent = length;
        Ok(Some(self.item(offset).unwrap_or(Item::Warning(Warning { offset, damage: Damage::Frame }))))
    }

    /// Reads the whole of the next block, and gives its length.
    fn hold_block(&mut self) -> io::Result<Result<usize, Damage>> {
        let least = if self.is_pcapng { BLOCK_OVERHEAD } else { PCAP_RECORD_BYTES };
        if !self.input.require(least)? {
            return Ok(Err(Damage::CutHeader));
        }
        let start = self.input.held();
        if self.is_pcapng && start.starts_with(&SECTION_HEADER.to_le_bytes()) {
            self.order.is_big_endian = start[8..].starts_with(&BYTE_ORDER_MARK.to_be_bytes());
        }
        let length = match self.is_pcapng {
            true => self.order.length(start, 4),
            false => self.order.length(start, 8).map(|captured| captured.saturating_add(PCAP_RECORD_BYTES)),
        };
        let Some(length) = length.filter(|length| (least..=MAX_BLOCK_BYTES).contains(length)) else {
            return Ok(Err(Damage::BlockLength));
        };
        if !self.input.require(length)? {
            return Ok(Err(Damage::Cut { present: self.input.held().len() as u64, length: length as u64 }));
        }
        let is_closed = !self.is_pcapng || self.order.length(self.input.held(), length - 4) == Some(length);
        Ok(if is_closed { Ok(length) } else { Err(Damage::BlockLength) })
    }

    /// The block that is lent, unless it contradicts itself.
    fn item(&mut self, offset: u64) -> Option<Item<'_>> {
        let (block, order) = (&self.input.held()[..self.lent], self.order);
        let (interface, original, bytes) = if self.is_pcapng {
            let body = &block[8..block.len() - 4];
            match order.u32(block, 0)? {
                kind @ (ENHANCED_PACKET | OBSOLETE_PACKET) => {
                    let interface =
                        if kind == ENHANCED_PACKET { order.length(body, 0)? } else { order.u16(body, 0)?.into() };
                    (interface, order.length(body, 16)?, body.get(20..)?.get(..order.length(body, 12)?)?)
                }
                SIMPLE_PACKET => {
                    let (original, padded) = (order.length(body, 0)?, body.get(4..)?);
                    (0, original, padded.get(..original).unwrap_or(padded))
                }
                INTERFACE if self.links.len() < MAX_INTERFACES => {
                    self.links.push(order.u16(body, 0)?);
                    let options = body.get(8..)?;
                    let [name, description] = [OPTION_NAME, OPTION_DESCRIPTION].map(|code| order.option(options, code));
                    return Some(Item::Interface { name, description });
                }
                SECTION_HEADER => {
                    self.links.clear();
                    return Some(Item::Other);
                }
                _ => return Some(Item::Other),
            }
        } else {
            (0, order.length(block, 12)?, &block[PCAP_RECORD_BYTES..])
        };
        Some(Item::Frame { offset, link_type: *self.links.get(interface)?, bytes, is_cut: bytes.len() < original })
    }
}
