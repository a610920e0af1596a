//! The bus controller's state machine: what goes into each frame, and what to make of its outcomes.

use std::collections::VecDeque;
use std::time::Duration;

use lib1553::bc::{Conditions, Frame, FrameInfo, Outcome, Slot, TransferError};
use lib1553::{Destination, StatusFlags, Subaddress, Transfer, WordCount};
use mil1553_ccsds::{Packet, words};
use mil1553_transport::Cause;

use super::intake::Intake;
use super::{Config, Spacecraft};
use crate::block::{FLOW_OCTETS, MESSAGE_OCTETS, MESSAGE_WORDS, Words};
use crate::journal::{Journal, Traffic, lock};
use crate::lane::QueueCloser;
use crate::schedule::{Action, CommandKind, MAX_SLOTS, Schedule, retry_span};
use crate::{Channel, Error, Event};

/// Frames that are on the card, the running one included. The host can be 120 ms late at no cost.
pub(super) const FRAMES_AHEAD: usize = 4;

const FILL: Words = [0; MESSAGE_WORDS];
/// Every way in which a terminal fails to take or give a message.
const NOT_DONE: Conditions = Conditions::FAILED.union(Conditions::MESSAGE_ERROR).union(Conditions::BUSY);

/// What a message on the card is for.
#[derive(Clone, Copy, Debug)]
enum Purpose {
    /// A telecommand, which is still at the head of its queue if it came from there.
    Command { id: u16, octets: usize, queued: bool },
    /// An empty telecommand slot, or the end of a block.
    Nothing,
    /// One of `of` messages that make a load.
    Read { channel: Channel, index: usize, of: usize },
}

/// The protocol of the bus controller, without I/O. A [`Driver`](super::Driver) runs it on a card, and its
/// [`spacecraft`](Self::spacecraft) sends and receives the packets. Dropping it closes their queues.
#[derive(Debug)]
pub struct Machine {
    schedule: Schedule,
    end: Subaddress,
    spacecraft: Spacecraft,
    /// For every message on the card, with the number of its frame.
    purposes: VecDeque<(u64, Purpose)>,
    /// How many telecommands at the head of the queue are on the card.
    placed: usize,
    /// The latest telecommand message, and when it is due.
    latest: (Words, Duration),
    /// Whether the terminal answered in the latest frame; unknown before the first.
    answering: Option<bool>,
    /// Whether the latest frame's read of a telecommand was the first message that it did not answer.
    read_unanswered: bool,
    subsystem_failed: bool,
    telemetry: Intake,
    cmd_tx: Intake,
    buffer: Vec<u8>,
    _queue_closer: QueueCloser,
}

impl Machine {
    /// A bus controller that has not sent anything. All its memory is taken here.
    ///
    /// # Errors
    ///
    /// If a queue's size is out of range.
    pub fn new(config: &Config) -> Result<Self, Error> {
        let (spacecraft, queue_closer) = Spacecraft::new(config)?;
        let schedule = config.schedule.clone();
        Ok(Self {
            end: schedule.layout().telemetry_end()?,
            buffer: Vec::with_capacity(FLOW_OCTETS + schedule.layout().block_octets()),
            schedule,
            spacecraft,
            purposes: VecDeque::with_capacity(FRAMES_AHEAD * MAX_SLOTS),
            placed: 0,
            latest: (FILL, Duration::ZERO),
            answering: None,
            read_unanswered: false,
            subsystem_failed: false,
            telemetry: Intake::default(),
            cmd_tx: Intake::default(),
            _queue_closer: queue_closer,
        })
    }

    /// The packet interface.
    pub fn spacecraft(&self) -> Spacecraft {
        self.spacecraft.clone()
    }

    /// Whether the schedule has a slot for this kind of telecommand.
    pub(crate) fn has_slot(&self, kind: CommandKind) -> bool {
        [Action::Send(kind), Action::Broadcast(kind)]
            .into_iter()
            .any(|action| self.schedule.longest_gap(action).is_some())
    }

    pub(super) fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    pub(super) fn journal(&self) -> &Journal {
        self.spacecraft.journal()
    }

