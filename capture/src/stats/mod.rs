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

mod history;
mod parallel;
mod series;
mod summary;
mod tally;

#[doc(hidden)]
pub use history::{ChannelHistory, Extremes, History, Traffic};
#[doc(hidden)]
pub use series::Series;
pub use summary::{Channel, Counts, Responses, Subaddress, Summary, Terminal};

use crate::{Channels, Clock, ClockTime, Record};
use tally::Tally;

/// Channels past this many are counted together, which keeps memory bounded.
pub const MAX_CHANNELS: usize = 128;

/// Takes messages one by one, and sums them up at any time.
#[derive(Debug, Default)]
pub struct Statistics {
    /// The channel of the last message, and its tally.
    current: Option<(u16, Box<Tally>)>,
    /// The other channels. With the current one they have at most one tally for all past the limit.
    #[allow(clippy::vec_box, reason = "tallies are large and change places with the current one")]
    others: Vec<Box<Tally>>,
    /// The earliest first message of a channel.
    start: Option<(i64, Option<ClockTime>)>,
    names: Channels,
}

impl Statistics {
    /// Counts one message.
    #[inline(always)]
    pub fn add(&mut self, record: &Record<'_>) {
        let tally = match &mut self.current {
            Some((channel, tally)) if *channel == record.channel => tally,
            _ => self.turn_to(record.channel, record.time_ns, record.clock, record.channels),
        };
        tally.add(record);
    }

    #[cold]
    fn turn_to(
        &mut self,
        channel: u16,
        time_ns: i64,
        clock: Option<&Clock>,
        names: Option<&Channels>,
    ) -> &mut Box<Tally> {
        self.others.extend(self.current.take().map(|(_, tally)| tally));
        let find = |wanted| self.others.iter().position(|tally| tally.channel == wanted);
        let tally = match find(Some(channel)).or_else(|| find(None)) {
            Some(index) => self.others.swap_remove(index),
            None => {
                if self.start.is_none_or(|(start_ns, _)| time_ns < start_ns) {
                    self.start = Some((time_ns, clock.map(|clock| clock.at(time_ns))));
                }
                names.inspect(|names| self.names.fill_from(names));
                Box::new(Tally::new((self.others.len() < MAX_CHANNELS).then_some(channel), time_ns))
            }
        };
        &mut self.current.insert((channel, tally)).1
    }

    /// The figures so far.
    #[must_use]
    pub fn summary(&self) -> Summary {
        let tallies = self.current.iter().map(|(_, tally)| tally).chain(&self.others);
        summary::of(&tallies.map(Box::as_ref).collect::<Vec<_>>(), self.start, &self.names)
    }
}
