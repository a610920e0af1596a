//! A word that checks the other data words of its message.

#![allow(missing_docs, reason = "it is public only for interface tables, and hidden")]

use crc::{CRC_16_IBM_3740, Crc};

/// Also known as CRC-16/CCITT-FALSE: polynomial 1021, preset FFFF.
static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_IBM_3740);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Checksum {
    Sum,
    Xor,
    Crc,
}

impl Checksum {
    /// Over every word but the one at `own`.
    #[must_use]
    pub fn of(self, data: &[u16], own: usize) -> u16 {
        let others = data.iter().enumerate().filter(|&(index, _)| index != own).map(|(_, &word)| word);
        match self {
            Self::Sum => others.fold(0, u16::wrapping_add),
            Self::Xor => others.fold(0, |sum, word| sum ^ word),
            Self::Crc => {
                let mut digest = CRC.digest();
                others.for_each(|word| digest.update(&word.to_be_bytes()));
                digest.finalize()
            }
        }
    }
}
