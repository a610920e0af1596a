//! A message as users describe it, in arguments or in a schedule.

use super::SyntaxError;
use crate::{Command, Destination, Direction, ModeCode, RtAddress, Subaddress, Transfer, WordCount};

/// What is to be sent. Which fields are given decides the format.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request {
    /// The terminal, or all of them.
    pub rt: Destination,
    /// Its subaddress.
    pub sa: Option<Subaddress>,
    /// A mode code, instead of a subaddress.
    pub mode: Option<ModeCode>,
    /// In RT to RT, the terminal that transmits.
    pub from_rt: Option<RtAddress>,
    /// In RT to RT, the subaddress that transmits, if it is not `sa`.
    pub from_sa: Option<Subaddress>,
    /// How many words a terminal transmits.
    pub words: Option<WordCount>,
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
    /// A request that has only its terminal so far.
    pub fn new(rt: impl Into<Destination>) -> Self {
        Self { rt: rt.into(), sa: None, mode: None, from_rt: None, from_sa: None, words: None, data: Vec::new() }
    }

    /// The terminals that it names.
    pub fn terminals(&self) -> impl Iterator<Item = RtAddress> + use<> {
        let addressed = if let Destination::Terminal(address) = self.rt { Some(address) } else { None };
        addressed.into_iter().chain(self.from_rt)
    }

    /// The transfer that it describes.
    ///
    /// # Errors
    ///
    /// If fields are missing, or do not go together.
    pub fn transfer(&self, spelling: Spelling) -> Result<Transfer, SyntaxError> {
        let refuse = |cause: &str| Err(SyntaxError(spelling.apply(cause)));
        let data = super::data(&self.data)?;
        if self.from_sa.is_some() && self.from_rt.is_none() {
            return refuse("{from_sa} needs {from_rt}");
        }
        match (self.mode, self.sa, self.from_rt, self.words) {
            (Some(code), None, None, None) => {
                let command = Command::mode(self.rt, code);
                match (command.direction() == Direction::Receive, data.len()) {
                    (true, 1) | (false, 0) => Transfer::mode(self.rt, code, data.first().copied()),
                    (true, _) => return refuse(&format!("mode code {code} takes exactly one data word")),
                    (false, _) => return refuse(&format!("mode code {code} takes no data from the bus controller")),
                }
            }
            (Some(_), ..) => return refuse("{mode} does not go with {sa}, {from_rt} or {words}"),
            (None, None, ..) => return refuse("a message needs {sa} or {mode}"),
            (None, Some(_), Some(_), _) if !data.is_empty() => {
                return refuse("in RT to RT the data comes from {from_rt}; give only the number of {words}");
            }
            (None, Some(sa), Some(from), Some(count)) => {
                Transfer::rt_to_rt((from, self.from_sa.unwrap_or(sa)), (self.rt, sa), count)
            }
            (None, Some(_), Some(_), None) => return refuse("RT to RT needs the number of {words}"),
            (None, Some(_), None, None) if data.is_empty() => {
                return refuse("a message needs data words to send, or a number of {words} to receive");
            }
            (None, Some(sa), None, Some(count)) if data.is_empty() => match self.rt {
                Destination::Terminal(from) => Ok(Transfer::rt_to_bc(from, sa, count)),
                Destination::Broadcast => return refuse("a broadcast cannot ask for data"),
            },
            (None, Some(_), None, Some(count)) if usize::from(count) != data.len() => {
                return refuse("{words} differs from the number of data words");
            }
            (None, Some(sa), None, _) => Transfer::bc_to_rt(self.rt, sa, &data),
        }
        .map_err(SyntaxError::from)
    }
}
