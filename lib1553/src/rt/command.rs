//! Commands to running terminals, as lines of text.

use std::str::FromStr;

use super::RemoteTerminal;
use crate::syntax::command::{first_word, list, value, verb};
use crate::syntax::{self, SyntaxError};
use crate::{Data, Error, RtAddress, StatusFlags, Subaddress};

/// A change to one terminal of a [`Bank`](super::Bank).
///
/// Its text is `data RT SA WORD...`, `flags RT FLAG...` or `vector RT WORD`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Command {
    pub(super) rt: RtAddress,
    change: Change,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Change {
    Data(Subaddress, Data),
    Flags(StatusFlags),
    Vector(u16),
}

impl Command {
    pub(super) fn apply(&self, terminal: &mut RemoteTerminal) -> Result<(), Error> {
        match self.change {
            Change::Data(subaddress, words) => terminal.set_data(subaddress, &words),
            Change::Flags(flags) => terminal.set_flags(flags),
            Change::Vector(word) => terminal.set_vector_word(word),
        }
    }
}

impl FromStr for Command {
    type Err = SyntaxError;

    fn from_str(line: &str) -> Result<Self, SyntaxError> {
        type Parse = fn(&str) -> Result<Change, SyntaxError>;
        let (parse, rest) = verb::<Parse>(line, &[("data", data), ("flags", flags), ("vector", vector)])?;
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
    if text.is_empty() || text.eq_ignore_ascii_case("none") {
        return Ok(Change::Flags(StatusFlags::empty()));
    }
    value("FLAG", text, |text| list(text, syntax::host_flag)).map(Change::Flags)
}

fn vector(text: &str) -> Result<Change, SyntaxError> {
    value("WORD", text, syntax::word).map(Change::Vector)
}
