//! Following the syncs (8.2.2, 8.3), and learning the frames from them if there is no profile.

use std::time::Duration;

use lib1553::Bus;

use super::context::{Context, FOREVER};
use super::traffic::{FRAME_SYNC, Seen, TIME_SYNC, Traffic};
use super::{Note, Rule};
use crate::Profile;

/// A controller starts its frames on the ticks of a card's timer, and a card's time tags count the same ticks.
pub(super) const CARD_TICK: Duration = Duration::from_micros(64);
const SECOND: Duration = Duration::from_secs(1);
/// A frame or a cycle may be off by one part in so many.
const STRETCH_PARTS: u32 = 100;
/// The number of frame 0 follows its time sync at once, well inside the shortest frame.
const NUMBER_DELAY: Duration = Duration::from_millis(1);

#[derive(Debug, Clone, Copy)]
pub(super) struct Sync {
    pub time: Duration,
    pub number: u8,
    pub is_time_sync: bool,
    has_high_byte: bool,
    bus: Bus,
}

impl Sync {
    pub fn of(seen: &Seen<'_>, time: Duration, bus: Bus) -> Option<Self> {
        let (is_time_sync, [high, number]) = match (seen.traffic, seen.data) {
            _ if seen.rt.is_some() || seen.error.is_some() => return None,
            (Traffic::Mode(TIME_SYNC), []) => (true, [0, 0]),
            (Traffic::Mode(FRAME_SYNC), [word]) => (false, word.to_be_bytes()),
            _ => return None,
        };
        Some(Self { time, number, is_time_sync, has_high_byte: high != 0, bus })
    }
}

#[derive(Debug)]
pub(super) struct Frames {
    /// The one that opened this frame.
    pub sync: Sync,
    /// Whether a message of this frame was damaged, and so may have been a sync.
    pub is_damaged: bool,
    has_time_sync: bool,
    /// The start of this cycle, if all its syncs have come in order.
    cycle_start: Option<Duration>,
    /// From one time sync to the next, once that is known.
    period: Option<Duration>,
}

impl Frames {
    pub fn new(sync: Sync, cx: &mut Context<'_>) -> Self {
        let count = cx.profile().map(Profile::frames);
        cx.shared.summary.frames_per_cycle = count;
        cx.shared.frame_length = count.map(|count| SECOND / u32::from(count));
        let mut frames = Self {
            sync,
            is_damaged: false,
            has_time_sync: cx.profile().is_some_and(Profile::has_time_sync),
            cycle_start: None,
            period: count.map(|_| SECOND),
        };
        frames.open(sync, cx);
        frames
    }

    pub fn has_time_sync(&self) -> bool {
        self.has_time_sync
    }

    /// Whether `sync` only adds a number to the time sync that has opened this frame.
    pub fn is_numbered_by(&self, sync: Sync) -> bool {
        let is_prompt = sync.time - self.sync.time < NUMBER_DELAY;
        self.sync.is_time_sync && !sync.is_time_sync && sync.number == 0 && is_prompt
    }

    /// Whether a message at `time` may belong to a later frame, whose sync did not come.
    pub fn may_be_over(&self, time: Duration, cx: &Context<'_>) -> bool {
        let elapsed = time - self.sync.time;
        cx.shared.frame_length.is_some_and(|length| elapsed >= length.saturating_sub(tolerance(length, cx)))
    }

    /// Goes on to the frame that `sync` opens.
    pub fn advance(&mut self, sync: Sync, cx: &mut Context<'_>) {
        let is_switch = sync.bus != self.sync.bus;
        cx.shared.summary.bus_switches += u64::from(is_switch);
        // The syncs that are missing may have gone to a bus that had failed.
        let is_excused = self.is_damaged || is_switch;
        let (last, elapsed) = (self.sync.number, sync.time - self.sync.time);
        if sync.number <= last {
            cx.end_cycle();
        }
        cx.shared.place.frame = Some(sync.number);

        let is_next = self.is_next(sync, cx);
        // With one frame to a cycle, only the time shows that a sync is missing.
        let passed = if is_next && sync.number != last { 1 } else { frames_in(elapsed, cx) };
        cx.shared.now.frame += passed;
        if is_next && passed == 1 {
            self.check_kind(sync, is_excused, cx);
            self.measure(sync, is_excused, cx);
        } else {
            if !is_excused {
                self.report_break(sync, passed, cx);
            }
            self.cycle_start = None;
            cx.disturb(None);
        }
        self.open(sync, cx);
    }

    /// Judges the end of the observation at `time`.
    pub fn finish(&self, time: Duration, cx: &mut Context<'_>) {
        let elapsed = time.saturating_sub(self.sync.time);
        let longest = self.period.or(cx.shared.frame_length).unwrap_or_default().max(SECOND);
        if !self.is_damaged && elapsed > longest.saturating_mul(2) {
            cx.violation(Rule::SyncMissing, None, format_args!("messages go on for {elapsed:?} after the last sync"));
        }
    }

