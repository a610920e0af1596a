//! The two words of a DTD, DTC, ATR or ATC (Tables 8-3 to 8-6).

use std::fmt;

use lib1553::RtAddress;

use super::block::{FLAT_FIRST, FLAT_OCTETS, MAX_OCTETS, is_data_subaddress};
use super::context::Context;
use super::{Note, Rule};

const RESERVED: u16 = 0xF000;
const SIZE: u16 = 0x0FFF;
/// Verified Length in a DTD or ATR, and Error in a confirmation.
const FLAG: u16 = 0x8000;
const RESET: u16 = 0x4000;
const DEEP: u16 = 0x2000;
const SUBADDRESS: u16 = 0x1F00;
const COUNT: u16 = 0x00FF;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Control(pub u16, pub u16);

impl Control {
    pub const WORDS: usize = 2;

    pub fn octets(self) -> usize {
        if self.has_size() { usize::from(self.0 & SIZE) } else { MAX_OCTETS }
    }

    /// Whether the size field is other than zero.
    pub fn has_size(self) -> bool {
        self.0 & SIZE != 0
    }

    pub fn is_verified(self) -> bool {
        self.1 & FLAG != 0
    }

    pub fn has_error(self) -> bool {
        self.1 & FLAG != 0
    }

    pub fn is_reset(self) -> bool {
        self.1 & RESET != 0
    }

    pub fn is_deep(self) -> bool {
        self.1 & DEEP != 0
    }

    pub fn subaddress(self) -> u8 {
        ((self.1 & SUBADDRESS) >> SUBADDRESS.trailing_zeros()) as u8
    }

    pub fn count(self) -> u8 {
        (self.1 & COUNT) as u8
    }

    /// The count of the block that follows this one, or this reset.
    pub fn next_count(self) -> u8 {
        if self.is_reset() { 1 } else { self.count().checked_add(1).unwrap_or(1) }
    }

    /// Whether this confirmation answers `request`. Real units differ in the other fields of a reset, and in the
    /// subaddress of a flat block.
    pub fn answers(self, request: Self) -> bool {
        if self.is_reset() || request.is_reset() {
            return self.is_reset() == request.is_reset();
        }
        let copied = DEEP | COUNT | if request.is_deep() { SUBADDRESS } else { 0 };
        self.0 == request.0 && self.1 & copied == request.1 & copied
    }

    /// Why the block that it announces has no place on the subaddresses.
    pub fn misfit(self) -> Option<&'static str> {
        if self.is_deep() {
            (!is_data_subaddress(self.subaddress())).then_some("names a subaddress that cannot carry a block")
        } else {
            (self.octets() > FLAT_OCTETS).then_some("announces a flat block of over 1024 octets")
        }
    }

    /// Judges the fields of a DTD or ATR that announces a block or a reset.
    pub fn check_request(self, rule: Rule, rt: RtAddress, cx: &mut Context<'_>) {
        let fault = if self.0 & RESERVED != 0 {
            Some("has reserved bits")
        } else if self.is_reset() {
            (self.has_size() || self.1 & (FLAG | COUNT) != 0).then_some("is a reset with a size, quality or count")
        } else {
            self.misfit()
        };
        if let Some(fault) = fault {
            cx.violation(rule, rt, format_args!("{self} {fault}"));
        } else if self.is_reset() && self.is_deep() {
            cx.note(Note::DeepReset);
        } else if !self.is_deep() && self.subaddress() != FLAT_FIRST {
            cx.note(Note::FlatSubaddress);
        }
    }
}

impl fmt::Display for Control {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X} {:04X}", self.0, self.1)
    }
}
