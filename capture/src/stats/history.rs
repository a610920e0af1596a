//! What a recording's plots are drawn from.

use std::collections::BTreeMap;

use lib1553::{MessageErrors, StatusFlags};

use super::MAX_CHANNELS;
use super::series::{Merge, Series};
use super::tally::{FLAG_KINDS, WINDOW_NS, flag_kinds, window_of};
use crate::Record;
use crate::parameters::Parameters;

const MAX_STEPS: usize = 512;
/// The stretches of all parameters together. Each has at least [`LEAST_STEPS`].
const PARAMETER_STEPS: usize = 64 * 1024;
const LEAST_STEPS: usize = 16;
const ERROR_KINDS: usize = MessageErrors::all().bits().count_ones() as usize;

/// The traffic of one channel in a stretch of time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// How long messages that started in it held bus A and bus B.
    pub busy_ns: [i64; 2],
    /// The same for both in the busiest window of [`History::PEAK_WINDOW_NS`] that started in it.
    pub peak_busy_ns: i64,
    /// Places where the recorder lost messages.
    pub overruns: u64,
    errors: [u64; ERROR_KINDS],
    flags: [u64; FLAG_KINDS],
}

impl Traffic {
    /// The messages with each kind of error, by its name.
    pub fn errors(&self) -> impl Iterator<Item = (&'static str, u64)> {
        MessageErrors::all().names().zip(self.errors)
    }

    /// The messages with each status flag, by its name.
    pub fn flags(&self) -> impl Iterator<Item = (&'static str, u64)> {
        flag_kinds().flat_map(StatusFlags::names).zip(self.flags)
    }
}

impl Merge for Traffic {
    fn merge(&mut self, other: &Self) {
        self.busy_ns = [0, 1].map(|bus| self.busy_ns[bus] + other.busy_ns[bus]);
        self.peak_busy_ns = self.peak_busy_ns.max(other.peak_busy_ns);
        self.overruns += other.overruns;
        for (count, more) in self.errors.iter_mut().chain(&mut self.flags).zip(other.errors.iter().chain(&other.flags))
        {
            *count += more;
        }
    }
}

/// The values of one parameter in a stretch of time.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Extremes {
    /// The least and the greatest, if any was a number.
    pub range: Option<[f64; 2]>,
    /// How many had an alarm.
    pub alarms: u64,
}

impl Merge for Extremes {
    fn merge(&mut self, other: &Self) {
        self.range = match (self.range, other.range) {
            (Some([least, most]), Some([low, high])) => Some([least.min(low), most.max(high)]),
            (own, other) => own.or(other),
        };
        self.alarms += other.alarms;
    }
}

/// The history of one channel.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ChannelHistory {
    /// Load, errors and flags.
    pub traffic: Series<Traffic>,
    /// How many response times there were in each step of [`History::RESPONSE_STEP_NS`].
    pub responses: Vec<u64>,
    /// The start of the current window on the counter and on the steady scale, and its busy time.
    window: (i64, i64, i64),
}

/// Load, errors, flags, response times and values over time. Its memory does not grow with the recording.
///
/// ```
/// use lib1553::Bus;
/// use mil1553_capture::{Record, parameters::Parameters, stats::History};
///
/// let none = Parameters::default();
/// let mut history = History::new(&none);
/// history.add(&Record::new(0, Bus::B, &[0x2821, 0x1111, 0x2800]));
/// let (_, traffic) = history.channel(1).unwrap().traffic.iter().next().unwrap();
/// assert_eq!(traffic.busy_ns, [0, 60_000]);
/// ```
#[derive(Debug)]
pub struct History<'a> {
    parameters: &'a Parameters,
    span_ns: Option<[i64; 2]>,
    channels: BTreeMap<u16, ChannelHistory>,
    values: Vec<Series<Extremes>>,
}

impl<'a> History<'a> {
    /// The peak load is that of the busiest stretch of this length, as in [`Summary`](super::Summary).
    pub const PEAK_WINDOW_NS: i64 = WINDOW_NS;
    /// Response times are counted in steps of this length.
    pub const RESPONSE_STEP_NS: u16 = 100;

    /// An empty history, which will follow the values of `parameters`.
    #[must_use]
    pub fn new(parameters: &'a Parameters) -> Self {
        let count = parameters.iter().len();
        let steps = (PARAMETER_STEPS / count.max(1)).clamp(LEAST_STEPS, MAX_STEPS);
        Self { parameters, span_ns: None, channels: BTreeMap::new(), values: vec![Series::new(steps); count] }
    }

    /// Takes one message. Of channels past [`MAX_CHANNELS`], only the values are taken.
    pub fn add(&mut self, record: &Record<'_>) {
        let (time_ns, duration_ns) = (record.steady_ns(), record.duration_ns());
        let [start_ns, end_ns] = self.span_ns.unwrap_or([time_ns; 2]);
        self.span_ns = Some([start_ns.min(time_ns), end_ns.max(time_ns.saturating_add(duration_ns))]);
        if !self.values.is_empty() {
            for reading in self.parameters.readings(record) {
                let range = reading.value.to_f64().map(|number| [number; 2]);
                self.values[reading.index]
                    .at(time_ns)
                    .merge(&Extremes { range, alarms: reading.alarm.is_some().into() });
            }
        }
        if self.channels.len() < MAX_CHANNELS || self.channels.contains_key(&record.channel) {
            let new =
                || ChannelHistory { traffic: Series::new(MAX_STEPS), responses: Vec::new(), window: (i64::MIN, 0, 0) };
            self.channels.entry(record.channel).or_insert_with(new).add(record);
        }
    }

    /// The start of the first message and the end of the last, on the scale of [`Record::steady_ns`].
    #[must_use]
    pub fn span_ns(&self) -> Option<[i64; 2]> {
        self.span_ns
    }

    /// The history of a channel that had messages.
    #[must_use]
    pub fn channel(&self, channel: u16) -> Option<&ChannelHistory> {
        self.channels.get(&channel)
    }

    /// The values of each parameter, in their order.
    #[must_use]
    pub fn values(&self) -> &[Series<Extremes>] {
        &self.values
    }
}

impl ChannelHistory {
    fn add(&mut self, record: &Record<'_>) {
        let (time_ns, duration_ns) = (record.steady_ns(), record.duration_ns());
        if self.window.0 != window_of(record.time_ns) {
            self.window = (window_of(record.time_ns), time_ns, 0);
        }
        let (_, window_ns, busy_ns) = &mut self.window;
        *busy_ns += duration_ns;
        let peak = &mut self.traffic.at(*window_ns).peak_busy_ns;
        *peak = (*peak).max(*busy_ns);

        let traffic = self.traffic.at(time_ns);
        traffic.busy_ns[record.bus as usize] += duration_ns;
        traffic.overruns += u64::from(record.overrun);
        if !record.errors.is_empty() {
            for (count, kind) in traffic.errors.iter_mut().zip(MessageErrors::all()) {
                *count += u64::from(record.errors.contains(kind));
            }
        }
        let flags = record.flags();
        if !flags.is_empty() {
            for (count, kind) in traffic.flags.iter_mut().zip(flag_kinds()) {
                *count += u64::from(flags.intersects(kind));
            }
        }
        for response_ns in record.response_ns.into_iter().filter(|&ns| ns > 0) {
            let step = usize::from(response_ns / History::RESPONSE_STEP_NS);
            self.responses.resize(self.responses.len().max(step + 1), 0);
            self.responses[step] += 1;
        }
    }
}
