//! The terminal's subframe counter and clock (4.4, 4.5.1).

use std::time::Duration;

use lib1553::WORD_TIME;
use mil1553_ccsds::CucTime;

use crate::wire::{FRAME_TIME, SUBFRAME_TIME, Subframe};

/// What a sync showed.
#[derive(Debug, Default)]
pub(super) struct Step {
    /// The count that was due, if another came.
    pub expected: Option<Subframe>,
    pub new_frame: bool,
    /// Whether a time broadcast moved the clock.
    pub was_set: bool,
}

#[derive(Debug, Default)]
pub(super) struct Clock {
    pub subframe: Option<Subframe>,
    pub is_set: bool,
    /// On-board time at the start of this frame, and that moment on the card's clock.
    frame_time: Duration,
    frame_start: Duration,
    announced: Option<CucTime>,
    last_broadcast: Option<CucTime>,
    gap_is_allowed: bool,
}

impl Clock {
    pub fn broadcast(&mut self, time: CucTime) {
        // A bus controller whose host has stopped may go on sending the last time that it was given.
        if self.last_broadcast.replace(time) != Some(time) {
            self.announced = Some(time);
        }
    }

    /// The host has lost track of syncs that the card did receive.
    pub fn allow_gap(&mut self) {
        self.gap_is_allowed = true;
    }

    pub fn sync(&mut self, subframe: Subframe, now: Duration) -> Step {
        let sync_words = if subframe == Subframe::FIRST { 1 } else { 2 };
        let start = now.saturating_sub(subframe.start() + WORD_TIME * sync_words);
        let previous = self.subframe.replace(subframe);
        let expected = previous.map(Subframe::next).filter(|&expected| expected != subframe);
        let gap_is_allowed = std::mem::take(&mut self.gap_is_allowed);
        if previous.is_some_and(|previous| subframe > previous) && expected.is_none() && !gap_is_allowed {
            // The host is only ever late, so the earliest estimate is the best.
            self.frame_start = self.frame_start.min(start);
            return Step::default();
        }
        let frames = match (previous, expected) {
            (Some(_), None) if !gap_is_allowed => 1,
            _ => (start.saturating_sub(self.frame_start) + FRAME_TIME / 2).as_secs(),
        };
        let new_frame = frames > 0 || previous.is_none_or(|previous| subframe <= previous);
        let counted = self.frame_time + Duration::from_secs(frames);
        let announced = if new_frame { self.announced.take() } else { None };
        // Before the first sync, nothing shows which frame a broadcast was for.
        let announced = previous.and(announced);
        let announced = announced.map(|time| time.to_duration() + Duration::from_secs(frames.saturating_sub(1)));
        let was_set = announced.is_some_and(|time| !self.is_set || time != counted);
        self.is_set |= was_set;
        self.frame_time = announced.unwrap_or(counted);
        self.frame_start = start;
        Step { expected: if gap_is_allowed { None } else { expected }, new_frame, was_set }
    }

    /// The time since the start of the subframe, once a sync has come.
    pub fn offset(&self, now: Duration) -> Option<Duration> {
        let in_frame = now.saturating_sub(self.frame_start).subsec_nanos();
        self.subframe.map(|_| Duration::from_nanos((in_frame % SUBFRAME_TIME.subsec_nanos()).into()))
    }

    pub fn frame_time(&self) -> CucTime {
        CucTime::from_duration(self.frame_time)
    }

    pub fn time(&self, now: Duration) -> CucTime {
        CucTime::from_duration(self.frame_time + now.saturating_sub(self.frame_start))
    }
}
