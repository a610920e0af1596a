//! The bus controller's side of one event channel of one terminal (4.6.6).

use crate::wire::MESSAGE_WORDS;

/// After the subframe of an acknowledgement, the flag is ignored for one more.
const HOLD_OFF: u64 = 1;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(super) enum Step {
    #[default]
    Watch,
    Read,
    Acknowledge,
    /// A read or an acknowledgement is planned and has not run.
    InFlight,
}

#[derive(Debug, Default)]
pub(super) struct EventReceiver {
    pub step: Step,
    pub words: [u16; MESSAGE_WORDS],
    /// Whether the flag has stayed up since `words` were read. A late terminal offers the same event again.
    still_raised: bool,
    watch_from: u64,
}

impl EventReceiver {
    pub fn polled(&mut self, raised: bool, number: u64) {
        if self.step == Step::Watch && number >= self.watch_from {
            self.still_raised &= raised;
            self.step = if raised { Step::Read } else { Step::Watch };
        }
    }

    /// Returns whether the event is new. After a failure the next poll starts over.
    pub fn read(&mut self, data: Option<&[u16]>) -> bool {
        let Some(words) = data.and_then(|data| <[u16; MESSAGE_WORDS]>::try_from(data).ok()) else {
            self.step = Step::Watch;
            return false;
        };
        let is_new = !self.still_raised || words != self.words;
        self.step = Step::Acknowledge;
        self.words = words;
        self.still_raised = true;
        is_new
    }

    pub fn acknowledged(&mut self, number: u64) {
        self.step = Step::Watch;
        self.watch_from = number + 1 + HOLD_OFF;
    }
}
