//! Reading received messages in each buffer mode, while the chip may be writing more.
//!
//! Every mode copies first and checks afterwards, so what it hands out is never torn.

use crate::memory::Region;
use crate::summit::registers::{self, Operational};
use crate::summit::tables::descriptor::{self, HEADER_WORDS, INDEX_SHIFT};
use crate::summit::tables::{DescriptorControl, DescriptorId, Info, Serves};
use crate::{Command, Data, Device, Error, WordCount};

/// Put over a header that has been read. No information word has every bit set.
pub(super) const READ: u16 = 0xFFFF;
/// Two words, because in a ring data can come to lie where a header was.
const GUARD: [u16; HEADER_WORDS as usize] = [READ, 0xC35A];
const BUFFERS: &str = "the terminal's buffers";

/// A message as the chip stored it.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Stored {
    pub(super) info: Info,
    pub(super) tag: u16,
    pub(super) data: Data,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Found {
    Nothing,
    Message,
    /// The ring came round, and what was unread in it has been given up.
    Overrun,
}

/// The descriptor that an inbox belongs to.
#[derive(Debug, Clone, Copy)]
pub(super) struct Owner {
    pub(super) id: DescriptorId,
    pub(super) address: u16,
    /// The control word as the host sets it.
    pub(super) control: u16,
}

impl Owner {
    /// The most data words that one of its messages has.
    pub(super) fn capacity(self) -> u16 {
        self.words(Info::empty())
    }

    fn words(self, info: Info) -> u16 {
        match self.id.serves() {
            Serves::Mode(code) => code.has_data().into(),
            _ => WordCount::from_field(info.bits() >> Info::COUNT_SHIFT).get().into(),
        }
    }

    pub(super) fn take_accessed(self, device: &mut Device) -> Result<bool, Error> {
        let accessed = device.read_words::<1>(self.address)?[0] & DescriptorControl::ACCESSED.bits() != 0;
        if accessed {
            device.write(self.address, &[self.control])?;
        }
        Ok(accessed)
    }

    fn is_receiving(self, device: &mut Device) -> Result<bool, Error> {
        Ok(device.operational()?.contains(Operational::IN_MESSAGE)
            && DescriptorId::of(Command::from_bits(device.register(registers::CURRENT_COMMAND)?)) == self.id)
    }

    /// Reads the message whose header is at `header`, and gives its number of data words.
    #[inline]
    fn copy(self, header: u16, data: u16, stored: &mut Stored, device: &mut Device) -> Result<u16, Error> {
        let [info, tag] = device.read_words(header)?;
        (stored.info, stored.tag) = (Info::from_bits_retain(info), tag);
        let words = self.words(stored.info);
        device.read(data, stored.data.resize(words.into()))?;
        Ok(words)
    }
}

/// A buffer that each message overwrites.
#[derive(Debug, Clone, Copy)]
pub(super) struct Cell {
    pub(super) header: u16,
    pub(super) data: u16,
}

impl Cell {
    pub(super) fn at(header: u16) -> Self {
        Self { header, data: header + HEADER_WORDS }
    }

    pub(super) fn new(ram: &mut Region, capacity: u16, device: &mut Device) -> Result<Self, Error> {
        // Circular mode 2 wants even a ring of one header aligned.
        let cell = Self::at(ram.take_aligned(HEADER_WORDS.into(), BUFFERS)?);
        ram.take(capacity.into(), BUFFERS)?;
        device.write(cell.header, &[READ])?;
        Ok(cell)
    }

    /// The time tag of its message, if that is unread.
    pub(super) fn peek(self, device: &mut Device) -> Result<Option<u16>, Error> {
        let [info, tag] = device.read_words(self.header)?;
        Ok((info != READ).then_some(tag))
    }

    /// With `exposed`, a message under way for its descriptor may be going into this cell.
    pub(super) fn take(
        self,
        owner: Owner,
        exposed: bool,
        stored: &mut Stored,
        device: &mut Device,
    ) -> Result<Found, Error> {
        let [info, tag] = device.read_words(self.header)?;
        if info == READ {
            return Ok(Found::Nothing);
        }
        device.write(self.header, &[READ])?;
        (stored.info, stored.tag) = (Info::from_bits_retain(info), tag);
        let words = owner.words(stored.info);
        device.read(self.data, stored.data.resize(words.into()))?;
        let torn =
            words > 0 && ((exposed && owner.is_receiving(device)?) || device.read_words(self.header)? != [READ, tag]);
        Ok(if torn || stored.info.contains(Info::ERROR) { Found::Nothing } else { Found::Message })
    }
}

