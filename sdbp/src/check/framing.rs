//! The sync sequence and its timing (4.1 to 4.3).
//!
//! Times are nanoseconds in an `i128`, which no recording can overflow.

use std::time::Duration;

use lib1553::{Bus, RtAddress};

use super::context::Context;
use super::{BusErrorKind, Rule};
use crate::wire::{Subframe, SyncWord};

pub(super) const MICROSECOND: i128 = 1000;
pub(super) const SUBFRAME: i128 = 15_625 * MICROSECOND;
/// Requirement 1120.
pub(super) const ACCURACY: i128 = 100 * MICROSECOND;
const USER_BROADCAST: u16 = 0xF800;

pub(super) fn nanoseconds(time: Duration) -> i128 {
    time.as_nanos() as i128
}

fn magnitude(nanoseconds: i128) -> Duration {
    Duration::from_nanos(nanoseconds.unsigned_abs().try_into().unwrap_or(u64::MAX))
}

/// TCs go in every sixteenth subframe (4.7.2).
pub(super) fn is_tc_subframe(subframe: Subframe) -> bool {
    matches!(subframe.get(), 0 | 16 | 32 | 48)
}

/// An error-free sync broadcast.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sync {
    pub time: i128,
    pub bus: Bus,
    /// `None` for the sync that opens a frame.
    pub word: Option<u16>,
}

impl Sync {
    pub fn subframe(&self) -> Subframe {
        self.word.map_or(Subframe::FIRST, |word| SyncWord::parse(word).subframe)
    }

    pub fn user(&self) -> Option<RtAddress> {
        self.word.and_then(|word| SyncWord::parse(word).user)
    }

    pub fn check_word(&self, cx: &mut Context<'_>) {
        let Some(word) = self.word else { return };
        let subframe = self.subframe();
        if subframe == Subframe::FIRST {
            cx.violation(Rule::SyncSequence, None, "a frame opens with mode code 17 and not 1");
        } else if word & USER_BROADCAST == USER_BROADCAST || SyncWord::parse(word).emit() != word {
            cx.violation(Rule::SyncWord, None, format_args!("{word:04X} has reserved bits set, or user 31"));
        } else if let Some(user) = self.user()
            && is_tc_subframe(subframe)
        {
            cx.violation(Rule::SyncWord, user, format_args!("TC subframe {subframe} is given to a user"));
        }
    }
}

/// A flywheel that follows the syncs and runs on where they are missing.
#[derive(Debug, Clone)]
pub(super) struct Framing {
    pub subframe: Subframe,
    /// This subframe's sync, if it has had one.
    pub sync: Option<Sync>,
    /// When this subframe began, or should have.
    pub start: i128,
    /// The same by the sync that opened the frame.
    ideal: i128,
    /// The same by the first sync.
    grid: i128,
    last: Sync,
    /// Subframes since `last`.
    elapsed: u64,
    /// How many of those had a damaged message where their sync belongs.
    damaged_syncs: u64,
    /// How far `last` was from its place, if too far, and whether this frame's timing has been reported.
    last_error: Option<i128>,
    timing_reported: bool,
    /// The count that `last` should have had, if it had another.
    displaced: Option<Subframe>,
}

impl Framing {
    pub fn lock(sync: Sync) -> Self {
        Self {
            subframe: sync.subframe(),
            sync: Some(sync),
            start: sync.time,
            ideal: sync.time,
            grid: sync.time,
            last: sync,
            elapsed: 0,
            damaged_syncs: 0,
            last_error: None,
            timing_reported: false,
            displaced: None,
        }
    }

    /// How many subframes begin before a message at `time`. A sync belongs to the nearest start.
    pub fn subframes_until(&self, time: i128, is_sync: bool, resolution: i128) -> u64 {
        let early = if is_sync { SUBFRAME / 2 } else { ACCURACY + resolution };
        let subframes = u64::try_from((time - self.start + early).max(0) / SUBFRAME).unwrap_or(u64::MAX);
        subframes.max((is_sync && self.sync.is_some()).into())
    }

    pub fn advance(&mut self, subframes: u64) {
        let step = i128::from(subframes) * SUBFRAME;
        self.start += step;
        self.ideal += step;
        self.grid += step;
        self.subframe = after(self.subframe, subframes);
        self.elapsed = self.elapsed.saturating_add(subframes);
        self.sync = None;
    }

    /// Notes a damaged message, which may have been this subframe's sync.
    pub fn damaged(&mut self, time: i128, resolution: i128) {
        if self.sync.is_none() && (time - self.start).abs() <= ACCURACY + resolution {
            self.damaged_syncs += 1;
        }
    }

    /// Judges the sync of the current subframe. Returns false if the sequence broke, as at a restart.
    pub fn synchronise(&mut self, sync: Sync, resolution: i128, cx: &mut Context<'_>) -> bool {
        let (found, expected) = (sync.subframe(), self.subframe);
        let missing = self.elapsed.saturating_sub(1).saturating_sub(self.damaged_syncs);
        let switched = sync.bus != self.last.bus;
        cx.shared.summary.bus_switches += u64::from(switched);
        if missing > 0 {
            if switched {
                cx.bus_error(BusErrorKind::Outage, self.last.bus, None);
            } else {
                let last = self.last.subframe();
                cx.violation(Rule::SyncMissing, None, format_args!("{missing} missing since that of subframe {last}"));
            }
        }
        let error = sync.time - self.ideal;
        let on_time = error.abs() <= ACCURACY + resolution;
        if found != expected || (missing > 0 && !on_time) {
            // After one wrong count, the return to the old sequence is no second fault.
            let returns = self.displaced.is_some_and(|should| after(should, self.elapsed) == found);
            if missing == 0 && !returns {
                cx.violation(Rule::SyncSequence, None, format_args!("subframe {found} where {expected} was due"));
            }
            *self = Self { displaced: (!returns).then_some(expected), ..Self::lock(sync) };
            return false;
        }

        let summary = &mut cx.shared.summary;
        summary.max_sync_error = summary.max_sync_error.max(magnitude(error));
        summary.max_drift = summary.max_drift.max(magnitude(sync.time - self.grid));
        // Two syncs that agree with each other mean that the whole grid has moved.
        let moved = !on_time && self.last_error.is_some_and(|last| (error - last).abs() <= ACCURACY + resolution);
        if !on_time && !moved && !self.timing_reported {
            self.timing_reported = true;
            let (us, side) = (error.abs() / MICROSECOND, if error < 0 { "early" } else { "late" });
            cx.violation(Rule::SyncTiming, None, format_args!("the sync is {us} us {side}"));
        }
        let opens_frame = found == Subframe::FIRST;
        *self = Self {
            ideal: if moved || (opens_frame && on_time) { sync.time } else { self.ideal },
            grid: self.grid,
            last_error: (!on_time && !moved).then_some(error),
            timing_reported: self.timing_reported && !opens_frame,
            ..Self::lock(sync)
        };
        true
    }
}

fn after(subframe: Subframe, subframes: u64) -> Subframe {
    Subframe::of(u64::from(subframe.get()) + subframes % Subframe::PER_FRAME)
}
