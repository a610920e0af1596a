//! The running counts of one channel, laid out so that a message costs few additions.

use lib1553::{Command, MessageErrors, Parts, StatusFlags};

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
    /// Commands with no response time.
    pub unmeasured: u64,
    pub sum_ns: u64,
    pub min_ns: u16,
    pub max_ns: u16,
}

impl ResponseTally {
    pub const EMPTY: Self = Self { unmeasured: 0, sum_ns: 0, min_ns: u16::MAX, max_ns: 0 };

    #[inline(always)]
    fn add(&mut self, ns: u16) {
        self.sum_ns += u64::from(ns);
        self.unmeasured += u64::from(ns == 0);
        if (ns != 0) & ((ns < self.min_ns) | (ns > self.max_ns)) {
            self.widen(ns);
        }
    }

    #[cold]
    fn widen(&mut self, ns: u16) {
        self.min_ns = self.min_ns.min(ns);
        self.max_ns = self.max_ns.max(ns);
    }

    pub fn merge(self, other: &Self) -> Self {
        Self {
            unmeasured: self.unmeasured + other.unmeasured,
            sum_ns: self.sum_ns + other.sum_ns,
            min_ns: self.min_ns.min(other.min_ns),
            max_ns: self.max_ns.max(other.max_ns),
        }
    }
}

#[derive(Debug)]
pub struct Tally {
    pub channel: Option<u16>,
    pub messages: [u64; 2],
    pub busy_ns: [i64; 2],
    /// The words that two cells have counted, as RT to RT has two ends.
    shared_words: u64,
    /// Faulty messages for each combination of errors.
    verdicts: [u64; VERDICTS],
    /// Messages with any status flag, and with each of the kinds of [`flag_kinds`].
    pub flagged: u64,
    pub flags: [u64; FLAG_KINDS],
    /// For each address, the status words with any flag.
    pub flagged_by: [u64; ADDRESSES],
    pub rt_to_rt: u64,
    pub overruns: u64,
    pub cells: [Cell; CELLS],
    pub responses: [ResponseTally; ADDRESSES],
    /// The time covered before time last went back.
    earlier_ns: i64,
    start_ns: i64,
    pub end_ns: i64,
    window_start_ns: i64,
    busy_before_window_ns: i64,
    peak_busy_ns: i64,
    /// The first message's time, and the busy time of its window once that is over.
    pub first_ns: i64,
    first_busy_ns: Option<i64>,
}

/// The start of the window that holds `time_ns`.
pub fn window_of(time_ns: i64) -> i64 {
    time_ns.saturating_sub(time_ns.rem_euclid(WINDOW_NS))
}

const VERDICTS: usize = 64;
pub const FLAG_KINDS: usize = 9;

