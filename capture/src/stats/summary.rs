//! The figures, as they are also written in JSON.

use std::collections::BTreeMap;

use lib1553::{Bus, Command, Direction, MessageErrors};
use serde::{Serialize, Serializer};

use super::tally::{ADDRESSES, CELL_SHIFT, Cell, ResponseTally, Tally, WINDOW_NS, flag_kinds};
use crate::digits::SECOND_NS;
use crate::export::direction_name;
use crate::{Channels, ClockTime};

/// What is counted for a whole recording and for each channel.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Counts {
    /// All messages.
    pub messages: u64,
    /// Messages with any error.
    pub errors: u64,
    /// RT-to-RT messages.
    pub rt_to_rt: u64,
    /// Messages on bus B.
    pub bus_b: u64,
    /// Command, status and data words.
    pub words: u64,
    /// Places where the recorder lost messages.
    pub overruns: u64,
    /// Messages with each kind of error; one message may have several.
    pub error_kinds: BTreeMap<&'static str, u64>,
    /// Messages with any flag in a status word.
    pub flagged: u64,
    /// Messages with each flag. Here `message_error` is the terminal's bit, and not the monitor's verdict.
    pub flags: BTreeMap<&'static str, u64>,
    /// Messages a second.
    pub rate_hz: f64,
    /// Sixteen bits for each word, in thousands a second.
    pub rate_kbps: f64,
    /// The response times.
    pub response: Option<Responses>,
}

/// Response times, where any were measured.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Responses {
    /// How many.
    pub count: u64,
    /// The shortest.
    pub min_ns: u64,
    /// Their mean.
    pub mean_ns: u64,
    /// The longest.
    pub max_ns: u64,
}

/// The figures of a recording.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// Over all channels.
    #[serde(flatten)]
    pub counts: Counts,
    /// The counter at the earliest message.
    pub start_ns: Option<i64>,
    /// The time of day then.
    #[serde(serialize_with = "clock_text")]
    pub start_clock: Option<ClockTime>,
    /// From the first message's start to the last one's end. Every rate and load is over this time.
    pub bus_seconds: f64,
    /// By channel number.
    pub channels: Vec<Channel>,
}

/// The figures of one dual-redundant bus.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Channel {
    /// Its number, or `None` for all channels past [`MAX_CHANNELS`](super::MAX_CHANNELS) together.
    pub channel: Option<u16>,
    /// What the recording calls it.
    pub name: Option<String>,
    /// Over all terminals.
    #[serde(flatten)]
    pub counts: Counts,
    /// The share of the time that messages held bus A.
    pub load_a_percent: f64,
    /// The same for bus B.
    pub load_b_percent: f64,
    /// The load of both in the busiest 100 ms.
    pub peak_load_percent: f64,
    /// By address. RT to RT counts for both of its terminals.
    pub terminals: Vec<Terminal>,
}

/// The figures of one terminal.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Terminal {
    /// Its address; 31 is broadcast.
    pub rt: u8,
    /// Commands to it.
    pub messages: u64,
    /// Those of them with any error.
    pub errors: u64,
    /// Those to which its status word had any flag.
    pub flagged: u64,
    /// All words of those messages.
    pub words: u64,
    /// Messages a second.
    pub rate_hz: f64,
    /// Its response times.
    pub response: Option<Responses>,
    /// By subaddress and direction.
    pub subaddresses: Vec<Subaddress>,
}

/// The figures of one subaddress in one direction.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Subaddress {
    /// The subaddress field; 0 and 31 are mode commands.
    pub sa: u8,
    /// What the terminal was to do.
    #[serde(serialize_with = "direction_text")]
    pub direction: Direction,
    /// Commands to it.
    pub messages: u64,
    /// Those of them with any error.
    pub errors: u64,
    /// All words of those messages.
    pub words: u64,
    /// Messages a second.
    pub rate_hz: f64,
}

fn clock_text<S: Serializer>(time: &Option<ClockTime>, serializer: S) -> Result<S::Ok, S::Error> {
    time.map(|time| time.to_string()).serialize(serializer)
}

fn direction_text<S: Serializer>(direction: &Direction, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(direction_name(*direction))
}

/// The time that rates are taken over.
#[derive(Clone, Copy)]
struct Span(i64);

impl Span {
    /// `amount` for each `unit_ns`, to three decimals.
    fn share(self, amount: f64, unit_ns: i64) -> f64 {
        if self.0 <= 0 { 0.0 } else { (amount * unit_ns as f64 / self.0 as f64 * 1e3).round() / 1e3 }
    }

    fn rate(self, count: u64) -> f64 {
        self.share(count as f64, SECOND_NS)
    }

    fn percent(self, busy_ns: i64) -> f64 {
        self.share(busy_ns as f64, 100)
    }
}

