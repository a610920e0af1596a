//! Putting recorded messages back on a bus, timed by the card.
//!
//! ```
//! use lib1553::{Bus, bc::BusController, mock::VirtualBus};
//! use mil1553_capture::{Record, replay::Replay};
//! use std::time::Duration;
//!
//! let bus = VirtualBus::new();
//! let mut replay = Replay::new(BusController::new(bus.card()?)?, Vec::new(), 1.0)?;
//! replay.push(&Record::new(0, Bus::A, &[0xF811, 0x0007]));
//! replay.flush();
//! while !replay.is_idle() {
//!     replay.serve(Duration::from_millis(100))?;
//! }
//! assert_eq!(replay.report().sent, 1);
//! # Ok::<(), lib1553::Error>(())
//! ```

mod passes;
mod plan;
mod terminal;

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::time::Duration;

use lib1553::bc::{BusController, Event, Frame, Outcome, Schedule, Sequencer, TransferError};
use lib1553::{Direction, Error, Message, MessageErrors, Transfer};

use crate::Record;
pub use passes::Loop;
use plan::{Batch, Planner, shortest_frame_ns, tick_ns, usual_frame_ns};
pub use terminal::Terminal;

/// How many times faster than recorded a replay can be asked to run.
pub const SPEEDS: RangeInclusive<f64> = 1e-3..=1e6;
/// A long silence is queued in frames as long as this many usual ones: about a second.
const SILENT_FRAMES: u64 = 64;
/// Simulated terminals act by the times of frames, which the host knows to a tick once the card has run this long.
const LEAD_IN: Duration = Duration::from_millis(100);
/// Later than any replay gets, and far from overflowing.
const LATEST_NS: f64 = 1e18;

/// What became of the messages so far.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Report {
    /// Messages that went on the bus.
    pub sent: u64,
    /// Messages that no bus controller can send, such as one with a wrong number of data words.
    pub skipped: u64,
    /// Sent messages to which a terminal gave no answer.
    pub no_response: u64,
    /// Sent messages whose answer, or lack of one, is not the recorded one.
    pub different: u64,
    /// The most that a message was moved because the one before it could still hold the bus.
    pub max_shift_ns: u64,
    /// How much later the end is because the host or the input was late.
    pub delay_ns: u64,
}

/// A frame that the card has been given.
#[derive(Debug)]
struct Queued {
    place: Place,
    /// Absent from a frame of silence.
    batch: Option<Batch>,
}

/// A frame's number, and its start on the card's timer.
#[derive(Debug, Clone, Copy, Default)]
struct Place {
    number: u64,
    start_ns: u64,
}

/// A bus controller that sends recorded messages at their recorded intervals.
///
/// [`push`](Self::push) messages while it [`has_room`](Self::has_room), and [`serve`](Self::serve)
/// it in between. A late host delays the rest of the replay and loses nothing.
#[derive(Debug)]
pub struct Replay {
    sequencer: Sequencer,
    terminals: Vec<Terminal>,
    speed: f64,
    planner: Planner,
    /// The time of the last message, and how far into the recording it is.
    last: Option<(i64, u64)>,
    ready: VecDeque<Batch>,
    queued: VecDeque<Queued>,
    /// How many at the front of `ready` are back from the card; `None` unless it is giving frames back.
    returned: Option<usize>,
    next: Place,
    /// Where the plan's time zero is on the card's timer.
    origin_ns: Option<u64>,
    report: Report,
}

impl Replay {
    /// Prepares a replay at `speed`, one of [`SPEEDS`], in which `terminals` answer as recorded.
    pub fn new(controller: BusController, terminals: Vec<Terminal>, speed: f64) -> Result<Self, Error> {
        if !SPEEDS.contains(&speed) {
            return Err(Error::Invalid("the speed of a replay is out of range"));
        }
        let mut sequencer =
            controller.sequence(&Schedule::new().frame(Duration::from_nanos(usual_frame_ns()), Frame::new()))?;
        if !terminals.is_empty() {
            sequencer.wait(LEAD_IN)?;
        }
        Ok(Self {
            planner: Planner::new(sequencer.gap()),
            sequencer,
            terminals,
            speed,
            last: None,
            ready: VecDeque::new(),
            queued: VecDeque::new(),
            returned: None,
            next: Place::default(),
            origin_ns: None,
            report: Report::default(),
        })
    }

    /// Whether it wants another message.
    #[must_use]
    pub fn has_room(&self) -> bool {
        self.ready.is_empty()
    }

    /// Adds the next message. Where time goes back, the replay goes straight on.
    pub fn push(&mut self, record: &Record<'_>) {
        let (last_ns, elapsed_ns) = self.last.unwrap_or((record.time_ns, 0));
        let elapsed_ns = elapsed_ns.saturating_add(record.time_ns.saturating_sub(last_ns).max(0) as u64);
        self.last = Some((record.time_ns, elapsed_ns));
        let Some((message, transfer)) = record.to_message().and_then(|message| Some((message, transfer_of(&message)?)))
        else {
            self.report.skipped += 1;
            return;
        };
        let parts = message.parts();
        for terminal in &self.terminals {
            terminal.expect(
                self.planner.placed,
                parts.transmit_command.unwrap_or(parts.command),
                parts.status,
                parts.data,
            );
            // A receiver that got no data is silent of its own accord.
            if parts.transmit_command.is_some() && !parts.data.is_empty() {
                terminal.expect(self.planner.placed, parts.command, parts.second_status, &[]);
            }
        }
        // The card's delays are whole microseconds.
        let due_ns = ((elapsed_ns as f64 / self.speed).min(LATEST_NS) / 1e3).round() as u64 * 1_000;
        let longest = self.sequencer.longest(&transfer.into());
        self.ready.extend(self.planner.place(due_ns, transfer, longest, &message));
    }

