//! The count of what became of a schedule's messages.

use std::fmt;

use serde::Serialize;

use super::{Failure, Outcome, TransferError};

/// What a [`Player`](super::Player) has done so far. It displays as one line.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Totals {
    /// Minor frames that are over, apart from those of a pause.
    pub frames: u64,
    /// Messages that were sent.
    pub messages: u64,
    /// Those that got no valid response.
    pub failed: u64,
    /// Those to which a terminal said that it is busy, although that was not expected.
    pub busy: u64,
    /// Those that a terminal refused, although that was not expected.
    pub refused: u64,
    /// Those whose data or flags were not the expected ones.
    pub unexpected: u64,
    /// Those of which a late host could not learn whether they were sent.
    pub unknown: u64,
    /// Tries after a message's first.
    pub retries: u64,
    /// Messages of which the card's blocks cannot tell whether they were tried again.
    pub perhaps_retried: u64,
    /// Messages of other programs, which are in none of the other counts.
    pub relayed: u64,
    /// The first message that failed or was not as expected.
    #[serde(skip)]
    pub first_failure: Option<(Outcome, Failure)>,
    /// Frames whose outcomes a late host lost.
    pub missed: u64,
    /// Those of them that were empty, because their schedule is fed by the host.
    pub unsent: u64,
    /// Frames and messages whose outcomes were lost while something was expected of them.
    pub unchecked: u64,
    /// Frames that outlasted their period.
    pub overruns: u64,
}

impl Totals {
    /// Whether every message got a valid response and was seen to be as expected, and every frame kept to its period.
    #[must_use]
    pub fn is_success(&self) -> bool {
        self.failed + self.unexpected + self.unchecked + self.unsent + self.overruns == 0
    }

    /// Whether, besides, no terminal was busy or refused a message, no retry was seen, and no outcome is missing.
    #[must_use]
    pub fn is_flawless(&self) -> bool {
        self.is_success() && self.busy + self.refused + self.retries + self.unknown + self.missed == 0
    }

    /// `is_checked` says whether anything in particular was expected.
    pub(super) fn count(&mut self, outcome: &Outcome, failure: Option<Failure>, is_checked: bool) {
        self.messages += u64::from(outcome.result != Err(TransferError::Skipped));
        self.retries += u64::from(outcome.tries.unwrap_or(0).saturating_sub(1));
        self.perhaps_retried += u64::from(outcome.tries.is_none() && outcome.result.is_ok());
        let Some(failure) = failure else { return };
        self.busy += u64::from(matches!(failure, Failure::Transfer(TransferError::Busy(_))));
        self.refused += u64::from(matches!(failure, Failure::Transfer(TransferError::Refused(_))));
        match outcome.result {
            Err(TransferError::Unknown) => {
                self.unknown += 1;
                self.unchecked += u64::from(is_checked);
                return;
            }
            Err(_) => self.failed += 1,
            Ok(_) if is_checked => self.unexpected += 1,
            Ok(_) => return,
        }
        self.first_failure.get_or_insert((*outcome, failure));
    }
}

impl fmt::Display for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = |count| if count == 1 { "" } else { "s" };
        let Self { frames, messages, failed, .. } = *self;
        write!(f, "{frames} frame{}, {messages} message{}, {failed} failed", plural(frames), plural(messages))?;
        let others = [
            (self.busy, "busy"),
            (self.refused, "refused"),
            (self.unexpected, "not as expected"),
            (self.unknown, "of unknown fate"),
            (self.retries, if self.retries == 1 { "retry" } else { "retries" }),
            (self.perhaps_retried, "perhaps retried"),
            (self.missed.saturating_sub(self.unsent), "frames without outcomes"),
            (self.unsent, "frames not sent"),
            (self.unchecked, "not checked"),
            (self.overruns, "overruns"),
            (self.relayed, "sent for other commands"),
        ];
        for (count, what) in others.into_iter().filter(|&(count, _)| count > 0) {
            write!(f, ", {count} {what}")?;
        }
        match &self.first_failure {
            Some((first, failure)) => write!(f, "; the first was {}: {failure}{}", first.request(), first.retries()),
            None => Ok(()),
        }
    }
}
