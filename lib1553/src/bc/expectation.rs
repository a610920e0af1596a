//! What a terminal has to answer for a message to pass.

use super::{Outcome, RetryBus, Slot, TransferError};
use crate::syntax::{Pattern, SyntaxError};
use crate::{Command, Direction, ModeCode, StatusFlags, Transfer};

/// One message with its retries, and what is expected of it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transaction {
    /// The message, its bus and its retries.
    pub slot: Slot,
    /// The bus of each retry.
    pub retry_bus: RetryBus,
    /// What has to come back.
    pub expected: Expectation,
}

impl<S: Into<Slot>> From<S> for Transaction {
    fn from(slot: S) -> Self {
        Self { slot: slot.into(), retry_bus: RetryBus::Same, expected: Expectation::default() }
    }
}

/// The default asks only that the message does its job.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Expectation {
    /// The words that have to come, unless it is empty. For transmit status, that is the status word.
    pub data: Vec<Pattern>,
    /// Exactly the flags that the status words have to have. With busy or message error, the terminal may give no data.
    pub flags: Option<StatusFlags>,
}

/// Why a message has not passed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// It did not do its job.
    #[error(transparent)]
    Transfer(TransferError),
    /// Its status has other flags.
    #[error("the status flags are {}, expected {}", names(*.found), names(*.expected))]
    #[non_exhaustive]
    Flags {
        /// Those that came.
        found: StatusFlags,
        /// Those that should have.
        expected: StatusFlags,
    },
    /// A word differs. It is the first that does.
    #[error("word {number} is {}, expected {expected}", .found.map_or("missing".into(), |word| format!("{word:04X}")))]
    #[non_exhaustive]
    Word {
        /// Its place, from 1.
        number: usize,
        /// What came.
        found: Option<u16>,
        /// What should have.
        expected: Pattern,
    },
}

fn names(flags: StatusFlags) -> String {
    if flags.is_empty() { "none".into() } else { flags.names().collect::<Vec<_>>().join(",") }
}

fn asks_for_status(command: Command) -> bool {
    command.mode_code() == Some(ModeCode::TRANSMIT_STATUS)
}

impl Expectation {
    /// Whether it asks for nothing in particular.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.data.is_empty() && self.flags.is_none()
    }

    /// Makes sure that `transfer` can meet it.
    ///
    /// # Errors
    ///
    /// If the message brings another number of words, or no status.
    pub fn check(&self, transfer: &Transfer) -> Result<(), SyntaxError> {
        let source = transfer.transmit_command().unwrap_or(transfer.command());
        let brought = match source.direction() {
            Direction::Transmit if asks_for_status(source) => 1,
            Direction::Transmit => source.data_words(),
            Direction::Receive => 0,
        };
        let count = self.data.len();
        if count > 0 && count != brought {
            let expected = if count == 1 { "1 word is".into() } else { format!("{count} words are") };
            let brought = if brought == 0 { "none".into() } else { brought.to_string() };
            return Err(SyntaxError::new(format_args!("{expected} expected, but the message brings {brought}")));
        }
        if !self.is_empty() && transfer.status_words() == 0 {
            return Err(SyntaxError::new("a broadcast brings no status word, so nothing can be expected of it"));
        }
        Ok(())
    }

    /// Whether `outcome` is as expected.
    ///
    /// # Errors
    ///
    /// The first thing that is not.
    pub fn judge(&self, outcome: &Outcome) -> Result<(), Failure> {
        let response = outcome.result.map_err(Failure::Transfer)?;
        match (self.flags, outcome.failure()) {
            (None, Some(cause)) => return Err(Failure::Transfer(cause)),
            // The reserved bits have one name, and so stand for each other.
            (Some(expected), _) if !expected.names().eq(response.flags().names()) => {
                return Err(Failure::Flags { found: response.flags(), expected });
            }
            _ => {}
        }
        let status = response.status.map(|status| status.bits());
        let words = if asks_for_status(outcome.command) { status.as_slice() } else { &response.data };
        for (index, &expected) in self.data.iter().enumerate() {
            let found = words.get(index).copied();
            if !found.is_some_and(|word| expected.matches(word)) {
                return Err(Failure::Word { number: index + 1, found, expected });
            }
        }
        Ok(())
    }
}
