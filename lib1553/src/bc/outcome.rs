//! What became of a message.

use std::fmt;

use super::{Conditions, RetryBus};
use crate::{Bus, Command, Data, Device, Error, ModeCode, Status, StatusFlags};

/// Why a message brought no good response.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TransferError {
    /// A terminal stayed silent.
    #[error("no response")]
    NoResponse,
    /// A word was damaged or out of place, or there were too many or too few.
    #[error("invalid response")]
    InvalidResponse,
    /// The terminal is busy. Only [`Outcome::accepted`] makes this an error.
    #[error("the terminal is busy (status {:04X})", .0.bits())]
    Busy(Status),
    /// The terminal finds the command illegal. Only [`Outcome::accepted`] makes this an error.
    #[error("the terminal refuses the command (status {:04X})", .0.bits())]
    Refused(Status),
    /// The message was not sent: an earlier slot skipped it, it was held, or its time never came.
    #[error("not sent")]
    Skipped,
    /// The host was away for so long that the card no longer shows whether it was sent.
    #[error("the host was too late to learn whether it was sent")]
    Unknown,
}

/// The terminals' part of a valid message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Response {
    /// The status word; in RT to RT, the transmitter's. A broadcast has none.
    pub status: Option<Status>,
    /// The receiver's status word in RT to RT.
    pub second_status: Option<Status>,
    /// The data that a terminal sent.
    pub data: Data,
}

impl Response {
    /// The flags of both status words together.
    #[must_use]
    pub fn flags(&self) -> StatusFlags {
        self.statuses().map(Status::flags).collect()
    }

    pub(crate) fn statuses(&self) -> impl Iterator<Item = Status> {
        self.status.into_iter().chain(self.second_status)
    }
}

/// One message, after its last try.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The slot's tag.
    pub tag: u32,
    /// The first command word.
    pub command: Command,
    /// The second command word of RT to RT.
    pub transmit_command: Option<Command>,
    /// The bus of the first try.
    pub bus: Bus,
    /// The response, whatever flags its status has, or why there is none.
    pub result: Result<Response, TransferError>,
    /// How often it was sent; `None` where the card's blocks cannot tell.
    pub tries: Option<u8>,
    /// The bus that carried the valid response; `None` if there is none, or the card's blocks cannot tell.
    pub answered_on: Option<Bus>,
    /// Which command went unanswered, for the message.
    pub(crate) silent: Command,
}

impl Outcome {
    #[inline]
    pub(crate) fn of_one_try(
        tag: u32,
        (command, transmit_command): (Command, Option<Command>),
        bus: Bus,
        result: Result<Response, TransferError>,
    ) -> Self {
        let (tries, answered_on) = match &result {
            Ok(response) => (Some(1), response.status.map(|_| bus)),
            Err(TransferError::Skipped) => (Some(0), None),
            Err(TransferError::Unknown) => (None, None),
            Err(_) => (Some(1), None),
        };
        Self { tag, command, transmit_command, bus, result, tries, answered_on, silent: command }
    }

    /// Makes it the outcome of the last try, after this many retries.
    pub(crate) fn after_retries(self, retries: Option<u8>, retry_bus: RetryBus) -> Self {
        let last_bus = match retries {
            Some(retries) => Some(retry_bus.of_retry(self.bus, retries)),
            None => (retry_bus == RetryBus::Same).then_some(self.bus),
        };
        let tries = self.tries.zip(retries).map(|(last, retries)| last + retries);
        Self { tries, answered_on: self.answered_on.and(last_bus), ..self }
    }

    /// The conditions for a retry or a skip that it meets.
    pub(crate) fn conditions(&self) -> Conditions {
        match &self.result {
            Ok(response) => response.statuses().map(Conditions::of).collect(),
            Err(_) if self.is_unanswered() => Conditions::FAILED,
            Err(_) => Conditions::empty(),
        }
    }

    /// For a text that tells of retries: ` (try 2, on bus B)` or ` (3 tries)`. It is empty after a single try.
    #[must_use]
    pub fn retries(&self) -> impl fmt::Display {
        Retries(self)
    }

    /// The response, provided that the terminals also gave or took the data.
    ///
    /// # Errors
    ///
    /// Why there is no response, or that a terminal was busy or refused the command.
    #[inline]
    pub fn accepted(&self) -> Result<&Response, TransferError> {
        let response = self.result.as_ref().map_err(|&error| error)?;
        match response.statuses().find(|status| status.withholds_data(self.command)) {
            Some(status) if status.flags().contains(StatusFlags::BUSY) => Err(TransferError::Busy(status)),
            Some(status) => Err(TransferError::Refused(status)),
            None => Ok(response),
        }
    }

    /// Why the message did not do its job. Transmit status has done it, whatever the status says.
    #[must_use]
    pub fn failure(&self) -> Option<TransferError> {
        if self.command.mode_code() == Some(ModeCode::TRANSMIT_STATUS) {
            self.result.err()
        } else {
            self.accepted().err()
        }
    }

    /// Whether the message was sent and got no valid response.
    #[inline]
    #[must_use]
    pub fn is_unanswered(&self) -> bool {
        matches!(self.result, Err(TransferError::NoResponse | TransferError::InvalidResponse))
    }

    /// What was asked for, as text: `RT 5 receive SA 1, 1 word, on bus A`.
    #[must_use]
    pub fn request(&self) -> impl fmt::Display {
        Request(self)
    }

    #[inline]
    pub(crate) fn count_failure(&self, device: &Device) {
        if self.is_unanswered() {
            device.count(|health| health.message_errors += 1);
        }
    }

    pub(crate) fn error(&self, cause: TransferError) -> Error {
        Error::Transfer { command: self.silent, bus: self.bus, cause }
    }
}

struct Request<'a>(&'a Outcome);

impl fmt::Display for Request<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.0.command)?;
        if let Some(transmit) = self.0.transmit_command {
            write!(f, " from RT {} SA {}", transmit.destination(), transmit.subaddress_field())?;
        }
        write!(f, ", on bus {}", self.0.bus)
    }
}

struct Retries<'a>(&'a Outcome);

impl fmt::Display for Retries<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.0.tries, self.0.answered_on) {
            (Some(..=1), _) => Ok(()),
            (Some(tries), Some(bus)) => write!(f, " (try {tries}, on bus {bus})"),
            (Some(tries), None) => write!(f, " ({tries} tries)"),
            (None, _) if self.0.result.is_ok() => f.write_str(" (perhaps after a retry)"),
            (None, _) => Ok(()),
        }
    }
}

impl fmt::Display for Outcome {
    /// The request, and what came of it.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.result {
            Ok(response) => write!(f, "{}: {response}{}", self.request(), self.retries()),
            Err(cause) => write!(f, "{}: {cause}{}", self.request(), self.retries()),
        }
    }
}

impl fmt::Display for Response {
    /// For example `status 2800, data 1111 2222`, or `sent` for a broadcast.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.status {
            Some(status) => write!(f, "status {status}")?,
            None => f.write_str("sent")?,
        }
        if let Some(status) = self.second_status {
            write!(f, " and {status}")?;
        }
        if self.data.is_empty() { Ok(()) } else { write!(f, ", data {}", self.data) }
    }
}
