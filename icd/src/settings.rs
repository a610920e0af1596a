//! What a table does not show by itself.

use std::str::FromStr;

use mil1553_capture::parameters::WORD_BITS;
use mil1553_text::typed::{spells, whole};

use crate::Error;
use crate::error::quoted;

/// Which end of a word has the lowest bit number, and what that number is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum BitNumbering {
    /// Bit 15 is the first on the bus, and bit 0 the last.
    #[default]
    Lsb0,
    /// Bit 16 is the first, and bit 1 the last.
    Lsb1,
    /// Bit 0 is the first, and bit 15 the last.
    Msb0,
    /// Bit 1 is the first, and bit 16 the last.
    Msb1,
}

impl BitNumbering {
    const NAMES: [(&str, Self); 4] =
        [("lsb0", Self::Lsb0), ("lsb1", Self::Lsb1), ("msb0", Self::Msb0), ("msb1", Self::Msb1)];

    /// The numbers of the first and the last bit on the bus.
    pub(crate) fn ends(self) -> (u32, u32) {
        match self {
            Self::Lsb0 => (WORD_BITS - 1, 0),
            Self::Lsb1 => (WORD_BITS, 1),
            Self::Msb0 => (0, WORD_BITS - 1),
            Self::Msb1 => (1, WORD_BITS),
        }
    }

    /// How many bits of the word are sent before this one.
    pub(crate) fn bits_before(self, bit: u32) -> Option<u32> {
        let (first, last) = self.ends();
        (first.min(last)..=first.max(last)).contains(&bit).then(|| first.abs_diff(bit))
    }
}

impl FromStr for BitNumbering {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let found = Self::NAMES.into_iter().find(|(name, _)| spells(text, name));
        let refusal = || Error::Refused(format!("{} is not lsb0, msb0, lsb1 or msb1", quoted(text)));
        found.map(|(_, numbering)| numbering).ok_or_else(refusal)
    }
}

/// The number of a message's first data word.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum FirstWord {
    /// Words count from 0.
    Zero = 0,
    /// Words count from 1.
    #[default]
    One = 1,
}

impl FromStr for FirstWord {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match whole(text) {
            Some(0) => Ok(Self::Zero),
            Some(1) => Ok(Self::One),
            _ => Err(Error::Refused(format!("{} is not 0 or 1", quoted(text)))),
        }
    }
}

/// How to read a table. Where the table states a numbering too, the two have to agree.
#[derive(Debug, Clone, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Settings {
    /// The sheet of a workbook; by default the only one that has a table.
    pub sheet: Option<String>,
    /// How bits are numbered.
    pub bit_numbering: Option<BitNumbering>,
    /// How words are numbered.
    pub first_word: Option<FirstWord>,
}
