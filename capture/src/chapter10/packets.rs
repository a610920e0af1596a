//! Finding the packets in a stream that may be damaged.

use std::collections::VecDeque;
use std::io::{self, Read};

use super::header::{
    HEADER_BYTES, Header, MAX_PACKET_BYTES, SETUP, SYNC, data_checksum, flag, little_endian, secondary_time,
};
use crate::digits::TICK_NS;
use crate::input::Input;
use crate::restarts::HORIZON_NS;
use crate::{Damage, Error, Warning};

/// Input with no packet this far in is not a recording.
const MAX_LEADING_GARBAGE: u64 = 4 << 20;
/// The pieces in which a setup record too large to hold is checked: a multiple of every checksum width.
const STREAM_BYTES: usize = 64 * 1024;
/// How far ahead a time packet is looked for. Each source has one a second.
const LOOK_AHEAD_TICKS: i64 = HORIZON_NS / TICK_NS;
const LOOK_AHEAD_BYTES: usize = 4 << 20;

pub struct Packet<'a> {
    pub header: Header,
    pub offset: u64,
    pub secondary_time: Option<u64>,
    /// As much of the body as there is.
    pub body: &'a [u8],
    pub cut: bool,
}

#[derive(Debug)]
pub struct Packets<R> {
    input: Input<R>,
    /// The length of the packet last given, which is still in the input.
    lent: usize,
    found_one: bool,
    /// Whether something came before the first packet.
    is_wrapped: bool,
}

impl<R: Read> Packets<R> {
    pub fn new(input: Input<R>) -> Self {
        Self { input, lent: 0, found_one: false, is_wrapped: false }
    }

    pub fn source(&mut self) -> &mut R {
        self.input.source()
    }

    /// The first result of `find` for the headers and bodies of the time packets to come. Nothing is consumed.
    ///
    /// It gives up at damage, at a new recording, or once the counter is two seconds from `counter`.
    pub fn find_time<T>(
        &mut self,
        counter: i64,
        mut find: impl FnMut(&Header, &[u8]) -> Option<T>,
    ) -> io::Result<Option<T>> {
        let mut start = self.lent;
        while start < LOOK_AHEAD_BYTES && self.input.require(start + HEADER_BYTES)? {
            let is_near = |header: &Header| (header.counter - counter).abs() <= LOOK_AHEAD_TICKS;
            let header = Header::parse(&self.input.held()[start..]);
            let Some(header) = header.filter(|header| header.data_type != SETUP && is_near(header)) else { break };
            let end = start + header.packet_bytes;
            if header.is_time()
                && self.input.require(end)?
                && let Some(found) = find(&header, &self.input.held()[start + header.body_start()..end])
            {
                return Ok(Some(found));
            }
            start = end;
        }
        Ok(None)
    }

    /// The next packet. Each call adds only a few warnings.
    pub fn next(&mut self, warnings: &mut VecDeque<Warning>) -> Result<Option<Packet<'_>>, Error> {
        self.input.consume(std::mem::take(&mut self.lent));
        self.input.require(HEADER_BYTES)?;
        let header = match Header::parse(self.input.held()) {
            Some(header) => header,
            None => match self.resynchronize(warnings)? {
                Some(header) => header,
                None => return Ok(None),
            },
        };
        self.is_wrapped |= !self.found_one && self.input.offset() > 0;
        self.found_one = true;
        let offset = self.input.offset();
        let mut warn = |damage| warnings.push_back(Warning { offset, damage });
        if header.packet_bytes > MAX_PACKET_BYTES {
            self.pass_over(&header)?.map(warn);
            return Ok(Some(Packet { header, offset, secondary_time: None, body: &[], cut: false }));
        }

        self.input.require(header.packet_bytes)?;
        let (mut present, mut damage) = extent(&header, self.input.held());
        // Only a suspect packet waits for what follows it, which may be the rest of a header inside it.
        let (held, wanted) = (self.input.held(), header.packet_bytes + HEADER_BYTES);
        if held.len() < wanted
            && (damage.is_some() || header.checksum_bytes() == 0 && may_hold_header(&held[HEADER_BYTES..present]))
        {
            self.input.require(wanted)?;
            (present, damage) = extent(&header, self.input.held());
        }
        if self.is_wrapped && offset < MAX_LEADING_GARBAGE && self.is_split(&header, damage)? {
            let cause =
                "it starts with no packet and seems to be a container of an unknown kind, which splits the packet";
            return Err(Error::NotARecording(format!("{cause} at offset {offset}")));
        }
        damage.map(&mut warn);
        self.lent = present;
        let bytes = &self.input.held()[..present];

