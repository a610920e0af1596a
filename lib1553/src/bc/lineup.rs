//! A schedule file with the changes that commands have made to it.

use std::time::Duration;

use super::{Expectation, Frame, Schedule, ScheduleFile, Slot};

/// The frames of a pause: short, so that it ends soon, and with room for any message of another program.
const PAUSE_FRAME: Duration = Duration::from_micros(5_120);

#[derive(Debug, Clone)]
pub(super) struct Lineup {
    pub file: ScheduleFile,
    /// The tags of the slots that are left out.
    pub disabled: Vec<u32>,
    pub is_paused: bool,
}

impl Lineup {
    pub fn new(file: ScheduleFile) -> Self {
        Self { file, disabled: Vec::new(), is_paused: false }
    }

    pub fn has_slot(&self, tag: u32) -> bool {
        self.file.schedule.frames.iter().flat_map(|(_, frame)| &frame.slots).any(|slot| slot.tag == tag)
    }

    /// What the card is to run.
    pub fn schedule(&self) -> Schedule {
        if self.is_paused {
            return Schedule::new().frame(PAUSE_FRAME, Frame::new());
        }
        let mut schedule = self.file.schedule.clone();
        for slot in schedule.frames.iter_mut().flat_map(|(_, frame)| &mut frame.slots) {
            // It keeps its place, since skips count slots.
            if self.disabled.contains(&slot.tag) {
                *slot = Slot { transfer: None, retries: 0, skip: None, ..*slot };
            }
        }
        schedule
    }

    pub fn is_fed_by_host(&self) -> bool {
        self.file.schedule.is_fed_by_host && !self.is_paused
    }

    /// Whether any message that the card sends is expected to bring something in particular.
    pub fn has_expectations(&self) -> bool {
        let frames = 0..self.file.schedule.frames.len();
        frames.flat_map(|index| self.sent(index)).any(|(_, expected)| !expected.is_empty())
    }

    /// Each message that the card sends in a frame, and what is expected of it.
    pub fn sent(&self, index: usize) -> impl Iterator<Item = (&Slot, &Expectation)> {
        let frame = self.file.schedule.frames.get(index).zip(self.file.expectations.get(index));
        let slots = frame.into_iter().flat_map(|((_, frame), expected)| frame.slots.iter().zip(expected));
        let is_sent = |slot: &Slot| slot.transfer.is_some() && !self.disabled.contains(&slot.tag);
        slots.filter(move |(slot, _)| is_sent(slot))
    }
}
