//! The single and ping-pong modes: buffers that each message overwrites.

use super::{BUFFERS, Found, Owner, READ, Stored};
use crate::summit::memory::Region;
use crate::summit::tables::Info;
use crate::summit::tables::descriptor::HEADER_WORDS;
use crate::{Device, Error};

/// One buffer.
#[derive(Debug, Clone, Copy)]
pub(in crate::summit::rt) struct Cell {
    pub header: u16,
    pub data: u16,
}

impl Cell {
    pub fn at(header: u16) -> Self {
        Self { header, data: header + HEADER_WORDS }
    }

    pub fn new(ram: &mut Region, capacity: u16, device: &mut Device) -> Result<Self, Error> {
        // Circular mode 2 wants even a ring of one header aligned.
        let cell = Self::at(ram.take_aligned(HEADER_WORDS.into(), BUFFERS)?);
        ram.take(capacity.into(), BUFFERS)?;
        device.write(cell.header, &[READ])?;
        Ok(cell)
    }

    /// The time tag of its message, if that is unread.
    pub fn peek(self, device: &mut Device) -> Result<Option<u16>, Error> {
        let [info, tag] = device.read_words(self.header)?;
        Ok((info != READ).then_some(tag))
    }

    fn tag(self, device: &mut Device) -> Result<u16, Error> {
        device.read_words(self.header + 1).map(|[tag]| tag)
    }

    /// Takes its message, while the chip may put the next one here too.
    pub fn take(self, owner: Owner, stored: &mut Stored, device: &mut Device) -> Result<Found, Error> {
        self.take_tagged(self.tag(device)?, owner, stored, device, |_| Ok(true))
    }

    /// Takes its message if that has `tag`, which was read before anything else of it.
    /// `exposed` tells whether a message under way may be going into this cell.
    pub(super) fn take_tagged(
        self,
        tag: u16,
        owner: Owner,
        stored: &mut Stored,
        device: &mut Device,
        exposed: impl Fn(&mut Device) -> Result<bool, Error>,
    ) -> Result<Found, Error> {
        let is_overwritten = |device: &mut Device| Ok::<_, Error>(exposed(device)? && owner.is_receiving(device)?);
        // On some chips the tag can be that of a message under way, beside the rest of an older one.
        let may_be_mixed = is_overwritten(device)?;
        let [info] = device.read_words(self.header)?;
        if info == READ {
            return Ok(Found::Nothing);
        }
        device.write(self.header, &[READ])?;
        stored.info = Info::from_bits_retain(info);
        stored.tag = tag;
        let words = owner.words(stored.info);
        device.read(self.data, stored.data.resize(words.into()))?;
        let torn =
            words > 0 && (may_be_mixed || is_overwritten(device)? || device.read_words(self.header)? != [READ, tag]);
        Ok(if torn || stored.info.contains(Info::ERROR) { Found::Nothing } else { Found::Message })
    }
}

/// Two buffers in turn. The chip's own side bit is of disputed meaning, so the time tags decide.
#[derive(Debug)]
pub(in crate::summit::rt) struct Pair {
    pub cells: [Cell; 2],
    /// The last message was given up while both sides were full, so the chip may be on either.
    unsure: bool,
}

impl Pair {
    pub fn new(ram: &mut Region, capacity: u16, device: &mut Device) -> Result<Self, Error> {
        let cells = [Cell::new(ram, capacity, device)?, Cell::new(ram, capacity, device)?];
        Ok(Self { cells, unsure: false })
    }

    /// The side and the time tag of the older unread message.
    pub fn peek(&self, device: &mut Device) -> Result<Option<(usize, u16)>, Error> {
        let [a, b] = self.cells;
        let (mut first, second) = (a.peek(device)?, b.peek(device)?);
        if first.is_none() && second.is_some() {
            // Both may have been filled between the two looks.
            first = a.peek(device)?;
        }
        Ok(match (first, second) {
            (Some(first), Some(second)) if (second.wrapping_sub(first) as i16) < 0 => Some((1, second)),
            (Some(first), _) => Some((0, first)),
            (None, second) => second.map(|second| (1, second)),
        })
    }

    pub fn take(&mut self, owner: Owner, stored: &mut Stored, device: &mut Device) -> Result<Found, Error> {
        let Some((side, tag)) = self.peek(device)? else { return Ok(Found::Nothing) };
        let (cell, other, unsure) = (self.cells[side], self.cells[1 - side], self.unsure);
        // The chip comes back to this side only after it has filled the other.
        let exposed = |device: &mut Device| Ok(unsure || other.peek(device)?.is_some());
        let found = cell.take_tagged(tag, owner, stored, device, exposed)?;
        self.unsure = found == Found::Nothing && (cell.tag(device)? != tag || other.peek(device)?.is_some());
        Ok(found)
    }
}