/// The indexed mode: the chip moves along a row, and stays on a spare buffer at its end.
#[derive(Debug)]
pub(super) struct Row {
    pub(super) start: u16,
    end: u16,
    next: u16,
    /// Where the chip stayed before the last rewind; a message under way then still lands there.
    spare: Option<Cell>,
}

impl Row {
    pub(super) fn new(ram: &mut Region, depth: u16, capacity: u16, device: &mut Device) -> Result<Self, Error> {
        let words = usize::from(depth + 1) * usize::from(HEADER_WORDS + capacity);
        let start = ram.take(words, BUFFERS)?;
        device.fill(start, words, |_| READ)?;
        Ok(Self { start, end: start + depth * (HEADER_WORDS + capacity), next: start, spare: None })
    }

    fn pointer(&self, owner: Owner, device: &mut Device) -> Result<(u16, bool), Error> {
        let [control, value] = device.read_words(owner.address)?;
        if !(self.next..=self.end).contains(&value) {
            return Err(Error::Corrupt { what: "a descriptor's buffer pointer", value });
        }
        Ok((value, control >> INDEX_SHIFT == 0))
    }

    pub(super) fn peek(&self, owner: Owner, device: &mut Device) -> Result<Option<u16>, Error> {
        if let Some(tag) = self.spare.map(|cell| cell.peek(device)).transpose()?.flatten() {
            return Ok(Some(tag));
        }
        let (pointer, _) = self.pointer(owner, device)?;
        (pointer != self.next).then(|| Ok(device.read_words::<2>(self.next)?[1])).transpose()
    }

    pub(super) fn take(&mut self, owner: Owner, stored: &mut Stored, device: &mut Device) -> Result<Found, Error> {
        let (pointer, used_up) = self.pointer(owner, device)?;
        if let Some(cell) = self.spare {
            // Once the chip has moved on in the new pass, it may have reached the spare's place.
            let intact =
                pointer.saturating_add(HEADER_WORDS + owner.capacity()) <= cell.header || pointer == self.start;
            if intact && cell.take(owner, pointer == self.start, stored, device)? == Found::Message {
                device.fill(cell.data, stored.data.len(), |_| READ)?;
                device.write(cell.header, &[READ; HEADER_WORDS as usize])?;
                self.spare = None;
                return Ok(Found::Message);
            }
            self.spare = self.spare.filter(|_| pointer == self.start);
        }
        if pointer == self.next {
            return Ok(Found::Nothing);
        }
        let words = owner.copy(self.next, self.next + HEADER_WORDS, stored, device)?;
        // Whatever place becomes the spare in the next pass has to look read.
        device.fill(self.next, (HEADER_WORDS + words).into(), |_| READ)?;
        self.next = (self.next + HEADER_WORDS + words).min(pointer);
        if used_up && self.next == pointer {
            device.write(owner.address + descriptor::POINTER_A, &[self.start])?;
            device.write(owner.address, &[owner.control])?;
            (self.next, self.spare) = (self.start, Some(Cell::at(pointer)));
        }
        Ok(Found::Message)
    }
}

/// Circular mode 1: whole messages, one after the other.
#[derive(Debug)]
pub(super) struct Ring {
    pub(super) top: u16,
    pub(super) bottom: u16,
    next: u16,
    /// The header last read. The chip overwrites it before it reaches anything unread.
    guard: u16,
}

impl Ring {
    pub(super) fn new(ram: &mut Region, depth: u16, capacity: u16, device: &mut Device) -> Result<Self, Error> {
        // Beside `depth` messages: the one last read, one under way, and the overhang at the end.
        let message = HEADER_WORDS + capacity;
        let top = ram.take(usize::from(depth + 3) * usize::from(message), BUFFERS)?;
        let bottom = top + (depth + 2) * message;
        let ring = Self { top, bottom, next: top, guard: bottom - HEADER_WORDS };
        device.write(ring.guard, &GUARD)?;
        Ok(ring)
    }

    fn current(&self, owner: Owner, device: &mut Device) -> Result<u16, Error> {
        let [value] = device.read_words(owner.address + descriptor::CURRENT)?;
        if !(self.top..self.bottom).contains(&value) {
            return Err(Error::Corrupt { what: "a descriptor's ring pointer", value });
        }
        Ok(value)
    }

