//! What the screen shows: the recent past of each channel.

use std::collections::{BTreeMap, VecDeque};

use lib1553::{Command, Direction, Message};
use mil1553_capture::parameters::{Parameters, Reading};
use mil1553_capture::stats::MAX_CHANNELS;
use mil1553_capture::{Clock, Record};
use mil1553_text::printable;

pub const SECOND_NS: i64 = 1_000_000_000;
/// One column of the load's sparkline, and of a parameter's.
const LOAD_STEP_NS: i64 = SECOND_NS / 10;
const VALUE_STEP_NS: i64 = SECOND_NS / 5;
/// More columns than a terminal has.
const STEPS: usize = 400;
const RECENT_ERRORS: usize = 16;
/// A rate is the mean of about this many intervals.
const RATE_MEMORY: u64 = 64;

/// One value for each step up to the latest.
#[derive(Default)]
pub struct History<T, const STEP_NS: i64> {
    steps: VecDeque<T>,
    last: i64,
}

impl<T: Copy, const STEP_NS: i64> History<T, STEP_NS> {
    /// The step of `time_ns`, or the latest if that is past. New steps start as `fill`.
    fn at(&mut self, time_ns: i64, fill: T) -> &mut T {
        let step = time_ns.div_euclid(STEP_NS);
        let missing = if self.steps.is_empty() { 1 } else { (step - self.last).clamp(0, STEPS as i64) as usize };
        self.steps.drain(..(self.steps.len() + missing).saturating_sub(STEPS));
        self.steps.extend(std::iter::repeat_n(fill, missing));
        self.last = step;
        let latest = self.steps.len() - 1;
        &mut self.steps[latest]
    }

    /// Up to `count` steps that end before `now_ns`, oldest first; `fill` stands in where nothing came.
    pub fn until(&self, now_ns: i64, count: usize, fill: T) -> Vec<T> {
        let first = self.last + 1 - self.steps.len() as i64;
        let end = now_ns.div_euclid(STEP_NS);
        let steps = first.max(end - count as i64)..end;
        steps.map(|step| self.steps.get((step - first) as usize).copied().unwrap_or(fill)).collect()
    }
}

/// One subaddress of one terminal, in one direction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub rt: u8,
    pub sa: u8,
    pub direction: Direction,
}

impl From<Command> for Place {
    fn from(command: Command) -> Self {
        Self { rt: command.destination().get(), sa: command.subaddress_field(), direction: command.direction() }
    }
}

pub struct Traffic<'a> {
    /// What an interface table calls the latest message.
    pub name: Option<&'a str>,
    pub messages: u64,
    pub errors: u64,
    pub last_ns: i64,
    pub last_error_ns: Option<i64>,
    pub latest: Message,
    interval_ns: f64,
}

impl<'a> Traffic<'a> {
    fn add(&mut self, time_ns: i64, message: Message, name: Option<&'a str>) {
        self.name = name;
        if self.messages > 0 {
            let interval_ns = time_ns.saturating_sub(self.last_ns).max(0) as f64;
            self.interval_ns += (interval_ns - self.interval_ns) / self.messages.min(RATE_MEMORY) as f64;
        }
        self.messages += 1;
        if !message.errors.is_empty() {
            self.errors += 1;
            self.last_error_ns = Some(time_ns);
        }
        self.last_ns = time_ns;
        self.latest = message;
    }

    /// Messages a second; it fades once they stop.
    pub fn rate_hz(&self, now_ns: i64) -> f64 {
        let overdue_ns = now_ns.saturating_sub(self.last_ns).saturating_sub(SECOND_NS) as f64;
        if self.interval_ns > 0.0 { SECOND_NS as f64 / self.interval_ns.max(overdue_ns) } else { 0.0 }
    }
}

pub struct Trace<'a> {
    pub latest: Reading<'a>,
    pub values: History<Option<f64>, VALUE_STEP_NS>,
}

#[derive(Default)]
pub struct Channel<'a> {
    pub name: Option<String>,
    pub messages: u64,
    pub errors: u64,
    pub overruns: u64,
    pub error_kinds: BTreeMap<&'static str, u64>,
    /// Messages with each status flag.
    pub flags: BTreeMap<&'static str, u64>,
    /// The latest first.
    pub recent_errors: VecDeque<(i64, Message)>,
    pub traffic: BTreeMap<Place, Traffic<'a>>,
    pub traces: BTreeMap<usize, Trace<'a>>,
    busy_ns: History<[i64; 2], LOAD_STEP_NS>,
}

impl Channel<'_> {
    /// The share of each of the last `count` steps that messages held bus A (0) or B (1).
    pub fn loads(&self, bus: usize, now_ns: i64, count: usize) -> Vec<f64> {
        let steps = self.busy_ns.until(now_ns, count, [0; 2]);
        steps.iter().map(|busy| (busy[bus] as f64 / LOAD_STEP_NS as f64).min(1.0)).collect()
    }

    /// The same over the last second.
    pub fn load(&self, bus: usize, now_ns: i64) -> f64 {
        let loads = self.loads(bus, now_ns, (SECOND_NS / LOAD_STEP_NS) as usize);
        loads.iter().fold(0.0, |sum, load| sum + load) / loads.len().max(1) as f64
    }
}

pub struct Activity<'a> {
    parameters: &'a Parameters,
    pub channels: BTreeMap<u16, Channel<'a>>,
    /// Messages left out because there were too many channels.
    pub unshown: u64,
    pub now_ns: i64,
    pub clock: Option<Clock>,
}

impl<'a> Activity<'a> {
    pub fn new(parameters: &'a Parameters) -> Self {
        Self { parameters, channels: BTreeMap::new(), unshown: 0, now_ns: 0, clock: None }
    }

    pub fn has_parameters(&self) -> bool {
        self.parameters.iter().len() > 0
    }

    pub fn add(&mut self, record: &Record<'_>) {
        self.now_ns = record.time_ns;
        self.clock = record.clock.copied();
        if self.channels.len() == MAX_CHANNELS && !self.channels.contains_key(&record.channel) {
            self.unshown += 1;
            return;
        }
        let channel = self.channels.entry(record.channel).or_default();
        if channel.messages == 0 {
            channel.name = record.channel_name().map(|name| printable(name).into());
        }
        channel.messages += 1;
        channel.errors += u64::from(!record.errors.is_empty());
        channel.overruns += u64::from(record.overrun);
        channel.busy_ns.at(record.time_ns, [0; 2])[record.bus as usize] += record.duration_ns();
        for kind in record.errors.names() {
            *channel.error_kinds.entry(kind).or_default() += 1;
        }
        for flag in record.flags().names() {
            *channel.flags.entry(flag).or_default() += 1;
        }
        for reading in self.parameters.readings(record) {
            let trace =
                channel.traces.entry(reading.index).or_insert(Trace { latest: reading, values: History::default() });
            *trace.values.at(record.time_ns, trace.latest.value.to_f64()) = reading.value.to_f64();
            trace.latest = reading;
        }
        let Some(message) = record.to_message() else {
            return;
        };
        if !record.errors.is_empty() {
            channel.recent_errors.truncate(RECENT_ERRORS - 1);
            channel.recent_errors.push_front((record.time_ns, message));
        }
        let name = self.parameters.message_name(record);
        for command in [record.command(), record.transmit_command()].into_iter().flatten() {
            let new = Traffic {
                name,
                messages: 0,
                errors: 0,
                last_ns: 0,
                last_error_ns: None,
                latest: message,
                interval_ns: 0.0,
            };
            channel.traffic.entry(command.into()).or_insert(new).add(record.time_ns, message, name);
        }
    }
}
