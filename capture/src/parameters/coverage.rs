//! Parameters that never had a value.

use std::collections::{BTreeSet, HashSet};

use super::Parameters;
use super::layout::{Layout, Source};
use crate::{Filter, Record};

/// Further names of one message are only counted.
const SHOWN_NAMES: usize = 5;

/// Finds the parameters that no message carries, which mostly means a mistake in their file.
#[derive(Debug, Clone)]
#[doc(hidden)]
pub struct Coverage {
    parameters: Parameters,
    is_seen: Vec<bool>,
    unseen: usize,
    /// Of every command so far; there are 4,096 at most.
    sources: HashSet<Source>,
}

impl Coverage {
    /// Starts with none of `parameters` seen.
    #[must_use]
    pub fn new(parameters: Parameters) -> Self {
        let unseen = parameters.all.len();
        Self { parameters, is_seen: vec![false; unseen], unseen, sources: HashSet::new() }
    }

    /// Looks at a message.
    pub fn add(&mut self, record: &Record<'_>) {
        if self.unseen == 0 {
            return;
        }
        self.sources.extend([record.command(), record.transmit_command()].into_iter().flatten().map(Source::from));
        for reading in self.parameters.readings(record) {
            self.unseen -= usize::from(!std::mem::replace(&mut self.is_seen[reading.index], true));
        }
    }

    /// A sentence for each message that has such parameters, unless `filter` leaves that message out.
    pub fn warnings<'a>(&'a self, filter: &'a Filter) -> impl Iterator<Item = String> + 'a {
        let is_wanted = |layout: &&Layout| {
            let sources = [Some(layout.address.first), layout.address.transmitter].into_iter().flatten();
            sources.filter_map(Source::command).any(|command| filter.admits(command))
        };
        self.parameters.layouts.iter().filter(is_wanted).filter_map(|layout| self.warning(layout))
    }

    fn warning(&self, layout: &Layout) -> Option<String> {
        let all = layout.always.iter().chain(layout.pages.values().flatten());
        let unseen: BTreeSet<_> = all.filter(|&&index| !self.is_seen[index]).collect();
        if unseen.is_empty() {
            return None;
        }
        let shown: Vec<_> = unseen.iter().take(SHOWN_NAMES).map(|&&index| self.parameters.all[index].name()).collect();
        let more = match unseen.len() - shown.len() {
            0 => String::new(),
            more => format!(" and {more} more"),
        };
        let (address, first) = (layout.address, layout.address.first);
        let has_come = |source| self.sources.contains(&source);
        let cause = if has_come(first) && address.transmitter.is_none_or(has_come) {
            format!("{address} came, but not whole, without errors, and on the right channel and page")
        } else if has_come(first.reversed()) {
            format!("{address} never came, but {} did; is the direction right?", first.reversed())
        } else {
            format!("{address} never came")
        };
        Some(format!("{}{more} never matched: {cause}", shown.join(", ")))
    }
}
