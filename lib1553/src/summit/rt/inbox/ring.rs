//! The two circular modes. The chip never waits, so a guard behind the host shows when it has come round.

use std::time::Duration;

use super::{BUFFERS, Found, Owner, READ, Stored};
use crate::summit::memory::Region;
use crate::summit::tables::Info;
use crate::summit::tables::descriptor::{self, HEADER_WORDS};
use crate::{Device, Error, WORD_TIME};

/// Two words, because in a ring data can come to lie where a header was.
const GUARD: [u16; HEADER_WORDS as usize] = [READ, 0xC35A];
/// No stored header has any of these.
const NEVER_KEPT: Info = Info::ERROR
    .union(Info::ILLEGAL)
    .union(Info::TIMEOUT)
    .union(Info::OVERRUN)
    .union(Info::PARITY)
    .union(Info::MANCHESTER);
const _: () = assert!(GUARD[1] & NEVER_KEPT.bits() != 0, "the end of a guard can mark the bottom");

/// Runs `place`, which puts a guard behind the chip, and says whether it took so little time
/// that the chip cannot have passed `words` of its ring meanwhile.
fn in_time(
    words: u16,
    device: &mut Device,
    place: impl FnOnce(&mut Device) -> Result<(), Error>,
) -> Result<bool, Error> {
    // Nothing fills a ring faster than lone command words, each of which makes a header.
    let limit: Duration = WORD_TIME * u32::from(words / HEADER_WORDS);
    let start = device.now();
    place(device)?;
    Ok(device.now().saturating_sub(start) < limit)
}

/// Circular mode 1: whole messages, one after the other.
///
/// After a message that ends exactly at the bottom, one chip may go to the top, and another stay.
/// Until that has been seen once, a mark at the bottom shows whether a message has been put there.
#[derive(Debug)]
pub(in crate::summit::rt) struct Ring {
    pub top: u16,
    pub bottom: u16,
    next: u16,
    /// The header last read. The chip overwrites it before it reaches anything unread.
    guard: u16,
    /// False if the chip may have come round before the guard was in place.
    guarded: bool,
    /// The next message was under way during an overrun, so a guard may have been written into it.
    spoilt: bool,
    /// The log's mark from when the bottom was marked, unless messages have been given up since.
    bottom_marked: Option<u64>,
}

impl Ring {
    pub fn new(ram: &mut Region, depth: u16, capacity: u16, device: &mut Device) -> Result<Self, Error> {
        // Beside `depth` messages: the one last read, one under way, and the overhang at the end.
        let message = HEADER_WORDS + capacity;
        let top = ram.take(usize::from(depth + 3) * usize::from(message), BUFFERS)?;
        let bottom = top + (depth + 2) * message;
        let guard = bottom - HEADER_WORDS;
        let mut ring = Self { top, bottom, next: top, guard, guarded: true, spoilt: false, bottom_marked: None };
        device.write(ring.guard, &GUARD)?;
        ring.mark_bottom(device)?;
        Ok(ring)
    }

    /// Only where the chip cannot be writing: while the host is at the end of a lap.
    fn mark_bottom(&mut self, device: &mut Device) -> Result<(), Error> {
        if device.wraps_past_bottom.is_none() {
            self.bottom_marked = Some(device.log.mark());
            // A guard that lies across the bottom has to stay whole, and marks it as well.
            if self.guard + 1 != self.bottom {
                device.write(self.bottom, &[READ])?;
            }
        }
        Ok(())
    }

    /// Whether the chip has stayed at the bottom after a message that ends there. None if that cannot be told.
    #[cold]
    fn has_stayed(&self, device: &mut Device) -> Result<Option<bool>, Error> {
        if device.wraps_past_bottom.is_some() {
            return Ok(device.wraps_past_bottom);
        }
        let [header] = device.read_words(self.bottom)?;
        if Info::from_bits_retain(header).intersects(NEVER_KEPT) {
            return Ok(Some(false));
        }
        // What looks like a header may also be the data of a faulty message, or of one that was given up.
        match self.bottom_marked {
            Some(mark) if !device.faulty_since(mark)? => Ok(Some(true)),
            _ => Ok(None),
        }
    }

