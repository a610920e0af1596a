//! The bus schedule: 25 frames of 40 ms, repeated every second (design description 2.4).

mod file;

use std::time::Duration;

use lib1553::capabilities;

use crate::{Error, Layout};

/// Frames in a second.
pub const FRAMES: usize = 25;
/// The length of a frame.
pub const FRAME_TIME: Duration = Duration::from_millis(40);
/// The most slots in a frame.
pub const MAX_SLOTS: usize = 32;

/// A message's 34 words, the longest response time, and the least gap.
const MESSAGE_ON_BUS: Duration = Duration::from_micros(34 * 20 + 12 + 4);
/// The pause that the document's schedule makes between the slots of a frame.
const DEFAULT_DELAY: Duration = Duration::from_micros(700);

fn in_whole_ticks(time: Duration) -> Duration {
    let tick = capabilities().tick;
    tick * time.as_nanos().div_ceil(tick.as_nanos()).try_into().unwrap_or(u32::MAX)
}

/// The time that a message has in a frame.
fn message_time() -> Duration {
    in_whole_ticks(MESSAGE_ON_BUS)
}

/// The frame's last tick is the card's, to go on to the next.
fn usable_time() -> Duration {
    FRAME_TIME - capabilities().tick
}

/// All the tries of one message lie within this.
pub(crate) fn retry_span() -> Duration {
    message_time() * (u32::from(capabilities().max_retries) + 1)
}

/// What a telecommand slot is reserved for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum CommandKind {
    /// Any telecommand.
    Ordinary,
    /// The spacecraft's time at the next pulse.
    TimeTone,
    /// Its attitude.
    Attitude,
    /// Its position, velocity and mode.
    Ancillary,
}

/// What happens in a slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// A telecommand to the instrument.
    Send(CommandKind),
    /// A telecommand to every terminal, which none acknowledges.
    Broadcast(CommandKind),
    /// A read of the instrument's telecommand.
    CmdTx,
    /// A read of the next message of the telemetry block.
    TelemetryData,
    /// The write that tells the instrument that the block has been read.
    TelemetryEnd,
    /// Nothing but the slot's delay.
    Skip,
}

/// One slot of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Slot {
    /// What happens.
    pub action: Action,
    /// The pause after it, rounded up to the card's 64 us tick. A message that fails is tried again, up to four
    /// times, as often as fits before the next message.
    pub delay: Duration,
}

impl Slot {
    /// A slot with the pause after it.
    pub const fn new(action: Action, delay: Duration) -> Self {
        Self { action, delay }
    }

    pub(crate) fn duration(&self) -> Duration {
        let pause = in_whole_ticks(self.delay);
        if self.action == Action::Skip { pause } else { pause.saturating_add(message_time()) }
    }
}

/// A schedule that is known to fit its frames and its [`Layout`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Schedule {
    layout: Layout,
    frames: [Vec<Slot>; FRAMES],
}

impl Schedule {
    /// Checks a schedule. A telemetry block is all its data slots and then its end slot, within one frame, with
    /// nothing but skipped slots among them. A frame reads at most one telecommand and one block.
    ///
    /// # Errors
    ///
    /// [`Error::Config`] for addresses that clash, or with the number of a frame that cannot be run.
    pub fn new(layout: Layout, frames: [Vec<Slot>; FRAMES]) -> Result<Self, Error> {
        layout.check()?;
        for (number, slots) in frames.iter().enumerate() {
            check_frame(&layout, slots).map_err(|cause| Error::config(format_args!("frame {number}"), cause))?;
        }
        Ok(Self { layout, frames })
    }

    /// The document's schedule, on other addresses.
    ///
    /// # Errors
    ///
    /// Those of [`new`](Self::new).
    pub fn for_layout(layout: Layout) -> Result<Self, Error> {
        Self::new(layout, default_frames(&layout))
    }

    /// The addresses.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The messages of frame `index`, each with its start and the retries that fit after it.
    pub(crate) fn messages(&self, index: usize) -> impl Iterator<Item = (Action, Duration, u8)> {
        let mut messages = self.frames[index % FRAMES]
            .iter()
            .scan(Duration::ZERO, |next, slot| Some((slot.action, std::mem::replace(next, *next + slot.duration()))))
            .filter(|(action, _)| *action != Action::Skip)
            .peekable();
        std::iter::from_fn(move || {
            let (action, start) = messages.next()?;
            let room = messages.peek().map_or(usable_time(), |(_, next)| *next) - start;
            let retries = (room.as_nanos() / message_time().as_nanos() - 1).min(capabilities().max_retries.into());
            Some((action, start, retries as u8))
        })
    }

