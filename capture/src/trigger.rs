//! Waiting for one message, and keeping those before it.

use std::collections::VecDeque;

use crate::record::Kept;
use crate::{Filter, Record};

/// Holds messages back until one matches a filter; then the last few before it, it and all later ones pass.
#[derive(Debug)]
pub struct Trigger {
    filter: Filter,
    before: usize,
    kept: VecDeque<Kept>,
    fired: bool,
}

impl Trigger {
    /// Waits for a match of `filter`, keeping the last `before` messages.
    #[must_use]
    pub fn new(filter: Filter, before: usize) -> Self {
        Self { filter, before, kept: VecDeque::new(), fired: false }
    }

    /// Whether the match has come.
    #[must_use]
    pub fn has_fired(&self) -> bool {
        self.fired
    }

    /// Looks at the next message, and hands to `pass` whatever that releases.
    ///
    /// A message that is not `wanted` can fire the trigger, but is neither kept nor passed.
    pub fn offer<E>(
        &mut self,
        record: &Record<'_>,
        wanted: bool,
        mut pass: impl FnMut(&Record<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        if !self.fired && self.filter.matches(record) {
            self.fired = true;
            for kept in std::mem::take(&mut self.kept) {
                pass(&kept.record())?;
            }
        }
        if wanted && self.fired {
            pass(record)?;
        } else if wanted && self.before > 0 {
            let oldest = if self.kept.len() == self.before { self.kept.pop_front() } else { None };
            self.kept.push_back(Kept::new(record, oldest));
        }
        Ok(())
    }
}
