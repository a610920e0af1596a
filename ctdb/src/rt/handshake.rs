//! When the terminal may replace what it offers, and when a telecommand is only a retry. No I/O.
//!
//! The protocol has no sequence numbers towards the terminal, and a message whose answer was damaged comes again. So
//! every doubt is settled by keeping a load: the bus controller reads it once more, sees the same flow-control word,
//! and ignores it.

use std::time::Duration;

use lib1553::capabilities;

use crate::block::{Flow, Words};
use crate::schedule::retry_span;

/// The first flow-control word counts these on the card's clock. Loads are never this frequent, so a new terminal
/// starts ahead of the word that the bus controller remembers from the last one.
const FLOW_SEED_STEP: Duration = Duration::from_millis(20);

/// Reads with one retry each, after which a telecommand is given up: one bus may damage every first try.
const RETRIED_READS: u8 = 3;
/// Tries that stand for a read that has surely failed, or of which nothing is known.
const MANY_TRIES: u8 = 3;

/// What the tries of a read say of a load that no message confirms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    /// The bus controller has not asked again, so it has the load.
    Taken,
    Doubtful,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Empty,
    /// A read that is reported now may have begun before the load.
    Settling {
        until: Duration,
    },
    Offered,
    /// A read of this load has been reported.
    Read,
}

/// The load of one transmit channel.
#[derive(Debug)]
pub(super) struct Offer {
    flow: Flow,
    phase: Phase,
    /// The tries of the latest read, and when the last was reported.
    tries: u8,
    tried_at: Duration,
    /// Earlier reads of this load, which did not settle it.
    retried_reads: u8,
}

impl Offer {
    pub(super) fn new(now: Duration) -> Self {
        let steps = (now.as_nanos() / FLOW_SEED_STEP.as_nanos()) as u16;
        Self { flow: Flow::after(steps), phase: Phase::Empty, tries: 0, tried_at: now, retried_reads: 0 }
    }

    /// The word of the load, if there is one.
    pub(super) fn flow(&self) -> Option<Flow> {
        (self.phase != Phase::Empty).then_some(self.flow)
    }

    /// A load is in the card, since `now` at the latest.
    pub(super) fn loaded(&mut self, now: Duration) {
        self.phase = Phase::Settling { until: now + retry_span() };
    }

    /// The card has been started with the load already in it.
    pub(super) fn started(&mut self) {
        if self.phase != Phase::Empty {
            self.phase = Phase::Offered;
        }
    }

    /// Everything that happened before `time` has been reported.
    pub(super) fn caught_up(&mut self, time: Duration) {
        if matches!(self.phase, Phase::Settling { until } if until <= time) {
            self.phase = Phase::Offered;
        }
    }

    /// Whether the bus controller may have the load already.
    pub(super) fn may_be_taken(&self) -> bool {
        self.phase != Phase::Empty && (self.tries > 0 || self.retried_reads > 0)
    }

    /// For a channel whose reads are not judged: those so far were of no load.
    pub(super) fn forget_tries(&mut self) {
        self.tries = 0;
    }

    /// Reads have gone unreported.
    pub(super) fn overrun(&mut self, now: Duration) {
        self.tries = self.tries.max(MANY_TRIES);
        self.tried_at = now;
    }

    /// Judges the latest read, if all its tries lie before `time`. Without a verdict the load stays.
    pub(super) fn judge(&mut self, time: Duration, tries_tell: bool) -> Option<Verdict> {
        if self.tries == 0 || time < self.tried_at + 2 * retry_span() {
            return None;
        }
        let tries = std::mem::take(&mut self.tries);
        if self.phase == Phase::Empty {
            return None;
        }
        self.retried_reads = self.retried_reads.saturating_add(1);
        match (self.phase, tries) {
            (Phase::Read, _) if tries == 1 || !tries_tell => Some(Verdict::Taken),
            (Phase::Read, ..MANY_TRIES) if self.retried_reads >= RETRIED_READS => Some(Verdict::Doubtful),
            (Phase::Read, _) => {
                self.phase = Phase::Offered;
                None
            }
            _ => None,
        }
    }

    pub(super) fn read(&mut self, now: Duration) {
        self.tries = self.tries.saturating_add(1);
        self.tried_at = now;
        if matches!(self.phase, Phase::Offered | Phase::Read) {
            self.phase = Phase::Read;
        }
    }

    /// Gives up a load that has been read, and says whether there was one.
    pub(super) fn release(&mut self) -> bool {
        let read = self.phase == Phase::Read;
        if read {
            self.flow = self.flow.next();
            self.phase = Phase::Empty;
            self.tries = 0;
            self.retried_reads = 0;
        }
        read
    }

    /// When a load that has been read can no longer be asked for again by a retry.
    pub(super) fn safe_at(&self) -> Option<Duration> {
        (self.phase == Phase::Read).then(|| self.tried_at + 2 * retry_span())
    }

    pub(super) fn settled_at(&self) -> Option<Duration> {
        if let Phase::Settling { until } = self.phase { Some(until) } else { None }
    }
}

/// Tells a retry from a new telecommand: it has the same words, and follows at once.
#[derive(Debug, Default)]
pub(super) struct RetryFilter {
    /// The latest message, its time tag, and when it was reported.
    last: Option<(Words, u16, Duration)>,
}

impl RetryFilter {
    pub(super) fn is_retry(&mut self, words: &Words, time_tag: u16, now: Duration) -> bool {
        self.last.replace((*words, time_tag, now)).is_some_and(|(last, last_tag, _)| {
            last == *words && capabilities().time_tag_tick * time_tag.wrapping_sub(last_tag).into() < retry_span()
        })
    }

    /// Everything that happened before `time` has been reported. Forgetting keeps the time tag's wrap from making an
    /// old message look recent.
    pub(super) fn caught_up(&mut self, time: Duration) {
        self.last.take_if(|(_, _, reported)| time > *reported + 2 * retry_span());
    }
}
