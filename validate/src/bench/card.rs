//! A bench made of an ordinary bus controller: sound messages only, and no exact gaps.

use std::time::Duration;

use lib1553::bc::{BusController, Event, Frame, Outcome, Schedule, Slot, TransferError};
use lib1553::mock::SyncPattern;
use lib1553::{Bus, Command, Device, Error, ErrorKind, RtAddress, Transfer};

use super::{Bench, Stop};
use crate::command::{CommandWord, code};
use crate::judge::Reply;
use crate::rig::{Condition, US, WORD};
use crate::stimulus::{Next, Stimulus};

/// The card's frame while it has nothing to send. One with messages is stretched by their time.
const IDLE_PERIOD: Duration = Duration::from_millis(64);
/// The response time and the gap of one message, at their longest.
const MESSAGE_OVERHEAD: u64 = 16 * US;
/// The most messages in one frame, which small cards still have room for.
const FRAME_MESSAGES: usize = 96;
/// Far longer than a frame with the longest pause in it.
const FRAME_LIMIT: Duration = Duration::from_secs(5);

pub(crate) struct CardBench {
    /// None once the card has failed.
    controller: Option<BusController>,
    idle: Schedule,
}

impl CardBench {
    pub fn new(device: Device) -> Result<Self, Error> {
        let idle = Schedule::new().frame(IDLE_PERIOD, Frame::new());
        Ok(Self { controller: Some(BusController::new(device)?), idle })
    }

    /// Whether anything at all comes back from `address`.
    pub fn answers(&mut self, address: RtAddress) -> Result<bool, Error> {
        let command = CommandWord::mode(address.get(), 0, code::TRANSMIT_STATUS);
        let transfer = Transfer::from_command(Command::from_bits(command.0), &[])?;
        let outcomes = self.run(&Bus::BOTH.map(|bus| (transfer, bus)), 0)?;
        Ok(outcomes.iter().any(|outcome| outcome.result != Err(TransferError::NoResponse)))
    }

    /// Sends the messages one after the other, and then nothing for `rest` nanoseconds.
    fn run(&mut self, messages: &[(Transfer, Bus)], rest: u64) -> Result<Vec<Outcome>, Error> {
        let mut frame: Frame = messages.iter().map(|&(transfer, bus)| Slot::new(transfer).on(bus)).collect();
        let busy: u64 =
            messages.iter().map(|(transfer, _)| transfer.bus_words() as u64 * WORD + MESSAGE_OVERHEAD).sum();
        frame.stretch(busy.div_ceil(lib1553::capabilities().tick.as_nanos() as u64) as i32);
        // The card stands still while the frame is written, so no host is too slow for it.
        let controller = self.controller.take().ok_or(Error::other(ErrorKind::Hardware, "the card has failed"))?;
        let mut sequencer = controller.sequence(&self.idle)?;
        if !sequencer.queue(&frame)? {
            return Err(Error::other(ErrorKind::OutOfRam, "the card does not take the test's messages"));
        }
        loop {
            match sequencer.wait(FRAME_LIMIT)? {
                Some(Event::Done(_)) => break,
                Some(Event::Cancelled(_)) | None => {
                    return Err(Error::other(ErrorKind::Timeout, "the card does not finish the test's messages"));
                }
                Some(_) => {}
            }
        }
        let outcomes = sequencer.outcomes().to_vec();
        let rested = sequencer.device().now() + Duration::from_nanos(rest);
        while let Some(left) = rested.checked_sub(sequencer.device().now()).filter(|left| !left.is_zero()) {
            sequencer.wait(left)?;
        }
        self.controller = Some(sequencer.stop()?);
        Ok(outcomes)
    }
}

/// The step as a message that any bus controller can send, or what it cannot do.
fn message(step: &Stimulus) -> Result<(Transfer, Bus), &'static str> {
    let data = &step.words[1..];
    if step.words.iter().any(|word| word.defect.is_some()) {
        return Err("send a damaged word");
    }
    if data.first().is_some_and(|word| word.sync == SyncPattern::COMMAND) {
        return Err("also play the other terminal of RT to RT");
    }
    if step.words[0].sync != SyncPattern::COMMAND || data.iter().any(|word| word.sync != SyncPattern::DATA) {
        return Err("send a wrong sync");
    }
    if !matches!(step.next, Next::Rest(_)) || step.length() != step.words.len() as u64 * WORD {
        return Err("time words to the microsecond");
    }
    let data: Vec<_> = data.iter().map(|word| word.value).collect();
    let transfer = Transfer::from_command(Command::from_bits(step.command.0), &data);
    Ok((transfer.map_err(|_| "send a wrong number of words")?, step.bus()))
}

fn reply(outcome: &Outcome) -> Reply {
    match &outcome.result {
        Ok(response) => {
            let words = response.status.iter().map(|status| status.bits()).chain(response.data.iter().copied());
            Reply { words: words.collect(), ..Reply::default() }
        }
        Err(TransferError::NoResponse) => Reply::default(),
        Err(error) => Reply { flaw: Some(error.to_string()), ..Reply::default() },
    }
}

impl Bench for CardBench {
    fn play(&mut self, steps: &[Stimulus]) -> Result<Vec<Reply>, Stop> {
        let messages = steps.iter().map(message).collect::<Result<Vec<_>, _>>();
        let messages = messages.map_err(|action| Stop::Skip(format!("a bus controller card cannot {action}")))?;
        let mut replies = Vec::with_capacity(steps.len());
        for (index, step) in steps.iter().enumerate() {
            let rest = if let Next::Rest(rest) = step.next { rest } else { 0 };
            let frame = &messages[replies.len()..=index];
            if rest > 0 || frame.len() == FRAME_MESSAGES || index + 1 == steps.len() {
                replies.extend(self.run(frame, rest)?.iter().map(reply));
            }
        }
        Ok(replies)
    }

    fn set(&mut self, _: Condition, _: bool) -> Result<bool, Stop> {
        Ok(false)
    }
}