/// Each flag of a status word, and then its reserved bits together.
pub fn flag_kinds() -> impl Iterator<Item = StatusFlags> {
    StatusFlags::all().iter().chain([StatusFlags::from_bits_retain(!StatusFlags::all().bits())])
}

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
            messages: [0; 2],
            busy_ns: [0; 2],
            shared_words: 0,
            verdicts: [0; VERDICTS],
            flagged: 0,
            flags: [0; FLAG_KINDS],
            flagged_by: [0; ADDRESSES],
            rt_to_rt: 0,
            overruns: 0,
            cells: [Cell::default(); CELLS],
            responses: [ResponseTally::EMPTY; ADDRESSES],
            earlier_ns: 0,
            start_ns: time_ns,
            end_ns: time_ns,
            window_start_ns: window_of(time_ns),
            busy_before_window_ns: 0,
            peak_busy_ns: 0,
            first_ns: time_ns,
            first_busy_ns: None,
        }
    }

    #[inline(always)]
    pub fn add(&mut self, record: &Record<'_>) {
        if record.time_ns.wrapping_sub(self.window_start_ns) as u64 >= WINDOW_NS as u64 {
            self.move_window(record.time_ns);
        }
        let (words, duration_ns) = (record.words.len() as u64, record.duration_ns());
        self.end_ns = record.time_ns.wrapping_add(duration_ns);
        self.messages[record.bus as usize] += 1;
        self.busy_ns[record.bus as usize] += duration_ns;
        let [first_ns, second_ns] = record.response_ns;
        let faulty = !record.errors.is_empty();
        if record.may_have_flags() {
            self.count_flags(record.words, record.rt_to_rt, record.errors);
        }
        if faulty | record.rt_to_rt | record.overrun {
            self.overruns += u64::from(record.overrun);
            self.rt_to_rt += u64::from(record.rt_to_rt);
            self.verdicts[verdict_index(record.errors)] += u64::from(faulty);
            if let Some(command) = record.command() {
                self.cell(command).errors += u64::from(faulty);
            }
            if let Some((receive, transmit)) = record.command().zip(record.transmit_command()) {
                self.cell(transmit).errors += u64::from(faulty);
                self.shared_words += words;
                self.count(transmit, words, first_ns);
                return self.count(receive, words, second_ns);
            }
        }
        if let Some(command) = record.command() {
            self.count(command, words, first_ns);
        }
    }

    /// It takes the record in pieces, so that the caller's can stay in registers.
    #[cold]
    fn count_flags(&mut self, words: &[u16], rt_to_rt: bool, errors: MessageErrors) {
        let Some(parts) = Parts::split(words, rt_to_rt, errors).filter(|parts| !parts.flags().is_empty()) else {
            return;
        };
        self.flagged += 1;
        for (count, kind) in self.flags.iter_mut().zip(flag_kinds()) {
            *count += u64::from(parts.flags().intersects(kind));
        }
        let first = parts.transmit_command.unwrap_or(parts.command);
        for (command, status) in [(first, parts.status), (parts.command, parts.second_status)] {
            let has_flags = status.is_some_and(|status| !status.flags().is_empty());
            self.flagged_by[usize::from(command.destination().get())] += u64::from(has_flags);
        }
    }

    #[inline(always)]
    fn cell(&mut self, command: Command) -> &mut Cell {
        &mut self.cells[usize::from(command.bits() >> CELL_SHIFT)]
    }

    #[inline(always)]
    fn count(&mut self, command: Command, words: u64, response_ns: u16) {
        let cell = self.cell(command);
        cell.messages += 1;
        cell.words += words;
        self.responses[usize::from(command.destination().get())].add(response_ns);
    }

    /// The commands that the cells have counted.
    pub fn commands(&self) -> u64 {
        self.cells.iter().map(|cell| cell.messages).sum()
    }

    pub fn words(&self) -> u64 {
        self.cells.iter().map(|cell| cell.words).sum::<u64>() - self.shared_words
    }

    #[cold]
    fn move_window(&mut self, time_ns: i64) {
        // A channel's messages are in order, so time that goes back starts another recording in the same file.
        if time_ns < self.window_start_ns {
            self.earlier_ns = self.span_ns();
            self.start_ns = time_ns;
            self.end_ns = time_ns;
        }
        self.peak_busy_ns = self.peak_busy_ns();
        self.busy_before_window_ns = self.all_busy_ns();
        self.first_busy_ns.get_or_insert(self.busy_before_window_ns);
        self.window_start_ns = window_of(time_ns);
    }

    /// Adds the tally of the messages that came next, as if they had been added here one by one.
    pub fn append(&mut self, later: &Self) {
        let goes_on = later.first_ns >= self.window_start_ns;
        let between_ns = if goes_on { later.first_ns.saturating_sub(self.end_ns) } else { 0 };
        self.earlier_ns = self.span_ns().saturating_add(between_ns).saturating_add(later.earlier_ns);
        self.start_ns = later.start_ns;
        self.end_ns = later.end_ns;

        let busy_ns = self.all_busy_ns();
        let shares_window = window_of(later.first_ns) == self.window_start_ns;
        let open_ns = if shares_window { busy_ns - self.busy_before_window_ns } else { 0 };
        let joint_ns = open_ns + later.first_busy_ns.unwrap_or(later.all_busy_ns());
        self.peak_busy_ns = self.peak_busy_ns().max(joint_ns).max(later.peak_busy_ns);
        self.busy_before_window_ns =
            if later.first_busy_ns.is_some() { busy_ns + later.busy_before_window_ns } else { busy_ns - open_ns };
        self.window_start_ns = later.window_start_ns;

        for bus in 0..self.messages.len() {
            self.messages[bus] += later.messages[bus];
            self.busy_ns[bus] += later.busy_ns[bus];
        }
        self.shared_words += later.shared_words;
        self.rt_to_rt += later.rt_to_rt;
        self.overruns += later.overruns;
        self.flagged += later.flagged;
        let flag_counts = self.flags.iter_mut().chain(&mut self.flagged_by);
        for (count, more) in flag_counts.zip(later.flags.into_iter().chain(later.flagged_by)) {
            *count += more;
        }
        for (count, more) in self.verdicts.iter_mut().zip(later.verdicts) {
            *count += more;
        }
        for (tally, more) in self.responses.iter_mut().zip(&later.responses) {
            *tally = tally.merge(more);
        }
        for (cell, more) in self.cells.iter_mut().zip(&later.cells) {
            cell.messages += more.messages;
            cell.errors += more.errors;
            cell.words += more.words;
        }
    }

    /// The faulty messages that have all of `errors`.
    pub fn faulty(&self, errors: MessageErrors) -> u64 {
        let wanted = verdict_index(errors);
        self.verdicts.iter().enumerate().filter(|(index, _)| index & wanted == wanted).map(|(_, count)| count).sum()
    }

    fn all_busy_ns(&self) -> i64 {
        self.busy_ns.iter().sum()
    }

    pub fn peak_busy_ns(&self) -> i64 {
        self.peak_busy_ns.max(self.all_busy_ns() - self.busy_before_window_ns)
    }

    /// The time that the channel's messages cover.
    pub fn span_ns(&self) -> i64 {
        self.earlier_ns.saturating_add(self.end_ns.saturating_sub(self.start_ns))
    }
}