    fn current(&self, owner: Owner, device: &mut Device) -> Result<u16, Error> {
        let [value] = device.read_words(owner.address + descriptor::CURRENT)?;
        if !(self.top..=self.bottom).contains(&value) {
            return Err(device.corrupt("a descriptor's ring pointer", value));
        }
        if value == self.bottom {
            device.wraps_past_bottom = Some(true);
        }
        Ok(value)
    }

    pub fn peek(&self, owner: Owner, device: &mut Device) -> Result<Option<u16>, Error> {
        let unread =
            !self.guarded || self.current(owner, device)? != self.next || device.read_words(self.guard)? != GUARD;
        unread.then(|| Ok(device.read_words::<2>(self.next)?[1])).transpose()
    }

    #[inline]
    pub fn take(&mut self, owner: Owner, stored: &mut Stored, device: &mut Device) -> Result<Found, Error> {
        let found = self.take_next(owner, stored, device)?;
        if found == Found::Message && std::mem::take(&mut self.spoilt) {
            return self.take_next(owner, stored, device);
        }
        Ok(found)
    }

    #[inline]
    fn take_next(&mut self, owner: Owner, stored: &mut Stored, device: &mut Device) -> Result<Found, Error> {
        let (old_guard, mut found, mut intact) = (self.guard, Found::Nothing, self.guarded);
        let (current, mut stays_at_bottom) = (self.current(owner, device)?, None);
        if intact && current != self.next {
            let end = self.next + HEADER_WORDS + owner.copy(self.next, self.next + HEADER_WORDS, stored, device)?;
            device.write(self.next, &GUARD)?;
            // A message that starts right on the guard spares it until its end, and can reach past a short one.
            let within_reach = (old_guard..old_guard + HEADER_WORDS + owner.capacity()).contains(&self.next);
            intact = !within_reach || self.current(owner, device)? != old_guard;
            // The chip never stands inside a message. If it seems to, the header was none.
            intact &= !(self.next..end).contains(&current);
            self.guard = self.next;
            if end == self.bottom {
                stays_at_bottom = self.has_stayed(device)?;
                intact &= stays_at_bottom.is_some();
            }
            self.next = if end < self.bottom || stays_at_bottom == Some(true) { end } else { self.top };
            if end >= self.bottom && stays_at_bottom.is_none() {
                self.mark_bottom(device)?;
            }
            found = Found::Message;
        }
        if intact && device.read_words(old_guard)? == GUARD {
            // Only now is it certain that the chip had not come round.
            device.wraps_past_bottom = device.wraps_past_bottom.or(stays_at_bottom);
            return Ok(found);
        }
        self.bottom_marked = None;
        self.recover(owner, device)
    }

    /// Gives up what is unread, and goes on from where the chip is.
    #[cold]
    fn recover(&mut self, owner: Owner, device: &mut Device) -> Result<Found, Error> {
        self.spoilt = owner.is_receiving(device)?;
        let clear_run = self.bottom - self.top - 2 * (HEADER_WORDS + owner.capacity());
        self.guarded = in_time(clear_run, device, |device| {
            self.next = self.current(owner, device)?;
            let end = if self.next == self.top { self.bottom } else { self.next };
            self.guard = end.saturating_sub(HEADER_WORDS).max(self.top);
            device.write(self.guard, &GUARD)
        })?;
        Ok(Found::Overrun)
    }
}

/// Circular mode 2: a ring of headers, and beside it the data, packed tightly.
#[derive(Debug)]
pub(in crate::summit::rt) struct SplitRing {
    pub headers: u16,
    pub data: u16,
    /// The words in the ring of headers, a power of two.
    pub size: u16,
    next: u16,
    /// Where the next message's data is, unless the host has lost track.
    next_data: Option<u16>,
    /// The log's mark from when nothing was unread.
    caught_up: u64,
}

