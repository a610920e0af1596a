//! Takes each message to the rules that concern it.

use std::collections::BTreeMap;
use std::time::Duration;

use lib1553::{Message, RtAddress};

use super::context::{Context, Shared};
use super::frames::{CARD_TICK, Frames, Sync};
use super::offsets::Offsets;
use super::realign::Realigner;
use super::terminal::Terminal;
use super::time::TimeMessages;
use super::traffic::{RESET_TERMINAL, Seen, Traffic};
use super::{Finding, Note, Options, Rule, Summary, link};

/// Judges the messages of one bus, given in the order of their times.
#[derive(Debug)]
pub struct Checker {
    shared: Shared,
    realigner: Realigner,
    /// `None` until the first sync, and again after a gap.
    locked: Option<Locked>,
    /// The time of the last message, unless there has been a gap since.
    last_time: Option<Duration>,
    /// Whether all times so far are whole ticks of a card apart.
    is_coarse: bool,
}

/// What is known while the frames are being followed.
#[derive(Debug)]
struct Locked {
    frames: Frames,
    offsets: Offsets,
    time: TimeMessages,
    terminals: BTreeMap<RtAddress, Terminal>,
}

impl Checker {
    /// A checker that waits for its first sync.
    pub fn new(options: Options) -> Self {
        Self {
            shared: Shared::new(options),
            realigner: Realigner::default(),
            locked: None,
            last_time: None,
            is_coarse: true,
        }
    }

    /// The totals so far.
    pub fn summary(&self) -> &Summary {
        &self.shared.summary
    }

    /// Tells that the observer has lost messages. The checker starts afresh at the next sync.
    pub fn gap(&mut self) {
        self.shared.summary.gaps += 1;
        self.last_time = None;
        self.realigner = Realigner::default();
    }

    /// Judges the next message. A time that goes back is a [`gap`](Self::gap).
    pub fn observe(&mut self, message: &Message, mut found: impl FnMut(Finding<'_>)) {
        let is_continuous = self.keep_time(message.time);
        let cx = &mut Context { shared: &mut self.shared, sink: &mut found };
        if !is_continuous {
            if let Some(mut locked) = self.locked.take() {
                locked.finish(cx);
            }
            cx.shared.place.frame = None;
        }
        cx.shared.summary.messages += 1;
        cx.shared.place.time = message.time;

        let repaired = self.realigner.repair(message, cx.shared.resolution);
        let seen = Seen::new(repaired.as_ref().unwrap_or(message));
        match (&mut self.locked, Sync::of(&seen, message.time, message.bus)) {
            (Some(locked), Some(sync)) => locked.sync(sync, cx),
            (None, Some(sync)) => self.locked = Some(Locked::new(sync, cx)),
            (_, None) => {}
        }
        if let Some(rt) = seen.rt.filter(|_| !seen.is_garbled()) {
            cx.unit(rt);
        }
        if let Some(kind) = seen.error {
            cx.bus_error(kind, message.bus, seen.rt);
        }
        link::check(&seen, cx);
        if let Some(locked) = &mut self.locked {
            locked.message(&seen, cx);
        }
    }

    /// Ends the observation, and counts the blocks that were still waiting for their confirmation.
    pub fn finish(mut self, mut found: impl FnMut(Finding<'_>)) -> Summary {
        let cx = &mut Context { shared: &mut self.shared, sink: &mut found };
        if let Some(locked) = &mut self.locked {
            locked.finish(cx);
            cx.end_cycle();
        } else if cx.shared.summary.frames == 0 && cx.shared.summary.messages > 0 {
            cx.violation(Rule::SyncMissing, None, "there is no sync at all: this is not ECSS-E-ST-50-13C");
        }
        self.shared.summary
    }

    /// Tells whether a message at `time` follows the last without a gap.
    fn keep_time(&mut self, time: Duration) -> bool {
        if self.last_time.is_some_and(|last| time < last) {
            self.gap();
        }
        let elapsed = self.last_time.replace(time).map(|last| time - last);
        if let Some(elapsed) = elapsed {
            self.is_coarse &= elapsed.as_nanos() % CARD_TICK.as_nanos() == 0;
            self.shared.summary.duration = self.shared.summary.duration.saturating_add(elapsed);
        }
        let apparent = if self.is_coarse { CARD_TICK } else { Duration::ZERO };
        self.shared.resolution = self.shared.options.resolution.unwrap_or(apparent);
        elapsed.is_some()
    }
}

impl Locked {
    fn new(sync: Sync, cx: &mut Context<'_>) -> Self {
        cx.disturb(None);
        let frames = Frames::new(sync, cx);
        let mut locked =
            Self { frames, offsets: Offsets::default(), time: TimeMessages::default(), terminals: BTreeMap::new() };
        locked.open_frame(sync, cx);
        locked
    }

    fn sync(&mut self, sync: Sync, cx: &mut Context<'_>) {
        if self.frames.is_numbered_by(sync) {
            return cx.note(Note::NumberedFrame0);
        }
        self.frames.advance(sync, cx);
        self.open_frame(sync, cx);
    }

    fn open_frame(&mut self, sync: Sync, cx: &mut Context<'_>) {
        if sync.is_time_sync {
            self.time.time_sync(sync, cx);
        }
        self.offsets.open_frame();
        self.terminals.values_mut().for_each(|terminal| terminal.open_frame(cx));
    }

    fn message(&mut self, seen: &Seen<'_>, cx: &mut Context<'_>) {
        // A damaged message may have been to anyone, and so may a broadcast that failed.
        let is_lost = seen.is_garbled() || (seen.rt.is_none() && seen.error.is_some());
        self.frames.is_damaged |= is_lost;
        if is_lost || seen.is_rt_to_rt || self.frames.may_be_over(cx.shared.place.time, cx) {
            cx.disturb(None);
        } else if !seen.has_arrived() || seen.traffic == Traffic::Mode(RESET_TERMINAL) {
            cx.disturb(seen.rt);
        }
        if seen.is_rt_to_rt {
            return;
        }
        self.offsets.check(seen, self.frames.sync, cx);
        if seen.traffic == Traffic::Time {
            self.time.message(seen, &self.frames, cx);
        }
        match seen.rt {
            Some(rt) if cx.shared.summary.units.contains_key(&rt) => {
                self.terminals.entry(rt).or_insert_with(|| Terminal::new(rt, cx)).message(seen, cx);
            }
            Some(_) => {}
            None => self.terminals.values_mut().for_each(|terminal| terminal.message(seen, cx)),
        }
    }

    fn finish(&mut self, cx: &mut Context<'_>) {
        self.frames.finish(cx.shared.place.time, cx);
        self.terminals.values_mut().for_each(|terminal| terminal.finish(cx));
    }
}
