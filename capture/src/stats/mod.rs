//! Counts, bus load, rates and response times.
//!
//! ```
//! use lib1553::Bus;
//! use mil1553_capture::{Record, stats::Statistics};
//!
//! let mut statistics = Statistics::default();
//! statistics.add(&Record::new(0, Bus::B, &[0x2821, 0x1111, 0x2800]));
//! let summary = statistics.summary();
//! assert_eq!((summary.counts.bus_b, summary.channels[0].terminals[0].rt), (1, 5));
//! ```

mod summary;
mod tally;

pub use summary::{Channel, Counts, Responses, Subaddress, Summary, Terminal};

use crate::{Clock, ClockTime, Record};
use tally::Tally;

/// Channels past this many are counted together, which keeps memory bounded.
pub const MAX_CHANNELS: usize = 128;

/// Takes messages one by one, and sums them up at any time.
#[derive(Debug, Default)]
pub struct Statistics {
    /// One for each channel, and at most one more for all the rest.
    tallies: Vec<Tally>,
    /// The channel of the last message, and its tally.
    current: Option<(u16, usize)>,
    /// The earliest first message of a channel.
    start: Option<(i64, Option<ClockTime>)>,
}

impl Statistics {
    /// Counts one message.
    #[inline(always)]
    pub fn add(&mut self, record: &Record<'_>) {
        let index = match self.current {
            Some((channel, index)) if channel == record.channel => index,
            _ => self.turn_to(record.channel, record.time_ns, record.clock),
        };
        self.tallies[index].add(record);
    }

    #[inline(never)]
    fn turn_to(&mut self, channel: u16, time_ns: i64, clock: Option<&Clock>) -> usize {
        let known = self.tallies.iter().position(|tally| tally.channel.is_none_or(|own| own == channel));
        let index = known.unwrap_or_else(|| {
            if self.start.is_none_or(|(start_ns, _)| time_ns < start_ns) {
                self.start = Some((time_ns, clock.map(|clock| clock.at(time_ns))));
            }
            let channel = (self.tallies.len() < MAX_CHANNELS).then_some(channel);
            self.tallies.push(Tally::new(channel, time_ns));
            self.tallies.len() - 1
        });
        self.current = Some((channel, index));
        index
    }

    /// The figures so far.
    #[must_use]
    pub fn summary(&self) -> Summary {
        summary::of(&self.tallies, self.start)
    }
}
