//! What became of a message.

use std::fmt;

use super::Conditions;
use super::schedule::{Skip, Slot};
use crate::summit::tables::{BlockControl, block};
use crate::{Bus, Command, Data, Device, Direction, Error, ModeCode, Status, StatusFlags, Transfer};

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

    fn statuses(&self) -> impl Iterator<Item = Status> {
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
    /// Which command went unanswered, for the message.
    silent: Command,
}

impl Outcome {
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

    /// What was asked for, as text: `RT 5 receive SA 1, 1 word, on bus A`.
    #[must_use]
    pub fn request(&self) -> impl fmt::Display {
        Request(self)
    }

    #[inline]
    pub(super) fn count_failure(&self, device: &Device) {
        if matches!(self.result, Err(TransferError::NoResponse | TransferError::InvalidResponse)) {
            device.count(|health| health.message_errors += 1);
        }
    }

    pub(super) fn error(&self, cause: TransferError) -> Error {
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

impl fmt::Display for Outcome {
    /// The request, and what came of it.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.result {
            Ok(response) => write!(f, "{}: {response}", self.request()),
            Err(cause) => write!(f, "{}: {cause}", self.request()),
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

/// A message whose block is in the card's RAM.
#[derive(Debug, Clone, Copy)]
pub(super) struct Placed {
    pub(super) block: u16,
    pub(super) data: u16,
    pub(super) tag: u32,
    pub(super) command: Command,
    transmit_command: Option<Command>,
    bus: Bus,
    conditions: Conditions,
    skip: Option<Skip>,
    /// Its slot's index in the frame.
    pub(super) slot: usize,
    /// For a held slot, the control word that lets it be sent.
    pub(super) release: Option<u16>,
    was_held: bool,
}

impl Placed {
    #[inline]
    pub(super) fn new(slot: &Slot, block: u16, data: u16) -> Self {
        let transfer = slot.transfer.as_ref();
        Self {
            block,
            data,
            tag: slot.tag,
            command: transfer.map_or(Command::from_bits(0), Transfer::command),
            transmit_command: transfer.and_then(Transfer::transmit_command),
            bus: slot.bus,
            conditions: slot.conditions,
            skip: slot.skip,
            slot: 0,
            release: None,
            was_held: slot.held,
        }
    }

    pub(super) fn is_answered(&self) -> bool {
        self.transmit_command.is_some() || !self.command.is_broadcast()
    }

    #[inline]
    pub(super) fn with(&self, result: Result<Response, TransferError>) -> Outcome {
        let Self { tag, command, transmit_command, bus, .. } = *self;
        Outcome { tag, command, transmit_command, bus, result, silent: command }
    }

    /// The outcome of a message that the card has passed.
    pub(super) fn outcome(&self, device: &mut Device) -> Result<Outcome, Error> {
        Ok(self.read(device)?.0)
    }

    /// Also gives the conditions that the card found met.
    #[inline]
    fn read(&self, device: &mut Device) -> Result<(Outcome, Conditions), Error> {
        let [control] = device.read_words(self.block + block::CONTROL)?;
        let due = usize::from(self.transmit_command.is_some()) + usize::from(!self.command.is_broadcast());
        let mut words = [block::NO_STATUS; 2];
        device.read(self.block + block::STATUS_1, &mut words[..due])?;
        let [status, second_status] = words.map(|word| (word != block::NO_STATUS).then_some(Status::from_bits(word)));
        let mut response = Response { status, second_status, ..Response::default() };
        let mut met = response.statuses().map(Conditions::of).collect();
        let source = self.transmit_command.unwrap_or(self.command);
        let withheld = status.is_some_and(|status| status.withholds_data(source));
        if control & BlockControl::FAILED.bits() != 0 {
            met |= Conditions::FAILED;
            let silent = response.statuses().count() < due;
            let mut outcome =
                self.with(Err(if silent { TransferError::NoResponse } else { TransferError::InvalidResponse }));
            if status.is_none() || withheld {
                outcome.silent = source;
            }
            return Ok((outcome, met));
        }
        if status.is_none() && due > 0 {
            return Ok((self.with(Err(TransferError::Skipped)), met));
        }
        if source.direction() == Direction::Transmit && status.is_some() && !withheld {
            device.read(self.data, response.data.resize(source.data_words()))?;
        }
        Ok((self.with(Ok(response)), met))
    }
}

/// Whether the card has run a frame, as its messages show. None if they would leave no sign of it.
pub(super) fn has_run(placed: &[Placed], device: &mut Device) -> Result<Option<bool>, Error> {
    for message in placed {
        if message.is_answered() && !message.was_held {
            return Ok(Some(message.outcome(device)?.result != Err(TransferError::Skipped)));
        }
        if message.skip.is_some() {
            break;
        }
    }
    Ok(None)
}

/// Reads the outcomes of a frame's messages, following the skips as the card did.
pub(super) fn collect(placed: &[Placed], device: &mut Device, outcomes: &mut Vec<Outcome>) -> Result<(), Error> {
    let mut resumes_at = 0;
    for message in placed {
        if message.slot < resumes_at {
            outcomes.push(message.with(Err(TransferError::Skipped)));
            continue;
        }
        let (outcome, met) = message.read(device)?;
        if let Some(skip) = message.skip.filter(|skip| met.intersects(message.conditions) == skip.when_met) {
            resumes_at = message.slot + 1 + skip.slots;
        }
        outcome.count_failure(device);
        outcomes.push(outcome);
    }
    Ok(())
}
