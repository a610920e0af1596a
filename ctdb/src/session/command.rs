//! Commands to a running end, as lines of text.

use std::str::FromStr;

use lib1553::Bus;

use crate::Error;

/// What an operator can ask of an [`End`](super::End). [`SYNTAX`](Self::SYNTAX) gives the text form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// Report the counters and accounts.
    Status,
    /// Report the counters, and set them to zero.
    Clear,
    /// Try every message on this bus first.
    Bus(Bus),
}

impl Command {
    /// Each command's form and meaning.
    pub const SYNTAX: &[(&str, &str)] = &[
        ("status", "show the counters, and the account of each stream"),
        ("clear", "show the counters, and set them to zero"),
        ("bus A|B", "try every message on this bus first (the bus controller only)"),
    ];
}

impl FromStr for Command {
    type Err = Error;

    fn from_str(line: &str) -> Result<Self, Error> {
        let line = line.to_ascii_lowercase();
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["status"] => Ok(Self::Status),
            ["clear"] => Ok(Self::Clear),
            ["bus", bus] => bus.parse().map(Self::Bus).map_err(|cause| Error::Syntax(cause.to_string())),
            _ => Err(Error::Syntax("expected status, clear, bus A or bus B".into())),
        }
    }
}
