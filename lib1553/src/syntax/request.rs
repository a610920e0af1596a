//! A message as users describe it, in arguments or in a schedule.

use std::str::FromStr;

use mil1553_text::typed;

use super::SyntaxError;
use crate::bc::Expectation;
use crate::{Command, Destination, Direction, ModeCode, RtAddress, Subaddress, Transfer, ValueError, WordCount};

/// What a command has in its subaddress field, 0 to 31.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SubaddressField(u8);

impl SubaddressField {
    /// The two values that announce a mode code.
    const OF_MODES: [u8; 2] = [0, 31];

    pub(crate) fn subaddress(self) -> Result<Subaddress, ValueError> {
        Subaddress::new(self.0)
    }
}

impl From<Subaddress> for SubaddressField {
    fn from(subaddress: Subaddress) -> Self {
        Self(subaddress.get())
    }
}

impl FromStr for SubaddressField {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        match typed::whole(text) {
            Some(field) if Self::OF_MODES.contains(&field) => Ok(Self(field)),
            _ => text.parse::<Subaddress>().map(Self::from),
        }
    }
}

/// What is to be sent. Which fields are given decides the format.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request {
    /// The terminal, or all of them.
    pub rt: Option<Destination>,
    /// Its subaddress; for a mode command, 0 or 31.
    pub sa: Option<SubaddressField>,
    /// A mode code, instead of a subaddress.
    pub mode: Option<ModeCode>,
    /// In RT to RT, the terminal that transmits.
    pub from_rt: Option<RtAddress>,
    /// In RT to RT, the subaddress that transmits, if it is not `sa`.
    pub from_sa: Option<Subaddress>,
    /// How many words a terminal transmits.
    pub words: Option<WordCount>,
    /// In place of all the above: a command word as it is to be sent, or the two of RT to RT.
    pub command: Vec<u16>,
    /// The words that the bus controller sends.
    pub data: Vec<u16>,
}

/// How an error names a field.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Spelling {
    /// As an option: `--from-rt`.
    Flags,
    /// As a key of a file: `from_rt`.
    Keys,
}

impl Spelling {
    /// Rewrites each `{key}` in `text`.
    fn apply(self, text: &str) -> String {
        match self {
            Self::Flags => text.replace('{', "--").replace('}', "").replace('_', "-"),
            Self::Keys => text.replace(['{', '}'], "`"),
        }
    }
}

impl Request {
    /// Gives a read that has no number of words that of the `expected` ones, or else 32.
    pub fn count_by_default(&mut self, expected: &Expectation) {
        if self.sa.is_some() && self.mode.is_none() && self.from_rt.is_none() && self.data.is_empty() {
            self.words.get_or_insert(WordCount::try_from(expected.data.len()).unwrap_or(WordCount::MAX));
        }
    }

    /// The transfer that it describes.
    ///
    /// # Errors
    ///
    /// If fields are missing, or do not go together.
    pub fn transfer(&self, spelling: Spelling) -> Result<Transfer, SyntaxError> {
        self.any_transfer().map_err(|error| SyntaxError(spelling.apply(&error.0)))
    }

    fn any_transfer(&self) -> Result<Transfer, SyntaxError> {
        let data = super::words::data(&self.data)?;
        if self.from_sa.is_some() && self.from_rt.is_none() {
            return refuse("{from_sa} needs {from_rt}");
        }
        match (self.rt, self.mode, self.sa) {
            _ if !self.command.is_empty() => self.raw(&data),
            (None, ..) => refuse("a message needs {rt}"),
            (Some(rt), Some(code), _) => self.mode_command(rt, code, &data),
            (Some(rt), None, Some(field)) => self.data_transfer(rt, field.subaddress()?, &data),
            (Some(_), None, None) => refuse("a message needs {sa} or {mode}"),
        }
    }

    fn raw(&self, data: &[u16]) -> Result<Transfer, SyntaxError> {
        if *self != (Self { command: self.command.clone(), data: self.data.clone(), ..Self::default() }) {
            return refuse("{command} does not go with {rt}, {sa}, {mode}, {from_rt} or {words}");
        }
        match self.command.iter().copied().map(Command::from_bits).collect::<Vec<_>>()[..] {
            [command] => Ok(Transfer::from_command(command, data)?),
            [receive, transmit] if data.is_empty() => Ok(Transfer::from_commands(receive, transmit)?),
            _ => refuse("{command} is one command word, or the two of RT to RT without data"),
        }
    }

    fn mode_command(&self, rt: Destination, code: ModeCode, data: &[u16]) -> Result<Transfer, SyntaxError> {
        if self.sa.is_some_and(|field| field.subaddress().is_ok()) || self.from_rt.is_some() || self.words.is_some() {
            return refuse("{mode} does not go with {sa} (other than 0 or 31), {from_rt} or {words}");
        }
        let transfer = match (code.direction() == Direction::Receive, data.len()) {
            (true, 1) | (false, 0) => Transfer::mode(rt, code, data.first().copied())?,
            (true, _) => return refuse(&format!("mode code {code} takes exactly one data word")),
            (false, _) => return refuse(&format!("mode code {code} takes no data from the bus controller")),
        };
        match self.sa {
            None | Some(SubaddressField(0)) => Ok(transfer),
            Some(_) => Ok(Transfer::from_command(Command::mode_on_31(rt, code), data)?),
        }
    }

    fn data_transfer(&self, rt: Destination, sa: Subaddress, data: &[u16]) -> Result<Transfer, SyntaxError> {
        match (self.from_rt, self.words) {
            (Some(_), _) if !data.is_empty() => {
                refuse("in RT to RT the data comes from {from_rt}; give only the number of {words}")
            }
            (Some(from), Some(count)) => Ok(Transfer::rt_to_rt((from, self.from_sa.unwrap_or(sa)), (rt, sa), count)?),
            (Some(_), None) => refuse("RT to RT needs the number of {words}"),
            (None, None) if data.is_empty() => {
                refuse("a message needs data words to send, or a number of {words} to receive")
            }
            (None, Some(count)) if data.is_empty() => match rt {
                Destination::Terminal(from) => Ok(Transfer::rt_to_bc(from, sa, count)),
                Destination::Broadcast => refuse("a broadcast cannot ask for data"),
            },
            (None, Some(count)) if usize::from(count) != data.len() => {
                refuse("{words} differs from the number of data words")
            }
            (None, _) => Ok(Transfer::bc_to_rt(rt, sa, data)?),
        }
    }
}

/// Each `{key}` in `cause` has yet to be spelled.
fn refuse(cause: &str) -> Result<Transfer, SyntaxError> {
    Err(SyntaxError::new(cause))
}
