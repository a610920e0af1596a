//! Commands to running terminals, as lines of text.

use std::str::FromStr;

use super::Target;
use crate::syntax::command::{alone, first_word, list, value, verb};
use crate::syntax::{self, SyntaxError};
use crate::{Data, Direction, ModeCode, RtAddress, StatusFlags, Subaddress};

/// A command to one terminal of a [`Bank`](super::Bank). [`SYNTAX`](Self::SYNTAX) gives its text.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Command {
    pub(super) rt: RtAddress,
    pub(super) change: Change,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Change {
    Data(Subaddress, Data),
    Flags(StatusFlags),
    Vector(u16),
    Online(bool),
    Status,
}

impl Command {
    /// Each command's form and meaning.
    pub const SYNTAX: &[(&str, &str)] = &[
        ("status RT", "show the state and the counts"),
        ("data RT SA WORD...", "what it transmits from this subaddress"),
        ("flags RT FLAG...", "its status flags; none clears them"),
        ("vector RT WORD", "its vector word"),
        ("offline RT", "it neither hears nor answers"),
        ("online RT", "it is back on both buses, with its data as it was"),
    ];

    /// What a terminal is to transmit from now on, if that is what it changes.
    #[must_use]
    #[doc(hidden)]
    pub fn new_data(&self) -> Option<(RtAddress, Target, Data)> {
        let (target, data) = match self.change {
            Change::Data(subaddress, data) => (Target::Subaddress(Direction::Transmit, subaddress), data),
            Change::Vector(word) => (Target::ModeCode(ModeCode::TRANSMIT_VECTOR_WORD), Data::new(&[word]).ok()?),
            _ => return None,
        };
        Some((self.rt, target, data))
    }
}

impl FromStr for Command {
    type Err = SyntaxError;

    fn from_str(line: &str) -> Result<Self, SyntaxError> {
        type Parse = fn(&str) -> Result<Change, SyntaxError>;
        let (parse, rest) = verb::<Parse>(
            line,
            &[
                ("data", data),
                ("flags", flags),
                ("vector", |text| value("WORD", text, syntax::word).map(Change::Vector)),
                ("offline", |text| alone(text, Change::Online(false))),
                ("online", |text| alone(text, Change::Online(true))),
                ("status", |text| alone(text, Change::Status)),
            ],
        )?;
        let (rt, rest) = first_word(rest);
        Ok(Self { rt: value("RT", rt, str::parse)?, change: parse(rest)? })
    }
}

fn data(text: &str) -> Result<Change, SyntaxError> {
    let (subaddress, words) = first_word(text);
    let words = if words.is_empty() { Data::default() } else { value("WORD", words, syntax::words)? };
    Ok(Change::Data(value("SA", subaddress, str::parse)?, words))
}

fn flags(text: &str) -> Result<Change, SyntaxError> {
    if text.is_empty() {
        return Ok(Change::Flags(StatusFlags::empty()));
    }
    value("FLAG", text, |text| list(text, syntax::host_flag)).map(Change::Flags)
}
