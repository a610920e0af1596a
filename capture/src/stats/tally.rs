//! The running counts of one channel, laid out so that a message costs few additions.

use lib1553::{Command, MessageErrors};

use crate::Record;

/// The peak load is that of the busiest stretch of this length.
pub const WINDOW_NS: i64 = 100_000_000;
/// A command without its word count names a terminal, a direction and a subaddress.
pub const CELL_SHIFT: u32 = 5;
const CELLS: usize = 1 << (u16::BITS - CELL_SHIFT);
pub const ADDRESSES: usize = 32;

#[derive(Debug, Clone, Copy, Default)]
pub struct Cell {
    pub messages: u64,
    pub errors: u64,
    pub words: u64,
}

#[derive(Debug, Clone, Copy)]
pub struct ResponseTally {
    pub count: u64,
    pub sum_ns: u64,
    /// One less than the least, so that 0, which stands for no response, wraps to the top.
    pub below_min_ns: u16,
    pub max_ns: u16,
}

impl ResponseTally {
    pub const EMPTY: Self = Self { count: 0, sum_ns: 0, below_min_ns: u16::MAX, max_ns: 0 };

    #[inline]
    fn add(&mut self, ns: u16) {
        self.count += u64::from(ns != 0);
        self.sum_ns += u64::from(ns);
        self.below_min_ns = self.below_min_ns.min(ns.wrapping_sub(1));
        self.max_ns = self.max_ns.max(ns);
    }

    pub fn merge(self, other: &Self) -> Self {
        Self {
            count: self.count + other.count,
            sum_ns: self.sum_ns + other.sum_ns,
            below_min_ns: self.below_min_ns.min(other.below_min_ns),
            max_ns: self.max_ns.max(other.max_ns),
        }
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct BusTally {
    pub messages: u64,
    pub words: u64,
    pub busy_ns: i64,
}

#[derive(Debug)]
pub struct Tally {
    pub channel: Option<u16>,
    pub buses: [BusTally; 2],
    /// Faulty messages for each combination of errors.
    verdicts: [u64; VERDICTS],
    pub rt_to_rt: u64,
    pub overruns: u64,
    pub cells: Box<[Cell; CELLS]>,
    pub responses: [ResponseTally; ADDRESSES],
    /// The time covered before time last went back.
    earlier_ns: i64,
    start_ns: i64,
    pub end_ns: i64,
    window_start_ns: i64,
    busy_before_window_ns: i64,
    peak_busy_ns: i64,
}

const VERDICTS: usize = 64;

/// Folds the error bits 12, 10 and 9 in beside 5, 4 and 3.
#[inline]
fn verdict_index(errors: MessageErrors) -> usize {
    let bits = usize::from(errors.bits());
    bits >> 10 & 0b100 | bits >> 9 & 0b11 | bits & 0b11_1000
}

impl Tally {
    pub fn new(channel: Option<u16>, time_ns: i64) -> Self {
        Self {
            channel,
            buses: Default::default(),
            verdicts: [0; VERDICTS],
            rt_to_rt: 0,
            overruns: 0,
            cells: Box::new([Cell::default(); CELLS]),
            responses: [ResponseTally::EMPTY; ADDRESSES],
            earlier_ns: 0,
            start_ns: time_ns,
            end_ns: time_ns,
            window_start_ns: time_ns,
            busy_before_window_ns: 0,
            peak_busy_ns: 0,
        }
    }

    #[inline(always)]
    pub fn add(&mut self, record: &Record<'_>) {
        if record.time_ns.wrapping_sub(self.window_start_ns) as u64 >= WINDOW_NS as u64 {
            self.move_window(record.time_ns);
        }
        let (words, duration_ns) = (record.words.len() as u64, record.duration_ns());
        self.end_ns = self.end_ns.max(record.time_ns.saturating_add(duration_ns));
        let bus = &mut self.buses[record.bus as usize];
        bus.messages += 1;
        bus.words += words;
        bus.busy_ns += duration_ns;
        self.overruns += u64::from(record.overrun);
        self.rt_to_rt += u64::from(record.rt_to_rt);
        let faulty = !record.errors.is_empty();
        if faulty {
            self.verdicts[verdict_index(record.errors)] += 1;
        }
        let mut count = |command: Command, response_ns| {
            let cell = &mut self.cells[usize::from(command.bits() >> CELL_SHIFT)];
            cell.messages += 1;
            cell.errors += u64::from(faulty);
            cell.words += words;
            self.responses[usize::from(command.destination().get())].add(response_ns);
        };
        let [first_ns, second_ns] = record.response_ns;
        match (record.command(), record.transmit_command()) {
            (Some(receive), Some(transmit)) => {
                count(transmit, first_ns);
                count(receive, second_ns);
            }
            (Some(command), None) => count(command, first_ns),
            (None, _) => {}
        }
    }

    #[cold]
    fn move_window(&mut self, time_ns: i64) {
        // A channel's messages are in order, so time that goes back starts another recording in the same file.
        if time_ns < self.window_start_ns {
            self.earlier_ns = self.span_ns();
            (self.start_ns, self.end_ns) = (time_ns, time_ns);
        }
        self.peak_busy_ns = self.peak_busy_ns();
        self.busy_before_window_ns = self.busy_ns();
        self.window_start_ns = time_ns;
    }

    /// The faulty messages that have all of `errors`.
    pub fn faulty(&self, errors: MessageErrors) -> u64 {
        let wanted = verdict_index(errors);
        self.verdicts.iter().enumerate().filter(|(index, _)| index & wanted == wanted).map(|(_, count)| count).sum()
    }

    pub fn busy_ns(&self) -> i64 {
        self.buses[0].busy_ns + self.buses[1].busy_ns
    }

    pub fn peak_busy_ns(&self) -> i64 {
        self.peak_busy_ns.max(self.busy_ns() - self.busy_before_window_ns)
    }

    /// The time that the channel's messages cover.
    pub fn span_ns(&self) -> i64 {
        self.earlier_ns.saturating_add(self.end_ns.saturating_sub(self.start_ns))
    }
}
