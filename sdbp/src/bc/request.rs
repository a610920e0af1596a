//! Single messages that the user has sent in the command slots.

use lib1553::{Destination, ModeCode, RtAddress, Subaddress, Transfer, ValueError, WordCount};

use crate::wire::{TIME_WORDS, subaddress};

/// A message for one of the slots 2 to 4. Its result comes as a [`Notice::Reply`](super::Notice::Reply).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Request(pub(super) Transfer);

impl Request {
    /// A low-level command (28R).
    ///
    /// # Errors
    ///
    /// Unless there are 1 to 32 words.
    pub fn low_level_command(rt: RtAddress, words: &[u16]) -> Result<Self, ValueError> {
        Transfer::bc_to_rt(rt, subaddress::LOW_LEVEL, words).map(Self)
    }

    /// The status of the last low-level command (28T).
    pub fn low_level_status(rt: RtAddress, count: WordCount) -> Self {
        Self(Transfer::rt_to_bc(rt, subaddress::LOW_LEVEL, count))
    }

    /// Unit control (1R).
    ///
    /// # Errors
    ///
    /// Unless there are 1 to 32 words.
    pub fn unit_control(rt: RtAddress, words: &[u16]) -> Result<Self, ValueError> {
        Transfer::bc_to_rt(rt, subaddress::UNIT, words).map(Self)
    }

    /// Unit status (1T), which begins with a [`UnitStatus`](crate::wire::UnitStatus).
    pub fn unit_status(rt: RtAddress, count: WordCount) -> Self {
        Self(Transfer::rt_to_bc(rt, subaddress::UNIT, count))
    }

    /// The terminal's time at the start of the current frame (8T), for [`parse_time`](crate::wire::parse_time).
    pub fn time(rt: RtAddress) -> Self {
        Self(Transfer::rt_to_bc(rt, subaddress::TIME, WordCount::of::<{ TIME_WORDS as u8 }>()))
    }

    /// Words for the terminal to wrap around (30R).
    ///
    /// # Errors
    ///
    /// Unless there are 1 to 32 words.
    pub fn wrap_write(rt: RtAddress, words: &[u16]) -> Result<Self, ValueError> {
        Transfer::bc_to_rt(rt, Subaddress::WRAP_AROUND, words).map(Self)
    }

    /// The words that the terminal wraps around (30T).
    pub fn wrap_read(rt: RtAddress, count: WordCount) -> Self {
        Self(Transfer::rt_to_bc(rt, Subaddress::WRAP_AROUND, count))
    }

    /// Ancillary data to one terminal or all, on a receive subaddress that the protocol leaves free.
    ///
    /// # Errors
    ///
    /// If the subaddress is not free, or there are not 1 to 32 words.
    pub fn data(to: impl Into<Destination>, subaddress: Subaddress, words: &[u16]) -> Result<Self, ValueError> {
        if !subaddress::is_free_to_receive(subaddress) {
            return Err(ValueError::Format("the free receive subaddresses are 2, 7, 9, 15 to 26 and 29"));
        }
        Transfer::bc_to_rt(to, subaddress, words).map(Self)
    }

    /// A mode command of table 4.5.3-1, other than the two syncs, which open every subframe anyway.
    ///
    /// # Errors
    ///
    /// For any other code.
    pub fn mode(rt: RtAddress, code: ModeCode) -> Result<Self, ValueError> {
        if !crate::wire::MODE_CODES.contains(&code)
            || [ModeCode::SYNCHRONIZE, ModeCode::SYNCHRONIZE_WITH_DATA].contains(&code)
        {
            return Err(ValueError::Format("the mode codes that can be requested are 2 to 8, 16, 18 and 19"));
        }
        Transfer::mode(rt, code, None).map(Self)
    }
}

/// Ties a [`Request`] to its reply.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(pub(super) u64);