    fn open(&mut self, sync: Sync, cx: &mut Context<'_>) {
        self.sync = sync;
        self.is_damaged = false;
        self.has_time_sync |= sync.is_time_sync && cx.profile().is_none();
        if sync.number == 0 {
            self.cycle_start = Some(sync.time);
        }
        if sync.has_high_byte {
            cx.note(Note::SyncHighByte);
        }
        cx.shared.opened = cx.now();
        cx.shared.place.frame = Some(sync.number);
        cx.shared.summary.frames += 1;
        cx.shared.summary.has_time_sync |= sync.is_time_sync;
    }

    fn is_next(&self, sync: Sync, cx: &Context<'_>) -> bool {
        let (number, next) = (u16::from(sync.number), u16::from(self.sync.number) + 1);
        match cx.shared.summary.frames_per_cycle {
            // A cycle with time sync has at least two frames.
            _ if sync.is_time_sync && self.sync.number == 0 => false,
            Some(count) => number == next % count,
            None => number == next || number == 0,
        }
    }

    fn report_break(&self, sync: Sync, passed: u64, cx: &mut Context<'_>) {
        let (last, number) = (self.sync.number, sync.number);
        if passed > 1 {
            let detail = format_args!("frame {number} opens {passed} frames after frame {last}, with no sync between");
            return cx.violation(Rule::SyncMissing, None, detail);
        }
        cx.violation(Rule::SyncSequence, None, format_args!("frame {number} follows frame {last}"));
        // The cycle from which their number was learnt has turned out short.
        if cx.profile().is_none() && last.checked_add(1) == Some(number) {
            cx.shared.summary.frames_per_cycle = None;
        }
    }

    /// Whether frame 0 opens with the right one of the two syncs.
    fn check_kind(&self, sync: Sync, is_excused: bool, cx: &mut Context<'_>) {
        if sync.number == 0 && self.has_time_sync && !sync.is_time_sync && !is_excused {
            cx.violation(Rule::SyncMissing, None, "frame 0 opens without the time sync");
        }
        if sync.is_time_sync && cx.profile().is_some_and(|profile| !profile.has_time_sync()) {
            cx.violation(Rule::SyncSequence, None, "there is a time sync, and the profile has none");
        }
    }

    /// Judges, or learns from, the frame and the cycle that `sync` ends.
    fn measure(&mut self, sync: Sync, is_excused: bool, cx: &mut Context<'_>) {
        let ends_cycle = sync.number == 0;
        let has_time_sync = self.has_time_sync || sync.is_time_sync;
        let is_count_known = cx.shared.summary.frames_per_cycle.is_some();
        if is_excused && ends_cycle && !is_count_known {
            // A last frame may have gone by unseen.
            return cx.disturb(None);
        }
        if !(ends_cycle && has_time_sync) {
            self.measure_frame(sync.time - self.sync.time, cx);
        }
        if ends_cycle {
            cx.shared.summary.frames_per_cycle.get_or_insert(u16::from(self.sync.number) + 1);
            if let Some(start) = self.cycle_start {
                self.measure_cycle(sync.time - start, has_time_sync, cx);
            }
        }
    }

    fn measure_frame(&self, elapsed: Duration, cx: &mut Context<'_>) {
        let length = *cx.shared.frame_length.get_or_insert(elapsed);
        if elapsed.abs_diff(length) > tolerance(length, cx) {
            let detail = format_args!("frame {} took {elapsed:?}, not {length:?}", self.sync.number);
            cx.violation(Rule::FrameLength, None, detail);
            // One odd frame at the start must not condemn all the others.
            if cx.profile().is_none() {
                cx.shared.frame_length = None;
            }
        }
    }

    fn measure_cycle(&mut self, elapsed: Duration, has_time_sync: bool, cx: &mut Context<'_>) {
        let period = if has_time_sync { *self.period.get_or_insert(elapsed) } else { SECOND };
        if elapsed.abs_diff(period) > tolerance(period, cx) {
            cx.violation(Rule::CycleLength, None, format_args!("the cycle took {elapsed:?}, not {period:?}"));
            if cx.profile().is_none() {
                self.period = None;
            }
        }
    }
}

/// How far a time may be from `nominal`. One that was learnt may itself be off, the other way.
fn tolerance(nominal: Duration, cx: &Context<'_>) -> Duration {
    let stretch = nominal / (STRETCH_PARTS - 1);
    let once = stretch.saturating_add(2 * CARD_TICK).saturating_add(cx.shared.resolution);
    if cx.profile().is_some() { once } else { once.saturating_mul(2) }
}

/// The nearest whole number of frames, and at least one.
fn frames_in(elapsed: Duration, cx: &Context<'_>) -> u64 {
    let frames = cx.shared.frame_length.map_or(1.0, |length| elapsed.div_duration_f64(length));
    (frames.round() as u64).clamp(1, FOREVER)
}
