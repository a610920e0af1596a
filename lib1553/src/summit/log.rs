//! Reading the chip's interrupt log.

use mil1553_driver::Card;

use crate::Error;
use crate::summit::dump;
use crate::summit::registers::{self, Interrupts};
use crate::summit::tables::log::{ENTRIES, ENTRY_WORDS, WORDS};

/// Put into the last entry read. The chip has no overflow flag, but it has to overwrite this
/// before it can overwrite an unread entry. No information word has every bit set.
const GUARD: u16 = 0xFFFF;
/// How often the log is read in vain, because the chip has filled it again meanwhile.
const TRIES: usize = 64;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Entry {
    pub(crate) events: Interrupts,
    /// The descriptor or block concerned.
    pub(crate) address: u16,
}

#[derive(Debug, Default)]
pub(crate) struct Log {
    base: u16,
    /// The offset of the oldest entry that is still unread on the card.
    next: u16,
    fetched: [u16; WORDS as usize],
    taken: usize,
    len: usize,
    /// How many fetches may have told of a faulty message.
    faults: u64,
}

fn tells_of_fault(entries: &[u16]) -> bool {
    entries.iter().step_by(ENTRY_WORDS.into()).any(|events| events & Interrupts::MESSAGE_ERROR.bits() != 0)
}

impl Log {
    pub(crate) fn set_up(card: &mut dyn Card, base: u16) -> Result<Self, Error> {
        let log = Self { base, ..Self::default() };
        card.write_ram(log.guard_before(0), &[GUARD])?;
        card.write_register(registers::LOG_POINTER, base)?;
        Ok(log)
    }

    fn guard_before(&self, offset: u16) -> u16 {
        self.base + (offset + WORDS - ENTRY_WORDS) % WORDS
    }

    fn read_pointer(&self, card: &mut dyn Card) -> Result<u16, Error> {
        let value = card.read_register(registers::LOG_POINTER)?;
        let offset = value.wrapping_sub(self.base);
        if offset >= WORDS || !offset.is_multiple_of(ENTRY_WORDS) {
            return Err(dump::corrupt(card, "the interrupt log pointer", value));
        }
        Ok(offset)
    }

    fn read_entries(&mut self, card: &mut dyn Card, from: u16, words: u16) -> Result<(), Error> {
        let (first, second) = self.fetched[..words.into()].split_at_mut(words.min(WORDS - from).into());
        card.read_ram(self.base + from, first)?;
        if !second.is_empty() {
            card.read_ram(self.base, second)?;
        }
        self.len = usize::from(words / ENTRY_WORDS);
        Ok(())
    }

    /// Fetches the new entries in place of any not yet taken. True if the log had filled up;
    /// the entries are then the newest, up to 16. No entry is fetched twice.
    pub(crate) fn fetch(&mut self, card: &mut dyn Card) -> Result<bool, Error> {
        self.taken = 0;
        self.len = 0;
        let end = self.read_pointer(card)?;
        if end != self.next {
            self.read_entries(card, self.next, (end + WORDS - self.next) % WORDS)?;
            card.write_ram(self.guard_before(end), &[GUARD])?;
        }
        let overrun = self.has_come_round(card)?;
        if overrun {
            self.fetch_newest(end, card)?;
        } else {
            self.next = end;
        }
        self.faults += u64::from(overrun || tells_of_fault(&self.fetched[..self.len * usize::from(ENTRY_WORDS)]));
        Ok(overrun)
    }

    /// Fetches the whole ring. The last entry fetched lay before `guarded`, and has a guard in it now.
    #[cold]
    fn fetch_newest(&mut self, guarded: u16, card: &mut dyn Card) -> Result<(), Error> {
        let earlier = (guarded, self.len.checked_sub(1).map_or(0, |last| self.fetched[2 * last]));
        for _ in 0..TRIES {
            // The guard goes in before the entries are read, or a whole lap could pass unnoticed between.
            self.next = self.read_pointer(card)?;
            let mut newest = [0];
            card.read_ram(self.guard_before(self.next), &mut newest)?;
            card.write_ram(self.guard_before(self.next), &[GUARD])?;
            self.read_entries(card, self.next, WORDS)?;
            for (marked, events) in [(self.next, newest[0]), earlier] {
                let word = &mut self.fetched[usize::from((marked + 2 * WORDS - ENTRY_WORDS - self.next) % WORDS)];
                if *word == GUARD {
                    *word = events;
                }
            }
            // What the chip has written meanwhile belongs to the next fetch.
            self.taken = usize::from((self.read_pointer(card)? + WORDS - self.next) % WORDS / ENTRY_WORDS);
            if !self.has_come_round(card)? {
                return Ok(());
            }
        }
        // The log fills faster than this host can read it, so only the overrun is reported.
        self.taken = ENTRIES;
        Ok(())
    }

    /// A moment, not later than now, to ask [`faulty_since`](Self::faulty_since) about.
    pub(crate) fn mark(&self) -> u64 {
        self.faults
    }

    /// Whether a faulty message may have ended since `mark`. It fetches nothing.
    pub(crate) fn faulty_since(&self, mark: u64, card: &mut dyn Card) -> Result<bool, Error> {
        if self.faults != mark {
            return Ok(true);
        }
        let (mut ahead, end) = (Self { base: self.base, ..Self::default() }, self.read_pointer(card)?);
        ahead.read_entries(card, self.next, (end + WORDS - self.next) % WORDS)?;
        Ok(tells_of_fault(&ahead.fetched) || self.has_come_round(card)?)
    }

    fn has_come_round(&self, card: &mut dyn Card) -> Result<bool, Error> {
        let mut guard = [0];
        card.read_ram(self.guard_before(self.next), &mut guard)?;
        Ok(guard != [GUARD])
    }

    /// The oldest fetched entry that has not been taken.
    #[inline]
    pub(crate) fn take(&mut self) -> Option<Entry> {
        loop {
            let entry = self.untaken().next()?;
            self.taken += 1;
            // Some chips may log hardware faults, which the pending register has told of already.
            if !Interrupts::HARDWARE.contains(entry.events) {
                return Some(entry);
            }
        }
    }

    /// The fetched entries that have not been taken, oldest first.
    #[inline]
    pub(crate) fn untaken(&self) -> impl Iterator<Item = Entry> {
        let entries = self.fetched.chunks_exact(ENTRY_WORDS.into()).take(self.len).skip(self.taken);
        entries.map(|words| Entry { events: Interrupts::from_bits_retain(words[0]), address: words[1] })
    }

    /// Starts again after the chip's reset.
    pub(crate) fn restart(&mut self, card: &mut dyn Card) -> Result<(), Error> {
        *self = Self::set_up(card, self.base)?;
        Ok(())
    }
}