    /// Makes the frame that `info` describes.
    pub(super) fn build(&mut self, info: &FrameInfo, frame: &mut Frame) -> Result<(), lib1553::Error> {
        let (layout, bus) = (*self.schedule.layout(), self.spacecraft.bus());
        let (mut block, of) = (layout.block().enumerate(), layout.telemetry_messages.into());
        let read = |subaddress| Transfer::rt_to_bc(layout.rt, subaddress, WordCount::MAX);
        let write =
            |to: Destination, subaddress, words: &Words| Transfer::bc_to_rt(to, subaddress, words).map(Slot::new);
        let mut messages = [None; MAX_SLOTS];
        for (place, message) in messages.iter_mut().zip(self.schedule.messages(info.index)) {
            *place = Some(message);
        }
        frame.clear();
        for (action, offset, retries) in messages.into_iter().flatten() {
            let (slot, purpose) = match action {
                Action::Send(kind) | Action::Broadcast(kind) => {
                    let to = if action == Action::Send(kind) { layout.rt.into() } else { Destination::Broadcast };
                    let purpose = self.next_command(kind, to, info.start + offset);
                    (write(to, layout.cmd_rx, &self.latest.0)?, purpose)
                }
                Action::CmdTx => {
                    (read(layout.cmd_tx).into(), Purpose::Read { channel: Channel::CmdTx, index: 0, of: 1 })
                }
                Action::TelemetryData => {
                    let Some((index, subaddress)) = block.next() else { continue };
                    // Without its end the terminal keeps the block, to be read again next time.
                    let slot = Slot::new(read(subaddress)).skip_if(NOT_DONE, of - index);
                    (slot, Purpose::Read { channel: Channel::Telemetry, index, of })
                }
                Action::TelemetryEnd => (write(layout.rt.into(), self.end, &FILL)?, Purpose::Nothing),
                Action::Skip => continue,
            };
            let retries = if matches!(action, Action::Broadcast(_)) { 0 } else { retries };
            frame.push(slot.on(bus).at(offset).retry(retries, NOT_DONE));
            self.purposes.push_back((info.number, purpose));
        }
        // A skip needs a slot with a time to land on.
        frame.push(Slot::mark(self.schedule.end(info.index)));
        Ok(())
    }

    /// Puts the message of a telecommand slot into `latest`: the callback's, else the queue's, else fill.
    fn next_command(&mut self, kind: CommandKind, to: Destination, due: Duration) -> Purpose {
        let (lane, buffer) = (&self.spacecraft.0.cmd_rx, &mut self.buffer);
        buffer.clear();
        if let Some(callback) = &mut *lock(&self.spacecraft.0.sync_commands) {
            callback(kind, due, buffer);
        }
        if !buffer.is_empty()
            && let Err(cause) = Packet::new(buffer).and_then(|packet| packet.at_most(lane.limit))
        {
            lane.journal.report(Event::bad_packet(Channel::CmdRx, buffer, cause));
            lane.journal.lose(Channel::CmdRx, Cause::Rejected, 1);
            buffer.clear();
        }
        let heard = self.answering == Some(true) || to == Destination::Broadcast;
        let queued = buffer.is_empty() && kind == CommandKind::Ordinary && heard;
        if queued {
            lane.queue.with(|queue| buffer.extend_from_slice(queue.get(self.placed).map_or(&[], Packet::octets)));
        }
        let mut message = FILL;
        words::pack(buffer, &mut message);
        // The terminal would take an equal message so soon for a retry. It waits for the next slot.
        if queued && message == self.latest.0 && due < self.latest.1 + 2 * retry_span() {
            message = FILL;
        }
        self.latest = (message, due);
        if message == FILL {
            return Purpose::Nothing;
        }
        self.placed += usize::from(queued);
        lane.journal.lock().account(Channel::CmdRx).pending += u64::from(!queued);
        Purpose::Command { id: message[0], octets: buffer.len(), queued }
    }

    /// The frame will never run. Its queued telecommands go into later ones.
    pub(super) fn cancel(&mut self, number: u64) {
        for (_, purpose) in self.purposes.iter().filter(|(frame, _)| *frame == number) {
            match purpose {
                Purpose::Command { queued: true, .. } => self.placed -= 1,
                Purpose::Command { .. } => self.spacecraft.journal().settle(Channel::CmdRx, 1, Some(Cause::Missed)),
                _ => {}
            }
        }
        self.purposes.retain(|(frame, _)| *frame != number);
    }

