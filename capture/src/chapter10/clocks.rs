//! Choosing one time channel, and the clock that each packet gets from it.

use super::time::{Stated, is_external};
use crate::clock::DAY_NS;
use crate::digits::SECOND_NS;
use crate::restarts::HORIZON_NS;
use crate::{Clock, Damage};

/// The latest clock, and the one before it for packets that were still on their way.
#[derive(Debug, Clone, Copy, Default)]
pub struct Clocks {
    pub latest: Option<Clock>,
    earlier: Option<Clock>,
}

impl Clocks {
    pub fn set(&mut self, clock: Option<Clock>) {
        self.earlier = std::mem::replace(&mut self.latest, clock);
    }

    /// Only this clock holds from here on.
    pub fn only(clock: Option<Clock>) -> Self {
        Self { latest: clock, earlier: None }
    }

    /// The clock of a packet that starts at `time_ns`.
    pub fn of_packet(&self, time_ns: i64) -> Option<Clock> {
        let latest = self.latest?;
        let is_near = |clock: &Clock| clock.time_ns.abs_diff(time_ns) <= HORIZON_NS.unsigned_abs();
        // Only the earlier one knows of its leap second or 366th day, or of the counter before a restart.
        let is_better = |earlier: &Clock| {
            let is_before = (earlier.time_ns.saturating_sub(SECOND_NS)..latest.time_ns).contains(&time_ns);
            earlier.time.is_inserted() && !latest.time.is_inserted() && is_before
                || is_near(earlier) && !is_near(&latest)
        };
        Some(self.earlier.filter(is_better).unwrap_or(latest))
    }
}

/// A time packet further on that should be used in place of the one at hand.
#[derive(Debug, Clone, Copy)]
pub enum Better {
    OnChannel(u16),
    ExternalBeside(u16),
    /// The next of this channel, if it is a leap second or a 366th day. Messages may reach into that before it comes.
    Inserted(u16),
}

impl Better {
    pub fn is(self, channel: u16, clock: &Clock) -> bool {
        match self {
            Self::OnChannel(wanted) => channel == wanted,
            Self::ExternalBeside(other) => channel != other && is_external(clock),
            Self::Inserted(wanted) => channel == wanted && clock.time.is_inserted(),
        }
    }
}

/// The time of day comes from the user's channel, or else the first with an external source, or else the first.
#[derive(Debug, Default)]
pub struct Timekeeper {
    pub wanted: Option<u16>,
    pub clocks: Clocks,
    /// The channel, and whether its source has been external.
    chosen: Option<(u16, bool)>,
    has_looked_ahead: bool,
    has_told_invalid: bool,
    has_told_day_zero: bool,
}

impl Timekeeper {
    pub fn chosen(&self) -> Option<u16> {
        self.chosen.map(|(channel, _)| channel)
    }

    /// Chooses anew, for another recording in the same file.
    pub fn start_recording(&mut self) {
        *self = Self { wanted: self.wanted, clocks: self.clocks, ..Self::default() };
    }

    /// What to look ahead for before a time packet is taken. A pipe is held up meanwhile, so it is seldom anything.
    pub fn better(&mut self, channel: u16, stated: Stated, may_have_others: bool) -> Option<Better> {
        let is_first = !std::mem::replace(&mut self.has_looked_ahead, true);
        let clock = if let Stated::Time(clock) = stated { Some(clock) } else { None };
        let ends_day = clock.is_some_and(|clock| (DAY_NS - SECOND_NS..DAY_NS).contains(&clock.time.ns_of_day()));
        match self.wanted {
            Some(wanted) if wanted != channel => is_first.then_some(Better::OnChannel(wanted)),
            None if is_first && may_have_others && !clock.as_ref().is_some_and(is_external) => {
                Some(Better::ExternalBeside(channel))
            }
            _ => ends_day.then_some(Better::Inserted(channel)),
        }
    }

    /// Takes what a time packet says, if it is on the channel that counts.
    pub fn take(&mut self, channel: u16, stated: Stated) -> Option<Damage> {
        let is_external = matches!(&stated, Stated::Time(clock) if is_external(clock));
        let counts = match (self.wanted, self.chosen) {
            (Some(wanted), _) => channel == wanted,
            (None, Some((chosen, was_external))) => channel == chosen || is_external && !was_external,
            (None, None) => true,
        };
        match stated {
            _ if !counts => None,
            Stated::Unreadable => Some(Damage::Time),
            Stated::MarkedInvalid => {
                (!std::mem::replace(&mut self.has_told_invalid, true)).then_some(Damage::TimeMarkedInvalid { channel })
            }
            Stated::NoSource => {
                self.clocks.set(None);
                None
            }
            Stated::Time(clock) => {
                let was_external = self.chosen.is_some_and(|(_, was_external)| was_external);
                let before = self.chosen.replace((channel, is_external || was_external));
                self.clocks.set(Some(clock));
                self.has_told_invalid = false;
                match before {
                    Some((from, _)) if from != channel => Some(Damage::TimeChannel { from, to: channel }),
                    _ if clock.time.day_of_year() != 0 => None,
                    _ => (!std::mem::replace(&mut self.has_told_day_zero, true)).then_some(Damage::DayZero),
                }
            }
        }
    }
}
