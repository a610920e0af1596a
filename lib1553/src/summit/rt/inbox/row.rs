//! The indexed mode: the chip moves along a row, and then stays on a spare buffer at its end.
//!
//! When the host has read a whole row it sends the chip to a second one. A message that is
//! under way then still lands in the first row's spare, where nothing disturbs it.

use super::{BUFFERS, Cell, Found, Owner, READ, Stored};
use crate::summit::memory::Region;
use crate::summit::tables::descriptor::{self, HEADER_WORDS, INDEX_SHIFT};
use crate::{Device, Error};

#[derive(Debug)]
pub(in crate::summit::rt) struct Rows {
    /// The row in use.
    pub start: u16,
    other: u16,
    /// The words of a row before its spare, if every message is of full length.
    length: u16,
    next: u16,
    /// The other row's spare, and whether a message was under way when the chip left it.
    spare: Option<(Cell, bool)>,
    /// The log's mark from before this row's first message.
    begun: u64,
    /// A message may have gone to this row's start before the index was set, and not moved the pointer.
    stray: bool,
}

impl Rows {
    pub fn new(ram: &mut Region, depth: u16, capacity: u16, device: &mut Device) -> Result<Self, Error> {
        let words = usize::from(depth + 1) * usize::from(HEADER_WORDS + capacity);
        let (start, other) = (ram.take(words, BUFFERS)?, ram.take(words, BUFFERS)?);
        let rows = Self {
            start,
            other,
            length: depth * (HEADER_WORDS + capacity),
            next: start,
            spare: None,
            begun: device.log.mark(),
            stray: false,
        };
        rows.wipe(device)?;
        Ok(rows)
    }

    /// Whatever place becomes the spare has to look read.
    fn wipe(&self, device: &mut Device) -> Result<(), Error> {
        device.fill(self.start, usize::from(self.length) + 1, |_| READ)
    }

    /// The chip's place, and whether it stays there.
    fn pointer(&self, owner: Owner, device: &mut Device) -> Result<(u16, bool), Error> {
        let [control, value] = device.read_words(owner.address)?;
        if !(self.next..=self.start + self.length).contains(&value) {
            return Err(device.corrupt("a descriptor's buffer pointer", value));
        }
        Ok((value, control >> INDEX_SHIFT == 0))
    }

    pub fn peek(&self, owner: Owner, device: &mut Device) -> Result<Option<u16>, Error> {
        if let Some(tag) = self.spare.map(|(cell, _)| cell.peek(device)).transpose()?.flatten() {
            return Ok(Some(tag));
        }
        let (pointer, used_up) = self.pointer(owner, device)?;
        if used_up && pointer == self.next {
            return Cell::at(pointer).peek(device);
        }
        (pointer != self.next).then(|| Ok(device.read_words::<2>(self.next)?[1])).transpose()
    }

    /// Takes a message from the other row's spare. `pointer` is the chip's place in this row.
    fn take_spare(
        &mut self,
        pointer: u16,
        owner: Owner,
        stored: &mut Stored,
        device: &mut Device,
    ) -> Result<Found, Error> {
        let Some((cell, awaited)) = self.spare else { return Ok(Found::Nothing) };
        // Once a message is in this row, none can still be on its way to the other.
        let open = awaited && pointer == self.start;
        self.spare = if open { self.spare } else { None };
        match cell.peek(device)? {
            Some(tag) => cell.take_tagged(tag, owner, stored, device, |_| Ok(open)),
            None => Ok(Found::Nothing),
        }
    }

    pub fn take(&mut self, owner: Owner, stored: &mut Stored, device: &mut Device) -> Result<Found, Error> {
        let (pointer, used_up) = self.pointer(owner, device)?;
        if self.take_spare(pointer, owner, stored, device)? == Found::Message {
            return Ok(Found::Message);
        }
        let mut found = Found::Nothing;
        if pointer != self.next {
            let words = owner.copy(self.next, self.next + HEADER_WORDS, stored, device)?;
            self.next = (self.next + HEADER_WORDS + words).min(pointer);
            found = Found::Message;
        }
        if used_up && self.next == pointer {
            let near_stray = self.stray && pointer < self.start + HEADER_WORDS + owner.capacity();
            std::mem::swap(&mut self.start, &mut self.other);
            self.next = self.start;
            self.wipe(device)?;
            device.write(owner.address + descriptor::POINTER_A, &[self.start])?;
            device.write(owner.address, &[owner.control])?;
            // The data of a faulty or stray message can lie where the spare's header is, and look like one.
            let (awaited, begun) = (owner.is_receiving(device)?, std::mem::replace(&mut self.begun, device.log.mark()));
            self.spare = (!near_stray && !device.faulty_since(begun)?).then_some((Cell::at(pointer), awaited));
            self.stray = awaited || Cell::at(self.start).peek(device)?.is_some();
            // Some chips may not move past the row's last message, which then lies in the spare.
            if found == Found::Nothing {
                found = self.take_spare(self.start, owner, stored, device)?;
            }
        }
        Ok(found)
    }
}
