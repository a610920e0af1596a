//! Reading the outcomes of messages from their blocks.

use super::blocks::TRY_WORDS;
use crate::bc::{Conditions, Outcome, Response, RetryBus, Skip, Slot, TransferError};
use crate::summit::tables::{BlockControl, block};
use crate::{Bus, Command, Device, Direction, Error, Status, Transfer};

/// A message whose block is in the card's RAM.
#[derive(Debug, Clone, Copy)]
pub(super) struct Placed {
    /// Its block, or that of its first try.
    pub(super) block: u16,
    pub(super) data: u16,
    pub(super) tag: u32,
    pub(super) command: Command,
    transmit_command: Option<Command>,
    bus: Bus,
    retries: u8,
    retry_bus: RetryBus,
    /// Whether each try has a block of its own.
    is_apart: bool,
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
    pub(super) fn new(slot: &Slot, block: u16, data: u16, retry_bus: RetryBus) -> Self {
        let transfer = slot.transfer.as_ref();
        Self {
            block,
            data,
            tag: slot.tag,
            command: transfer.map_or(Command::from_bits(0), Transfer::command),
            transmit_command: transfer.and_then(Transfer::transmit_command),
            bus: slot.bus,
            retries: slot.retries,
            retry_bus,
            is_apart: false,
            conditions: slot.conditions,
            skip: slot.skip,
            slot: 0,
            release: None,
            was_held: slot.held,
        }
    }

    /// Notes that its blocks are those of [`tries`](super::blocks::tries).
    pub(super) fn apart(self) -> Self {
        Self { is_apart: self.retries > 0, ..self }
    }

    /// The blocks that send it, in order.
    pub(super) fn blocks(&self) -> impl DoubleEndedIterator<Item = u16> + use<> {
        let (first, retries) = (self.block, if self.is_apart { self.retries } else { 0 });
        (0..=retries).map(move |retry| first + u16::from(retry) * TRY_WORDS)
    }

    #[inline]
    pub(super) fn last_block(&self) -> u16 {
        self.blocks().next_back().unwrap_or(self.block)
    }

    pub(super) fn is_answered(&self) -> bool {
        self.transmit_command.is_some() || !self.command.is_broadcast()
    }

    #[inline]
    pub(super) fn with(&self, result: Result<Response, TransferError>) -> Outcome {
        let Self { tag, command, transmit_command, bus, .. } = *self;
        Outcome::of_one_try(tag, (command, transmit_command), bus, result)
    }

    /// The outcome of a message that the card has passed.
    pub(super) fn outcome(&self, device: &mut Device) -> Result<Outcome, Error> {
        Ok(self.read(device)?.0)
    }

    /// Also gives the conditions that the card found met.
    #[inline]
    fn read(&self, device: &mut Device) -> Result<(Outcome, Conditions), Error> {
        let (mut outcome, mut met) = self.read_block(self.block, device)?;
        if self.retries == 0 || outcome.result == Err(TransferError::Skipped) || !self.is_answered() {
            return Ok((outcome, met));
        }
        let mut retries = 0;
        for block in self.blocks().skip(1) {
            let later = if met.intersects(self.conditions) { Some(self.read_block(block, device)?) } else { None };
            let Some(later) = later.filter(|(later, _)| later.result != Err(TransferError::Skipped)) else { break };
            (outcome, met) = later;
            retries += 1;
        }
        // The retry opcode shows only that it has used every try. A damaged status word may not be what the chip saw.
        let is_exhausted = outcome.conditions().intersects(self.conditions);
        let retries = if self.is_apart { Some(retries) } else { is_exhausted.then_some(self.retries) };
        Ok((outcome.after_retries(retries, self.retry_bus), met))
    }

    #[inline]
    fn read_block(&self, block: u16, device: &mut Device) -> Result<(Outcome, Conditions), Error> {
        let [control] = device.read_words(block + block::CONTROL)?;
        let due = usize::from(self.transmit_command.is_some()) + usize::from(!self.command.is_broadcast());
        let mut words = [block::NO_STATUS; 2];
        device.read(block + block::STATUS_1, &mut words[..due])?;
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
        if message.is_answered() {
            let was_sent = message.outcome(device)?.result != Err(TransferError::Skipped);
            // A held message that was not sent shows nothing.
            if was_sent || !message.was_held {
                return Ok(Some(was_sent));
            }
        } else if message.skip.is_some() {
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
