//! Holding traffic against a table.

use std::collections::BTreeMap;

use mil1553_capture::parameters::{Address, Reading, Value};
use mil1553_capture::{Filter, Record};
use serde::Serialize;

use crate::Icd;

/// Further kinds of stray traffic are counted together.
const MAX_STRAYS: usize = 4096;
/// Two messages in a row are missing.
const ABSENT_PERIODS: f64 = 2.5;
const NS_PER_SECOND: f64 = 1e9;

/// One message of the table.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct MessageFigures<'a> {
    /// Its name.
    pub name: &'a str,
    /// How often it came whole.
    pub count: u64,
    /// How often it came with an error, or without its data.
    pub faulty: u64,
    /// Measured from the first whole one to the last, so it takes two.
    pub rate_hz: Option<f64>,
    /// What the table says.
    pub table_rate_hz: Option<f64>,
    /// The longest time without it, from the first message of any kind to the last; none if it never came whole.
    pub longest_gap_ns: Option<i64>,
    /// Whether it came on several channels, which then count together.
    #[serde(rename = "several_channels")]
    pub is_on_several_channels: bool,
}

impl MessageFigures<'_> {
    /// A sentence, if it has stayed away for several periods. Its rate need not show that.
    #[must_use]
    #[doc(hidden)]
    pub fn absence(&self) -> Option<String> {
        let gap_s = self.longest_gap_ns? as f64 / NS_PER_SECOND;
        let rate_hz = self.table_rate_hz?;
        (gap_s * rate_hz > ABSENT_PERIODS)
            .then(|| format!("{} stayed away for {gap_s:.3} s, though its rate is {rate_hz} Hz", self.name))
    }
}

/// One parameter of the table.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ParameterFigures<'a> {
    /// Its name.
    pub name: &'a str,
    /// The unit of its values.
    pub unit: Option<&'a str>,
    /// How many values it had.
    pub count: u64,
    /// The least of them that is a number.
    pub min: Option<Value>,
    /// The greatest.
    pub max: Option<Value>,
    /// Their mean.
    pub mean: Option<f64>,
    /// How many had an alarm.
    pub alarms: u64,
}

/// Traffic that the table lacks.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Stray {
    /// Such as `RT 5 receive SA 1`.
    pub address: String,
    /// Its number of data words.
    pub words: Option<usize>,
    /// How often it came.
    pub count: u64,
}

/// What a [`Survey`] has found.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Summary<'a> {
    /// In the order of the table.
    pub messages: Vec<MessageFigures<'a>>,
    /// In the order of the table.
    pub parameters: Vec<ParameterFigures<'a>>,
    /// Traffic at an address that the table lacks, or with another number of words.
    pub unknown: Vec<Stray>,
    /// The messages with a rate that never came whole.
    pub missing: Vec<&'a str>,
}

impl Summary<'_> {
    /// How the traffic departs from the table, if it does.
    #[must_use]
    pub fn departures(&self) -> Option<String> {
        if self.messages.is_empty() && self.unknown.is_empty() {
            return Some("the filters leave none of its messages".into());
        }
        let counts = [
            (self.parameters.iter().map(|parameter| parameter.alarms).sum(), "alarms"),
            (self.unknown.iter().map(|stray| stray.count).sum(), "messages that the table lacks"),
            (self.missing.len() as u64, "messages that never came"),
            (self.messages.iter().map(|message| message.faulty).sum(), "faulty messages"),
        ];
        let found: Vec<_> =
            counts.iter().filter(|(count, _)| *count > 0).map(|(count, what)| format!("{what}: {count}")).collect();
        (!found.is_empty()).then(|| found.join("; "))
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct MessageTally {
    count: u64,
    faulty: u64,
    first_ns: i64,
    last_ns: i64,
    longest_gap_ns: i64,
    channel: Option<u16>,
    is_on_several_channels: bool,
}

#[derive(Debug, Clone, Copy, Default)]
struct ParameterTally {
    count: u64,
    alarms: u64,
    numbers: u64,
    mean: f64,
    ends: Option<(Value, Value)>,
}

fn is_below(value: Value, other: Value) -> bool {
    match (value, other) {
        (Value::Integer(value), Value::Integer(other)) => value < other,
        _ => value.to_f64() < other.to_f64(),
    }
}

impl ParameterTally {
    fn add(&mut self, reading: &Reading<'_>) {
        self.count += 1;
        self.alarms += u64::from(reading.alarm.is_some());
        let (value, Some(number)) = (reading.value, reading.value.to_f64()) else { return };
        self.numbers += 1;
        // A sum could overflow, and would not give a constant value back exactly.
        self.mean += number / self.numbers as f64 - self.mean / self.numbers as f64;
        let (min, max) = self.ends.get_or_insert((value, value));
        if is_below(value, *min) {
            *min = value;
        } else if is_below(*max, value) {
            *max = value;
        }
    }
}

/// Counts messages and values by their names, in constant memory.
#[derive(Debug, Clone)]
pub struct Survey<'a> {
    icd: &'a Icd,
    messages: Vec<MessageTally>,
    parameters: Vec<ParameterTally>,
    strays: BTreeMap<(Address, usize), u64>,
    other_strays: u64,
    /// The times of the first and the last message of any kind.
    span_ns: Option<(i64, i64)>,
}

