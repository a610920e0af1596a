//! Which parameters a message carries.

#![allow(missing_docs, reason = "it is public only for interface tables, and hidden")]

use std::collections::HashMap;
use std::fmt;

use lib1553::{Command, Direction, Operation};

use super::field::Field;

/// What a command is for, whatever its word count.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Source {
    pub(super) rt: u8,
    pub(super) direction: Direction,
    pub(super) is_mode: bool,
    /// The subaddress or the mode code.
    pub(super) number: u8,
}

impl Source {
    /// A command for it.
    pub(super) fn command(self) -> Option<Command> {
        let to = lib1553::Destination::from_field(self.rt.into());
        Some(match self.is_mode {
            true => Command::mode(to, self.number.try_into().ok()?),
            false => Command::data(to, self.direction, self.number.try_into().ok()?, lib1553::WordCount::MAX),
        })
    }

    pub(super) fn reversed(self) -> Self {
        let direction = if self.direction == Direction::Receive { Direction::Transmit } else { Direction::Receive };
        Self { direction, ..self }
    }
}

impl From<Command> for Source {
    fn from(command: Command) -> Self {
        let (is_mode, number) = match command.operation() {
            Operation::Data(subaddress, _) => (false, subaddress.get()),
            Operation::Mode(code) => (true, code.get()),
        };
        Self { rt: command.destination().get(), direction: command.direction(), is_mode, number }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.is_mode {
            true => write!(f, "RT {} mode code {}", self.rt, self.number),
            false => write!(f, "RT {} {} SA {}", self.rt, self.direction, self.number),
        }
    }
}

/// What tells one message of a table from the others.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address {
    /// In RT to RT, the receiver.
    pub first: Source,
    pub transmitter: Option<Source>,
}

impl Address {
    #[must_use]
    pub fn new(command: Command, transmit_command: Option<Command>) -> Self {
        Self { first: command.into(), transmitter: transmit_command.map(Source::from) }
    }

    pub(super) fn alone(first: Source) -> Self {
        Self { first, transmitter: None }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.transmitter.map_or(Ok(()), |transmitter| write!(f, "{transmitter} to "))?;
        self.first.fmt(f)
    }
}

/// The parameters of one message, by their places in the file.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Layout {
    /// Only a table's messages have names.
    pub name: Option<String>,
    pub address: Address,
    pub always: Vec<usize>,
    /// The field whose bits choose one of the pages.
    pub selector: Option<Field>,
    pub pages: HashMap<u64, Vec<usize>>,
}

impl Layout {
    pub fn new(name: Option<String>, address: Address, selector: Option<Field>) -> Self {
        Self { name, address, always: Vec::new(), selector, pages: HashMap::new() }
    }

    #[inline]
    pub fn present<'a>(&'a self, data: &[u16]) -> impl Iterator<Item = usize> + use<'a> {
        let page = self.selector.and_then(|selector| self.pages.get(&selector.extract(data)?));
        self.always.iter().chain(page.into_iter().flatten()).copied()
    }
}