    /// The card halted, and nobody knows how far it got with its frames.
    pub(super) fn abandon(&mut self) {
        while let Some((_, purpose)) = self.purposes.pop_front() {
            self.settle(purpose, Some(Cause::Unconfirmed));
        }
    }

    /// Closes the account of a telecommand.
    fn settle(&mut self, purpose: Purpose, doubt: Option<Cause>) {
        let Purpose::Command { id, octets, queued } = purpose else { return };
        let lane = &self.spacecraft.0.cmd_rx;
        if queued {
            lane.queue.with(|queue| queue.pop().is_some());
            self.placed -= 1;
        }
        let traffic = Traffic { packets: 1, octets: octets as u64 };
        if !queued {
            lane.journal.settle(lane.channel, 1, doubt);
        }
        match (doubt != Some(Cause::Unconfirmed), queued) {
            (true, true) => lane.journal.delivered(lane.channel, traffic, doubt),
            (true, false) => lane.journal.lock().counters.cmd_rx.merge(traffic),
            // Sending it again could make the instrument carry it out twice.
            (false, true) => lane.journal.given_up(lane.channel, Cause::Unconfirmed, Event::Unconfirmed { id }),
            (false, false) => lane.journal.report(Event::Unconfirmed { id }),
        }
    }

    /// Acts on the outcomes of the oldest frame.
    pub(super) fn finish(&mut self, outcomes: &[Outcome]) {
        let queues = std::sync::Arc::clone(&self.spacecraft.0);
        let was_answering = self.answering == Some(true);
        let mut answered = outcomes.iter().filter(|outcome| !outcome.command.is_broadcast()).peekable();
        if answered.peek().is_some() {
            let answering = answered.any(|outcome| outcome.result.is_ok());
            // A damaged status word is no answer either, so only the frames around it show that the terminal was there.
            if std::mem::take(&mut self.read_unanswered) && answering {
                self.cmd_tx.doubt(&queues.cmd_tx);
            }
            match (self.answering.replace(answering), answering) {
                (Some(false), true) => queues.journal.report(Event::TerminalBack),
                (None | Some(true), false) => queues.journal.report(Event::TerminalSilent),
                _ => {}
            }
        }
        for status in outcomes.iter().filter_map(|outcome| outcome.result.as_ref().ok()?.status) {
            let failed = status.flags().contains(StatusFlags::SUBSYSTEM_FLAG);
            if failed && !self.subsystem_failed {
                queues.journal.report(Event::SubsystemFail);
            }
            self.subsystem_failed = failed;
        }
        for outcome in outcomes {
            let purpose = self.purposes.pop_front().map(|(_, purpose)| purpose);
            match purpose {
                Some(Purpose::Read { channel: Channel::CmdTx, .. }) => self.cmd_tx.note_read(),
                Some(Purpose::Read { index: 0, .. }) => self.telemetry.note_read(),
                _ => {}
            }
            match (purpose, outcome.accepted()) {
                (Some(command @ Purpose::Command { .. }), Err(_)) => self.settle(command, Some(Cause::Unconfirmed)),
                (Some(command @ Purpose::Command { .. }), Ok(_)) => {
                    self.settle(command, outcome.command.is_broadcast().then_some(Cause::Unacknowledged));
                }
                (Some(Purpose::Read { channel: Channel::CmdTx, .. }), Err(TransferError::InvalidResponse)) => {
                    self.cmd_tx.doubt(&queues.cmd_tx);
                }
                (Some(Purpose::Read { channel: Channel::CmdTx, .. }), Err(TransferError::NoResponse)) => {
                    self.read_unanswered = was_answering;
                }
                // A failed read skips the rest of its block, so a last message means that all are in.
                (Some(Purpose::Read { channel, index, of }), Ok(response)) => {
                    self.buffer.resize((index + 1) * MESSAGE_OCTETS, 0);
                    words::unpack(&response.data, &mut self.buffer[index * MESSAGE_OCTETS..]);
                    if channel == Channel::CmdTx {
                        self.cmd_tx.take(&self.buffer, &queues.cmd_tx);
                    } else if index + 1 == of && self.telemetry.take(&self.buffer, &queues.telemetry) {
                        queues.journal.lock().counters.blocks += 1;
                    }
                }
                _ => {}
            }
        }
    }
}