impl SplitRing {
    const MAX_MESSAGES: u16 = 128;

    pub fn new(ram: &mut Region, depth: u16, capacity: u16, device: &mut Device) -> Result<Self, Error> {
        let messages = depth.next_power_of_two().min(Self::MAX_MESSAGES);
        let size = messages * HEADER_WORDS;
        let headers = ram.take_aligned(size.into(), BUFFERS)?;
        device.fill(headers, size.into(), |_| READ)?;
        let data = ram.take((messages * capacity).into(), BUFFERS)?;
        Ok(Self { headers, data, size, next: 0, next_data: Some(data), caught_up: device.log.mark() })
    }

    /// The chip's place in the headers, as an offset, and in the data.
    fn current(&self, owner: Owner, device: &mut Device) -> Result<(u16, u16), Error> {
        let [data, value] = device.read_words(owner.address + descriptor::CURRENT)?;
        let offset = value.wrapping_sub(self.headers);
        if offset >= self.size || !offset.is_multiple_of(HEADER_WORDS) {
            return Err(device.corrupt("a descriptor's header pointer", value));
        }
        Ok((offset, data))
    }

    fn guard(&self) -> u16 {
        self.headers + (self.next + self.size - HEADER_WORDS) % self.size
    }

    pub fn peek(&self, owner: Owner, device: &mut Device) -> Result<Option<u16>, Error> {
        let unread = self.next_data.is_none()
            || self.current(owner, device)?.0 != self.next
            || device.read_words(self.guard())? != [READ];
        unread.then(|| Ok(device.read_words::<2>(self.headers + self.next)?[1])).transpose()
    }

    pub fn take(&mut self, owner: Owner, stored: &mut Stored, device: &mut Device) -> Result<Found, Error> {
        let Some(data) = self.next_data else { return self.recover(owner, device) };
        let (header, guard, mut found, mut intact) = (self.next, self.guard(), Found::Nothing, true);
        if self.current(owner, device)?.0 != header {
            let words = owner.copy(self.headers + header, data, stored, device)?;
            device.write(self.headers + header, &[READ])?;
            intact = words == 0 || !self.has_reached(header, data, owner, device)?;
            self.next = (header + HEADER_WORDS) % self.size;
            self.next_data = Some(if self.next == 0 { self.data } else { data + words });
            found = Found::Message;
        }
        if intact && device.read_words(guard)? == [READ] {
            return Ok(found);
        }
        self.recover(owner, device)
    }

    /// Long messages of the next lap can reach a message's data before they reach its header.
    fn has_reached(&mut self, header: u16, data: u16, owner: Owner, device: &mut Device) -> Result<bool, Error> {
        let place @ (chip, chip_data) = self.current(owner, device)?;
        let since = self.caught_up;
        if chip == (header + HEADER_WORDS) % self.size {
            self.caught_up = device.log.mark();
        }
        if chip > header || chip_data.saturating_add(owner.capacity()) <= data {
            return Ok(false);
        }
        // Beyond its pointer the chip has written only for a message under way, or for a faulty one.
        Ok(chip_data > data
            || owner.is_receiving(device)?
            || device.faulty_since(since)?
            || self.current(owner, device)? != place)
    }

    /// Gives up what is unread, and goes on from where the chip is.
    #[cold]
    fn recover(&mut self, owner: Owner, device: &mut Device) -> Result<Found, Error> {
        let mut place = (0, 0);
        let guarded = in_time(self.size - HEADER_WORDS, device, |device| {
            place = self.current(owner, device)?;
            self.next = place.0;
            device.write(self.guard(), &[READ])
        })?;
        let (chip, data) = place;
        if !(self.data..=self.data + chip / HEADER_WORDS * owner.capacity()).contains(&data)
            && self.current(owner, device)? == place
        {
            return Err(device.corrupt("a descriptor's data pointer", data));
        }
        // The two pointers belong together only if no message ended between reading them.
        self.next_data = (guarded && self.current(owner, device)? == place).then_some(data);
        Ok(Found::Overrun)
    }
}