pub fn of(tallies: &[&Tally], start: Option<(i64, Option<ClockTime>)>, names: &Channels) -> Summary {
    let start_ns = start.map(|(ns, _)| ns);
    let reach = |tally: &Tally| tally.span_ns().max(tally.end_ns.saturating_sub(start_ns.unwrap_or(0)));
    let span = Span(tallies.iter().copied().map(reach).fold(0, i64::max));
    let mut channels: Vec<_> = tallies.iter().map(|tally| channel(tally, names, span)).collect();
    channels.sort_by_key(|channel| (channel.channel.is_none(), channel.channel));
    Summary {
        counts: counts(tallies, span),
        start_ns,
        start_clock: start.and_then(|(_, clock)| clock),
        bus_seconds: span.0 as f64 / SECOND_NS as f64,
        channels,
    }
}

fn counts(tallies: &[&Tally], span: Span) -> Counts {
    let sum = |part: &dyn Fn(&Tally) -> u64| tallies.iter().copied().map(part).sum();
    let messages = sum(&|tally| tally.messages.iter().sum());
    let words = sum(&Tally::words);
    let kinds = MessageErrors::all().iter().flat_map(|error| error.names().map(move |name| (error, name)));
    let flag_names = flag_kinds().flat_map(|flag| flag.names());
    Counts {
        messages,
        errors: sum(&|tally| tally.faulty(MessageErrors::empty())),
        rt_to_rt: sum(&|tally| tally.rt_to_rt),
        bus_b: sum(&|tally| tally.messages[Bus::B as usize]),
        words,
        overruns: sum(&|tally| tally.overruns),
        error_kinds: kinds.map(|(error, name)| (name, sum(&|tally| tally.faulty(error)))).collect(),
        flagged: sum(&|tally| tally.flagged),
        flags: flag_names.enumerate().map(|(index, name)| (name, sum(&|tally| tally.flags[index]))).collect(),
        rate_hz: span.rate(messages),
        rate_kbps: span.share(words as f64 * f64::from(u16::BITS) / 1e3, SECOND_NS),
        response: responses(
            tallies.iter().flat_map(|tally| &tally.responses).fold(ResponseTally::EMPTY, ResponseTally::merge),
            sum(&Tally::commands),
        ),
    }
}

fn responses(tally: ResponseTally, commands: u64) -> Option<Responses> {
    let count = commands - tally.unmeasured;
    Some(Responses {
        count,
        mean_ns: (tally.sum_ns + count / 2).checked_div(count)?,
        min_ns: tally.min_ns.into(),
        max_ns: tally.max_ns.into(),
    })
}

fn channel(tally: &Tally, names: &Channels, span: Span) -> Channel {
    let by_address = tally.cells.chunks(tally.cells.len() / ADDRESSES).zip(tally.responses);
    Channel {
        channel: tally.channel,
        name: tally.channel.and_then(|channel| names.name(channel)).map(String::from),
        counts: counts(&[tally], span),
        load_a_percent: span.percent(tally.busy_ns[Bus::A as usize]),
        load_b_percent: span.percent(tally.busy_ns[Bus::B as usize]),
        // A message counts in the window where it starts, and may reach past it.
        peak_load_percent: Span(WINDOW_NS)
            .percent(tally.peak_busy_ns())
            .max(span.percent(tally.busy_ns.iter().sum()))
            .min(100.0),
        terminals: (0..)
            .zip(by_address)
            .filter_map(|(rt, (cells, response))| {
                terminal(rt, cells, response, tally.flagged_by[usize::from(rt)], span)
            })
            .collect(),
    }
}

fn terminal(rt: u8, cells: &[Cell], response: ResponseTally, flagged: u64, span: Span) -> Option<Terminal> {
    let mut subaddresses: Vec<_> = (0..)
        .zip(cells)
        .filter(|(_, cell)| cell.messages > 0)
        .map(|(index, &Cell { messages, errors, words })| {
            let command = Command::from_bits(index << CELL_SHIFT);
            let (sa, direction) = (command.subaddress_field(), command.direction());
            Subaddress { sa, direction, messages, errors, words, rate_hz: span.rate(messages) }
        })
        .collect();
    subaddresses.sort_by_key(|subaddress| (subaddress.sa, subaddress.direction));
    let sum = |part: fn(&Cell) -> u64| cells.iter().map(part).sum();
    let messages = sum(|cell| cell.messages);
    (messages > 0).then(|| Terminal {
        rt,
        messages,
        errors: sum(|cell| cell.errors),
        flagged,
        words: sum(|cell| cell.words),
        rate_hz: span.rate(messages),
        response: responses(response, messages),
        subaddresses,
    })
}
