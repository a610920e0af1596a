//! The control words of a block transfer (tables 8-3 to 8-6), and how a block is cut into messages.

use core::fmt;
use core::num::NonZeroU8;
use core::ops::Range;

use lib1553::{Subaddress, WordCount};

use super::subaddress::{self, FIRST_DATA};

const SIZE: u16 = 0x0FFF;
/// The quality in a request, and an error in a confirmation.
const FLAG: u16 = 0x8000;
const RESET: u16 = 0x4000;
const DEEP: u16 = 0x2000;
const SUBADDRESS: u16 = 0x1F00;
const SUBADDRESS_SHIFT: u32 = SUBADDRESS.trailing_zeros();
const COUNT: u16 = 0x00FF;
const MESSAGE_OCTETS: usize = 64;

/// The length of a block: 1 to 4,096 octets.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(u16);

impl Size {
    /// The longest flat block.
    pub const MAX_FLAT: Self = Self(1024);
    /// The longest deep block.
    pub const MAX: Self = Self(4096);

    /// The size of so many octets, if a block can have it.
    pub fn new(octets: usize) -> Option<Self> {
        (1..=Self::MAX.octets()).contains(&octets).then_some(Self(octets as u16))
    }

    /// Its octets.
    pub const fn octets(self) -> usize {
        self.0 as usize
    }

    /// The messages that carry it.
    pub const fn messages(self) -> usize {
        self.octets().div_ceil(MESSAGE_OCTETS)
    }
}

/// How a block's messages are addressed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// To subaddresses 11, 12 and so on.
    Flat,
    /// All to this one.
    Deep(Subaddress),
}

impl Mode {
    /// The longest block that it can carry.
    pub fn longest(self) -> Size {
        if self == Self::Flat { Size::MAX_FLAT } else { Size::MAX }
    }

    /// The subaddress of a block's first message.
    pub fn first(self) -> Subaddress {
        match self {
            Self::Flat => FIRST_DATA,
            Self::Deep(subaddress) => subaddress,
        }
    }

    /// Each message of a block: its subaddress, its words, and the octets that it carries.
    pub fn messages(self, size: Size) -> impl Iterator<Item = (Subaddress, WordCount, Range<usize>)> + Clone {
        let (mut flat, octets) = (subaddress::flat(), size.octets());
        (0..octets).step_by(MESSAGE_OCTETS).map_while(move |start| {
            let end = octets.min(start + MESSAGE_OCTETS);
            let subaddress = if self == Self::Flat { flat.next()? } else { self.first() };
            Some((subaddress, WordCount::from_field((end - start).div_ceil(2) as u16), start..end))
        })
    }
}

/// What the receiver checks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Quality {
    /// Nothing.
    BestEffort,
    /// That every octet has come without a bus error.
    VerifiedLength,
}

impl fmt::Display for Quality {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::BestEffort { "best-effort" } else { "verified-length" })
    }
}

/// A block's count: 1 after a reset, up to 255, and then 1 again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Count(NonZeroU8);

impl Count {
    /// That of the first block after a reset.
    pub const FIRST: Self = Self(NonZeroU8::MIN);

    /// None for 0, which belongs to a reset.
    pub fn new(count: u8) -> Option<Self> {
        NonZeroU8::new(count).map(Self)
    }

    /// Its value.
    pub fn get(self) -> u8 {
        self.0.get()
    }

    /// The count that follows `last`, or a reset.
    pub fn after(last: Option<Self>) -> Self {
        last.and_then(|last| last.0.checked_add(1)).map_or(Self::FIRST, Self)
    }

    /// How many counts it leaves out after `last`.
    #[doc(hidden)]
    pub fn skipped_since(self, last: Option<Self>) -> u8 {
        const COUNTS: i16 = u8::MAX as i16;
        (i16::from(self.get()) - i16::from(Self::after(last).get())).rem_euclid(COUNTS) as u8
    }
}

/// What a sender says: a Distribution Transfer Descriptor (DTD) or an Acquisition Transfer Request (ATR).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Request {
    /// Nothing, as between a reset and the first block.
    Idle,
    /// The protocol is to start anew.
    Reset,
    /// A block.
    Block {
        /// Its length.
        size: Size,
        /// What is checked.
        quality: Quality,
        /// Where its messages go.
        mode: Mode,
        /// What tells it from the last.
        count: Count,
    },
}

impl Request {
    /// Reads a reset from its bit alone and ignores a flat block's subaddress, as real units need.
    /// None for a deep block on subaddress 0 or 31.
    pub fn parse([size, control]: [u16; 2]) -> Option<Self> {
        if control & RESET != 0 {
            return Some(Self::Reset);
        }
        let Some(count) = Count::new((control & COUNT) as u8) else { return Some(Self::Idle) };
        let mode = match control & DEEP {
            0 => Mode::Flat,
            _ => Mode::Deep(Subaddress::new(((control & SUBADDRESS) >> SUBADDRESS_SHIFT) as u8).ok()?),
        };
        let quality = if control & FLAG == 0 { Quality::BestEffort } else { Quality::VerifiedLength };
        Some(Self::Block { size: Size::new((size & SIZE).into()).unwrap_or(Size::MAX), quality, mode, count })
    }

    /// Its words, in the standard's literal form.
    pub fn emit(self) -> [u16; 2] {
        let place = |mode: Mode| u16::from(mode.first().get()) << SUBADDRESS_SHIFT;
        match self {
            Self::Idle => [0; 2],
            Self::Reset => [0, RESET | place(Mode::Flat)],
            Self::Block { size, quality, mode, count } => {
                let flag = if quality == Quality::VerifiedLength { FLAG } else { 0 };
                let deep = if mode == Mode::Flat { 0 } else { DEEP };
                [size.0 & SIZE, flag | deep | place(mode) | u16::from(count.get())]
            }
        }
    }
}

/// What a receiver answers: a Distribution (DTC) or an Acquisition Transfer Confirmation (ATC).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Confirmation([u16; 2]);

impl Confirmation {
    /// A terminal's DTC after its own reset (8.6.1.2c).
    pub const POWER_UP: Self = Self([0, RESET]);

    /// The answer to the words of a request, whose fields it copies. A reset never has an error.
    pub fn of([size, control]: [u16; 2], has_error: bool) -> Self {
        let error = if has_error && control & RESET == 0 { FLAG } else { 0 };
        Self([size & SIZE, control & !FLAG | error])
    }

    /// Any two words.
    pub fn parse(words: [u16; 2]) -> Self {
        Self(words)
    }

    /// Its words.
    pub fn emit(self) -> [u16; 2] {
        self.0
    }

    /// The same with the count of another block.
    #[must_use]
    #[doc(hidden)]
    pub fn with_count(self, count: Count) -> Self {
        Self([self.0[0], self.0[1] & !COUNT | u16::from(count.get())])
    }

    /// Whether it grants a reset, or shows that of the terminal.
    pub fn is_reset(self) -> bool {
        self.0[1] & RESET != 0
    }

    /// Whether the block did not come whole.
    pub fn has_error(self) -> bool {
        self.0[1] & FLAG != 0
    }

    /// The block that it is about.
    pub fn count(self) -> Option<Count> {
        Count::new((self.0[1] & COUNT) as u8).filter(|_| !self.is_reset())
    }
}