impl<'a> Survey<'a> {
    /// Starts with no traffic.
    #[must_use]
    pub fn new(icd: &'a Icd) -> Self {
        let messages = vec![MessageTally::default(); icd.messages.len()];
        let parameters = vec![ParameterTally::default(); icd.signals.len()];
        Self { icd, messages, parameters, strays: BTreeMap::new(), other_strays: 0, span_ns: None }
    }

    /// Counts a message.
    pub fn add(&mut self, record: &Record<'_>) {
        let (start_ns, end_ns) = self.span_ns.unwrap_or((record.steady_ns(), record.steady_ns()));
        self.span_ns = Some((start_ns.min(record.steady_ns()), end_ns.max(record.steady_ns())));
        let Some(parts) = record.parts() else { return self.other_strays += 1 };
        let words = parts.command.data_words();
        let found = self.icd.parameters.find(parts.command, parts.transmit_command).into_iter().flatten();
        let mut is_known = false;
        for index in found.filter(|&index| self.icd.messages[index].command().data_words() == words) {
            is_known = true;
            let mut statuses = parts.status.into_iter().chain(parts.second_status);
            let is_refused = words > 0 && statuses.any(|status| status.withholds_data(parts.command));
            let tally = &mut self.messages[index];
            tally.is_on_several_channels |= *tally.channel.get_or_insert(record.channel) != record.channel;
            if !record.errors.is_empty() || parts.data.len() != words || is_refused {
                tally.faulty += 1;
                continue;
            }
            if tally.count == 0 {
                tally.first_ns = record.steady_ns();
                tally.last_ns = record.steady_ns();
            }
            tally.count += 1;
            tally.longest_gap_ns = tally.longest_gap_ns.max(record.steady_ns().saturating_sub(tally.last_ns));
            tally.first_ns = tally.first_ns.min(record.steady_ns());
            tally.last_ns = tally.last_ns.max(record.steady_ns());
        }
        if !is_known {
            let (key, has_room) =
                ((Address::new(parts.command, parts.transmit_command), words), self.strays.len() < MAX_STRAYS);
            match self.strays.get_mut(&key) {
                Some(count) => *count += 1,
                None if has_room => _ = self.strays.insert(key, 1),
                None => self.other_strays += 1,
            }
        }
        for reading in self.icd.parameters.readings(record) {
            self.parameters[reading.index].add(&reading);
        }
    }

    /// The figures so far, of the messages whose addresses pass `filter`.
    #[must_use]
    pub fn summary(&self, filter: &Filter) -> Summary<'a> {
        let wanted = self.icd.messages.iter().filter(|message| {
            [Some(message.command()), message.transmit_command()]
                .into_iter()
                .flatten()
                .any(|command| filter.admits(command))
        });
        let messages: Vec<_> = wanted.clone().map(|message| self.message_figures(message)).collect();
        let mut is_wanted = vec![false; self.icd.contents.len()];
        wanted.for_each(|message| is_wanted[message.content] = true);
        let parameters = (0..self.parameters.len()).filter(|&index| is_wanted[self.icd.signals[index].0]);
        let strays = self.strays.iter().map(|(&(address, words), &count)| Stray {
            address: address.to_string(),
            words: Some(words),
            count,
        });
        let others = Stray { address: "others".into(), words: None, count: self.other_strays };
        let missing = messages.iter().filter(|message| message.count == 0 && message.table_rate_hz.is_some());
        Summary {
            parameters: parameters.map(|index| self.parameter_figures(index)).collect(),
            unknown: strays.chain(Some(others).filter(|others| others.count > 0)).collect(),
            missing: missing.map(|message| message.name).collect(),
            messages,
        }
    }

    fn message_figures(&self, message: &'a crate::Message) -> MessageFigures<'a> {
        let MessageTally { count, faulty, first_ns, last_ns, longest_gap_ns, is_on_several_channels, .. } =
            self.messages[message.index];
        let seconds = last_ns.saturating_sub(first_ns) as f64 / NS_PER_SECOND;
        let rate_hz = (seconds > 0.0).then(|| (count - 1) as f64 / seconds);
        let gap_ns = self.span_ns.filter(|_| count > 0).map(|(start_ns, end_ns)| {
            longest_gap_ns.max(first_ns.saturating_sub(start_ns)).max(end_ns.saturating_sub(last_ns))
        });
        MessageFigures {
            name: &message.name,
            count,
            faulty,
            rate_hz,
            table_rate_hz: message.rate_hz,
            longest_gap_ns: gap_ns,
            is_on_several_channels,
        }
    }

    fn parameter_figures(&self, index: usize) -> ParameterFigures<'a> {
        let (parameter, ParameterTally { count, alarms, mean, ends, .. }) =
            (self.icd.parameters.parameter(index), self.parameters[index]);
        let (min, max) = ends.unzip();
        ParameterFigures {
            name: parameter.name(),
            unit: parameter.unit(),
            count,
            min,
            max,
            mean: ends.map(|_| mean),
            alarms,
        }
    }
}