    /// When the last retry of frame `index` is over, at the latest.
    pub(crate) fn end(&self, index: usize) -> Duration {
        let end = |(_, start, retries): (Action, Duration, u8)| start + message_time() * (1 + u32::from(retries));
        self.messages(index).last().map_or(Duration::ZERO, end)
    }

    /// The most time that any frame leaves after its last retry, less a tick that the card may need to get there.
    pub(crate) fn longest_rest(&self) -> Duration {
        let rests = (0..FRAMES).map(|index| usable_time().saturating_sub(self.end(index) + capabilities().tick));
        rests.max().unwrap_or_default()
    }

    /// From the start of one frame with `action` to the start of the next, at the longest. `None` if no frame has it.
    pub(crate) fn longest_gap(&self, action: Action) -> Option<Duration> {
        let has = |number: &usize| self.frames[number % FRAMES].iter().any(|slot| slot.action == action);
        let gap = |number: usize| (1..=FRAMES as u32).find(|&ahead| has(&(number + ahead as usize)));
        (0..FRAMES).filter(has).filter_map(gap).max().map(|frames| FRAME_TIME * frames)
    }

    /// Whether the terminal can tell a good read of its telecommand: each may be retried, and none passes for a retry.
    pub(crate) fn shows_failed_reads(&self) -> bool {
        let read_in = |frame: usize| self.messages(frame).find(|(action, ..)| *action == Action::CmdTx);
        (0..FRAMES).all(|frame| {
            let Some((_, start, retries)) = read_in(frame) else { return true };
            retries > 0 && read_in(frame + 1).is_none_or(|(_, next, _)| FRAME_TIME + next - start > 3 * retry_span())
        })
    }

    /// The slots of each frame.
    pub fn frames(&self) -> &[Vec<Slot>; FRAMES] {
        &self.frames
    }
}

impl Default for Schedule {
    /// The document's: each second has 4 telemetry blocks, 5 reads of a telecommand, and 20 telecommand slots, of which
    /// 5 are for attitude, one for the time tone and one for ancillary data.
    fn default() -> Self {
        let layout = Layout::default();
        Self { frames: default_frames(&layout), layout }
    }
}

/// Rebuilt from the notes under the example of design description 2.5.1.
fn default_frames(layout: &Layout) -> [Vec<Slot>; FRAMES] {
    std::array::from_fn(|number| {
        let first = match number {
            5 => Action::Send(CommandKind::TimeTone),
            20 => Action::Send(CommandKind::Ancillary),
            3 | 8 | 13 | 18 | 23 => Action::CmdTx,
            4 | 9 | 14 | 19 | 24 => Action::Send(CommandKind::Attitude),
            _ => Action::Send(CommandKind::Ordinary),
        };
        let mut slots = vec![Slot::new(first, Duration::ZERO)];
        if matches!(number, 0 | 5 | 10 | 15) {
            // The notes count 18 slots here and name 17. The other is taken to be a pause, and is made long enough for
            // all the telecommand's retries.
            slots.push(Slot::new(Action::Skip, message_time() * capabilities().max_retries.into()));
            slots.extend(layout.block().map(|_| Slot::new(Action::TelemetryData, DEFAULT_DELAY)));
            slots.push(Slot::new(Action::TelemetryEnd, Duration::ZERO));
        }
        slots
    })
}

fn check_frame(layout: &Layout, slots: &[Slot]) -> Result<(), String> {
    if slots.len() > MAX_SLOTS {
        return Err(format!("{} slots are more than the {MAX_SLOTS} that a frame holds", slots.len()));
    }
    let actions: Vec<_> = slots.iter().map(|slot| slot.action).filter(|&action| action != Action::Skip).collect();
    let needed = slots.iter().map(Slot::duration).fold(Duration::ZERO, Duration::saturating_add);
    if needed > usable_time() {
        return Err(format!(
            "{} messages of {} us and their delays take {} us, but a frame has {} us for them",
            actions.len(),
            message_time().as_micros(),
            needed.as_micros(),
            usable_time().as_micros()
        ));
    }
    if actions.iter().filter(|&&action| action == Action::CmdTx).count() > 1 {
        return Err("it has more than one cmd_tx slot".into());
    }
    let block: Vec<_> = layout.block().map(|_| Action::TelemetryData).chain([Action::TelemetryEnd]).collect();
    let telemetry = actions.iter().filter(|action| block.contains(action)).count();
    if telemetry == 0 || (telemetry == block.len() && actions.windows(block.len()).any(|run| run == block)) {
        Ok(())
    } else {
        Err(format!("telemetry takes {} telemetry_data slots in a row, then one telemetry_end", block.len() - 1))
    }
}
