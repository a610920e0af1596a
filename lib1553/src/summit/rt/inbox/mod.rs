//! Reading received messages in each buffer mode, while the chip may be writing more.
//!
//! Every mode copies first and checks afterwards, so what it hands out is never torn. The host
//! can be held up between any two words, for any time. The chip writes a message's data as it
//! comes, and its header when it ends.

mod cell;
mod ring;
mod row;

use std::time::Duration;

pub(super) use self::cell::{Cell, Pair};
pub(super) use self::ring::{Ring, SplitRing};
pub(super) use self::row::Rows;
use crate::summit::registers::{self, Operational};

use crate::summit::tables::{DescriptorControl, DescriptorId, Info, Serves};
use crate::{Command, Data, Device, Error, WORD_TIME, WordCount};

/// Put over a header that has been read. No information word has every bit set.
const READ: u16 = 0xFFFF;

/// From a transmit command until the fail-safe timer would have ended the answer (4.4.1.3).
pub(super) const LONGEST_TRANSMISSION: Duration = Duration::from_micros(820);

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

    /// Waits until a message that is under way for this descriptor has ended.
    pub(super) fn await_end_of_message(self, device: &mut Device) -> Result<(), Error> {
        const STEP: Duration = WORD_TIME.saturating_mul(4);
        let mut waited = Duration::ZERO;
        while waited < LONGEST_TRANSMISSION && self.is_receiving(device)? {
            device.pause_until(device.now() + STEP)?;
            waited += STEP;
        }
        Ok(())
    }

    /// Reads the message whose header is at `header`, and gives its number of data words.
    #[inline]
    fn copy(self, header: u16, data: u16, stored: &mut Stored, device: &mut Device) -> Result<u16, Error> {
        let [info, tag] = device.read_words(header)?;
        stored.info = Info::from_bits_retain(info);
        stored.tag = tag;
        let words = self.words(stored.info);
        device.read(data, stored.data.resize(words.into()))?;
        Ok(words)
    }
}