        let secondary = if header.has(flag::SECONDARY_HEADER) { bytes[HEADER_BYTES..].first_chunk() } else { None };
        let secondary_time = secondary.and_then(secondary_time);
        if secondary.is_some() && secondary_time.is_none() {
            warn(Damage::SecondaryChecksum);
        }
        let room = header.packet_bytes - header.body_start() - header.checksum_bytes();
        if header.data_bytes > room {
            warn(Damage::DataLength { length: header.data_bytes as u64, room: room as u64 });
        }
        let body = bytes.get(header.body_start()..).unwrap_or_default();
        let body = &body[..body.len().min(room).min(header.data_bytes)];
        Ok(Some(Packet { header, offset, secondary_time, body, cut: present < header.packet_bytes }))
    }

    /// Whether no checksum vouches for the packet at hand, and more than filler lies between it and the next.
    #[cold]
    fn is_split(&mut self, header: &Header, damage: Option<Damage>) -> io::Result<bool> {
        if matches!(damage, Some(Damage::Cut { .. })) || damage.is_none() && header.checksum_bytes() > 0 {
            return Ok(false);
        }
        self.input.require(header.packet_bytes + HEADER_BYTES)?;
        let after = self.input.held().get(header.packet_bytes..).unwrap_or_default();
        let is_filler = after.iter().take(HEADER_BYTES).all(|byte| matches!(byte, 0x00 | 0xFF));
        Ok(!is_filler && after.iter().zip(SYNC).any(|(&a, b)| a != b))
    }

    /// Skips to the next valid header.
    #[cold]
    fn resynchronize(&mut self, warnings: &mut VecDeque<Warning>) -> Result<Option<Header>, Error> {
        let offset = self.input.offset();
        let rest = self.input.held();
        let cut_header = (1..HEADER_BYTES).contains(&rest.len()) && rest.iter().zip(SYNC).all(|(&a, b)| a == b);
        let header = loop {
            if !self.input.require(HEADER_BYTES)? {
                self.input.consume(self.input.held().len());
                break None;
            }
            let bytes = self.input.held();
            if let Some(start) = Header::find(bytes) {
                self.input.consume(start);
                break Header::parse(self.input.held());
            }
            self.input.consume(bytes.len() - (HEADER_BYTES - 1));
            if !self.found_one && self.input.offset() > MAX_LEADING_GARBAGE {
                let cause = format!("no Chapter 10 packet in the first {MAX_LEADING_GARBAGE} bytes, and no text");
                return Err(Error::NotARecording(cause));
            }
        };
        if header.is_none() && !self.found_one {
            return Err(Error::NotARecording("it has no Chapter 10 packet and is not a text log".into()));
        }
        let bytes = self.input.offset() - offset;
        if bytes > 0 {
            let damage = if cut_header { Damage::CutHeader } else { Damage::Garbage { bytes } };
            warnings.push_back(Warning { offset, damage });
        }
        Ok(header)
    }

    /// Checks a packet piece by piece, without keeping it.
    #[cold]
    fn pass_over(&mut self, header: &Header) -> io::Result<Option<Damage>> {
        let (start, width) = (self.input.offset(), header.checksum_bytes());
        let data_end = header.packet_bytes - width;
        let (mut done, mut computed, mut stored) = (0, 0, 0);
        while done < header.packet_bytes {
            let piece = match done {
                0 => header.body_start(),
                _ if done == data_end => width,
                _ => STREAM_BYTES.min(data_end - done),
            };
            if !self.input.require(piece)? {
                self.input.consume(self.input.held().len());
                let present = self.input.offset() - start;
                return Ok(Some(Damage::Cut { present, length: header.packet_bytes as u64 }));
            }
            let bytes = &self.input.held()[..piece];
            if done == data_end {
                stored = little_endian(bytes) as u32;
            } else if done > 0 {
                computed = data_checksum(computed, bytes, width);
            }
            self.input.consume(piece);
            done += piece;
        }
        Ok((stored != computed).then_some(Damage::DataChecksum { data_type: header.data_type, stored, computed }))
    }
}

/// How many of `bytes` belong to the packet that they start with, and what is wrong with it.
fn extent(header: &Header, bytes: &[u8]) -> (usize, Option<Damage>) {
    let (length, width) = (header.packet_bytes, header.checksum_bytes());
    let cut = |present: usize| (present, Some(Damage::Cut { present: present as u64, length: length as u64 }));
    // A recorder that stopped and started again leaves the next header inside the packet.
    let next_header = || {
        let inside = &bytes[HEADER_BYTES..bytes.len().min(length + HEADER_BYTES - 1)];
        Header::find(inside).map(|start| HEADER_BYTES + start)
    };
    let Some((packet, after)) = bytes.split_at_checked(length) else {
        return cut(next_header().unwrap_or(bytes.len()));
    };
    let (data, stored) = packet[header.body_start()..].split_at(length - header.body_start() - width);
    let (stored, computed) = (little_endian(stored) as u32, data_checksum(0, data, width));
    let unsure = stored != computed || width == 0 && after.iter().zip(SYNC).any(|(&a, b)| a != b);
    match unsure.then(next_header).flatten() {
        Some(present) => cut(present),
        None if stored == computed => (length, None),
        None => (length, Some(Damage::DataChecksum { data_type: header.data_type, stored, computed })),
    }
}

fn may_hold_header(bytes: &[u8]) -> bool {
    bytes.ends_with(&SYNC[..1]) || bytes.windows(SYNC.len()).any(|pair| pair == SYNC)
}