    /// Sends the last messages too, without waiting for more to fill their frame.
    pub fn flush(&mut self) {
        self.ready.extend(self.planner.close());
    }

    /// Whether everything up to the last [`flush`](Self::flush) has been sent.
    #[must_use]
    pub fn is_idle(&self) -> bool {
        self.ready.is_empty() && self.queued.is_empty()
    }

    /// Gives the card what it has room for. If that makes no room for more messages, it waits up
    /// to `timeout` for the card to finish a frame.
    pub fn serve(&mut self, timeout: Duration) -> Result<(), Error> {
        self.terminals.iter_mut().try_for_each(Terminal::prepare)?;
        let had_room = self.has_room();
        while self.returned.is_none() && self.queue_next()? {}
        self.terminals.iter_mut().try_for_each(Terminal::prepare)?;
        if self.has_room() && !had_room {
            return Ok(());
        }
        let mut event = self.sequencer.wait(timeout)?;
        while let Some(happened) = event {
            match happened {
                Event::Done(_) => self.done(),
                Event::Cancelled(_) => self.cancelled(),
                Event::Overrun(late) => self.report.delay_ns += late.as_nanos() as u64,
                _ => {}
            }
            event = self.sequencer.poll()?;
        }
        Ok(())
    }

    /// Queues the next batch or the silence before it, if there is one and the card has room.
    fn queue_next(&mut self) -> Result<bool, Error> {
        let Some(batch) = self.ready.front_mut() else {
            return Ok(false);
        };
        let info = self.sequencer.next_frame()?;
        let idled = info.number.saturating_sub(self.next.number);
        let place = Place { number: self.next.number + idled, start_ns: self.next.start_ns + idled * usual_frame_ns() };
        let origin_ns = self.origin_ns.get_or_insert(place.start_ns);
        let late_ns = place.start_ns.saturating_sub(*origin_ns + batch.start_ns);
        *origin_ns += late_ns;
        self.report.delay_ns += late_ns;

        let silence_ns = *origin_ns + batch.start_ns - place.start_ns;
        let mut empty = Frame::new();
        let is_due = silence_ns < shortest_frame_ns();
        let silent_frame_ns = SILENT_FRAMES * usual_frame_ns();
        let (frame, length_ns) = if is_due {
            (&mut batch.frame, batch.length_ns)
        } else if silence_ns > 2 * silent_frame_ns {
            (&mut empty, silent_frame_ns)
        } else {
            (&mut empty, silence_ns)
        };
        frame.stretch((length_ns / tick_ns()) as i32 - (usual_frame_ns() / tick_ns()) as i32);
        if !self.sequencer.queue(frame)? {
            return Ok(false);
        }
        let batch = if is_due { self.ready.pop_front() } else { None };
        for planned in batch.iter().flat_map(|batch| &batch.messages) {
            for terminal in &self.terminals {
                terminal.ends_at(planned.number, info.start + planned.end);
            }
        }
        self.queued.push_back(Queued { place, batch });
        self.next = Place { number: place.number + 1, start_ns: place.start_ns + length_ns };
        Ok(true)
    }

    fn done(&mut self) {
        let batch = self.queued.pop_front().and_then(|queued| queued.batch).unwrap_or_default();
        for (planned, outcome) in batch.messages.iter().zip(self.sequencer.outcomes()) {
            self.report.sent += 1;
            self.report.no_response += u64::from(outcome.result == Err(TransferError::NoResponse));
            self.report.different += u64::from(!is_as_recorded(outcome, &planned.recorded));
        }
        for terminal in &self.terminals {
            terminal.pass(self.report.sent);
        }
    }

    /// Takes back a frame that was queued too late. Those behind it come back too.
    fn cancelled(&mut self) {
        let Some(queued) = self.queued.pop_front() else {
            return;
        };
        if self.returned.is_none() {
            self.next = queued.place;
            // A replay that has not begun cannot be late.
            self.origin_ns = if self.report.sent > 0 { self.origin_ns } else { None };
        }
        let mut returned = self.returned.unwrap_or(0);
        if let Some(batch) = queued.batch {
            self.ready.insert(returned, batch);
            returned += 1;
        }
        self.returned = (!self.queued.is_empty()).then_some(returned);
    }

    /// The counts so far.
    #[must_use]
    pub fn report(&self) -> Report {
        Report { max_shift_ns: self.planner.worst_shift_ns, ..self.report }
    }
}

/// The bus controller's part of a message, if a bus controller can send it.
fn transfer_of(message: &Message) -> Option<Transfer> {
    let parts = message.parts();
    message.format()?;
    match (message.rt_to_rt, parts.command.direction()) {
        (true, _) => Transfer::from_commands(parts.command, parts.transmit_command?).ok(),
        (false, Direction::Receive) => Transfer::from_command(parts.command, parts.data).ok(),
        (false, Direction::Transmit) => Transfer::from_command(parts.command, &[]).ok(),
    }
}

fn is_as_recorded(outcome: &Outcome, message: &Message) -> bool {
    let parts = message.parts();
    match outcome.result {
        Ok(response) => {
            let from_terminal = message.rt_to_rt || parts.command.direction() == Direction::Transmit;
            message.errors.is_empty()
                && (response.status, response.second_status) == (parts.status, parts.second_status)
                && (!from_terminal || response.data == parts.data)
        }
        Err(TransferError::NoResponse) => message.errors.contains(MessageErrors::NO_RESPONSE),
        Err(_) => !message.errors.is_empty(),
    }
}
