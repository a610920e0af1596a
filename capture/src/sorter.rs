//! Merging a recording's channels into time order.

use std::collections::BTreeMap;

use crate::Record;
use crate::record::Kept;
use crate::restarts::HORIZON_NS;

/// Bounds memory at about 15 MB.
const MAX_WORDS: usize = 40_000 * Kept::LONGEST_LEGAL;

/// Puts messages in time order by holding back up to two seconds of them, and at most 40,000.
///
/// Messages with equal times keep their order. Time that jumps back further is taken as the start
/// of another recording.
#[derive(Debug, Default)]
pub struct Sorter {
    held: BTreeMap<(i64, u64), Kept>,
    words: usize,
    arrivals: u64,
    spent: Option<Kept>,
}

impl Sorter {
    /// Takes the next message, and hands to `pass` those that nothing can come before any more.
    pub fn offer<E>(
        &mut self,
        record: &Record<'_>,
        mut pass: impl FnMut(&Record<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let time_ns = record.steady_ns();
        let newest_ns = self.held.last_key_value().map_or(time_ns, |(&(time_ns, _), _)| time_ns);
        if newest_ns.saturating_sub(time_ns) > HORIZON_NS {
            self.finish(&mut pass)?;
        }
        self.arrivals += 1;
        self.words += weight(record);
        self.held.insert((time_ns, self.arrivals), Kept::new(record, self.spent.take()));
        self.release(time_ns.saturating_sub(HORIZON_NS), pass)
    }

    /// Hands over all that is still held.
    pub fn finish<E>(&mut self, pass: impl FnMut(&Record<'_>) -> Result<(), E>) -> Result<(), E> {
        self.release(i64::MAX, pass)
    }

    fn release<E>(&mut self, until_ns: i64, mut pass: impl FnMut(&Record<'_>) -> Result<(), E>) -> Result<(), E> {
        while let Some(oldest) =
            self.held.first_entry().filter(|oldest| oldest.key().0 <= until_ns || self.words > MAX_WORDS)
        {
            let record = self.spent.insert(oldest.remove()).record();
            self.words -= weight(&record);
            pass(&record)?;
        }
        Ok(())
    }
}

fn weight(record: &Record<'_>) -> usize {
    record.words.len().max(Kept::LONGEST_LEGAL)
}