    pub(super) fn peek(&self, owner: Owner, device: &mut Device) -> Result<Option<u16>, Error> {
        let unread = self.current(owner, device)? != self.next || device.read_words(self.guard)? != GUARD;
        unread.then(|| Ok(device.read_words::<2>(self.next)?[1])).transpose()
    }

    #[inline]
    pub(super) fn take(&mut self, owner: Owner, stored: &mut Stored, device: &mut Device) -> Result<Found, Error> {
        let (old_guard, mut found) = (self.guard, Found::Nothing);
        if self.current(owner, device)? != self.next {
            let words = owner.copy(self.next, self.next + HEADER_WORDS, stored, device)?;
            device.write(self.next, &GUARD)?;
            self.guard = self.next;
            self.next = Some(self.next + HEADER_WORDS + words).filter(|&next| next < self.bottom).unwrap_or(self.top);
            found = Found::Message;
        }
        if device.read_words(old_guard)? == GUARD {
            return Ok(found);
        }
        self.next = self.current(owner, device)?;
        self.guard =
            if self.next == self.top { self.bottom } else { self.next }.saturating_sub(HEADER_WORDS).max(self.top);
        device.write(self.guard, &GUARD)?;
        Ok(Found::Overrun)
    }
}

/// Circular mode 2: a ring of headers, and beside it the data, packed tightly.
#[derive(Debug)]
pub(super) struct SplitRing {
    pub(super) headers: u16,
    pub(super) data: u16,
    /// The words in the ring of headers, a power of two.
    pub(super) size: u16,
    next: u16,
    /// Where the next message's data is. An overrun hides that until the rings restart.
    next_data: Option<u16>,
}

impl SplitRing {
    const MAX_MESSAGES: u16 = 128;

    pub(super) fn new(ram: &mut Region, depth: u16, capacity: u16, device: &mut Device) -> Result<Self, Error> {
        let messages = depth.next_power_of_two().min(Self::MAX_MESSAGES);
        let size = messages * HEADER_WORDS;
        let headers = ram.take_aligned(size.into(), BUFFERS)?;
        device.fill(headers, size.into(), |_| READ)?;
        let data = ram.take((messages * capacity).into(), BUFFERS)?;
        Ok(Self { headers, data, size, next: 0, next_data: Some(data) })
    }

    /// The chip's place in the headers, as an offset, and in the data.
    fn current(&self, owner: Owner, device: &mut Device) -> Result<(u16, u16), Error> {
        let [data, value] = device.read_words(owner.address + descriptor::CURRENT)?;
        let offset = value.wrapping_sub(self.headers);
        if offset >= self.size || !offset.is_multiple_of(HEADER_WORDS) {
            return Err(Error::Corrupt { what: "a descriptor's header pointer", value });
        }
        Ok((offset, data))
    }

    fn guard(&self) -> u16 {
        self.headers + (self.next + self.size - HEADER_WORDS) % self.size
    }

    pub(super) fn peek(&self, owner: Owner, device: &mut Device) -> Result<Option<u16>, Error> {
        let unread = self.current(owner, device)?.0 != self.next || device.read_words(self.guard())? != [READ];
        unread.then(|| Ok(device.read_words::<2>(self.headers + self.next)?[1])).transpose()
    }

    pub(super) fn take(&mut self, owner: Owner, stored: &mut Stored, device: &mut Device) -> Result<Found, Error> {
        let (guard, mut found, mut intact) = (self.guard(), Found::Nothing, true);
        if self.current(owner, device)?.0 != self.next {
            let (header, data) = (self.next, self.next_data.unwrap_or(self.data));
            let words = owner.copy(self.headers + header, data, stored, device)?;
            device.write(self.headers + header, &[READ])?;
            // Long messages of the next lap can reach the data before they reach its header.
            let (chip, chip_data) = self.current(owner, device)?;
            let reach = if owner.is_receiving(device)? { owner.capacity() } else { 0 };
            intact =
                self.next_data.is_some() && (chip > header || words == 0 || chip_data.saturating_add(reach) <= data);
            self.next = (header + HEADER_WORDS) % self.size;
            self.next_data = Some(if self.next == 0 { self.data } else { data + words });
            found = Found::Message;
        }
        if intact && device.read_words(guard)? == [READ] {
            return Ok(found);
        }
        let (chip, chip_data) = self.current(owner, device)?;
        let last_start = self.data + chip / HEADER_WORDS * owner.capacity();
        (self.next, self.next_data) = (chip, (self.data..=last_start).contains(&chip_data).then_some(chip_data));
        device.write(self.guard(), &[READ])?;
        Ok(Found::Overrun)
    }
}
