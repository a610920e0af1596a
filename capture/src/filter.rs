//! Choosing messages.

use std::ops::RangeInclusive;
use std::str::FromStr;

use lib1553::syntax::{self, Pattern};
use lib1553::{Bus, Command, Destination, Direction, MessageErrors, ModeCode, Status, StatusFlags, WordCount};
use mil1553_text::typed;

use crate::clock::parse_time_of_day;
use crate::digits::parse_seconds;
use crate::{ClockTime, Record, SyntaxError};

/// The greatest value of a command's five-bit fields.
const FIELD_MAX: u16 = Destination::Broadcast.get() as u16;

/// The reserved bits count too.
const ANY_FLAG: StatusFlags = Status::from_bits(u16::MAX).flags();
/// The conditions whose value may go on after a comma.
const LISTS: [&str; 9] = ["channel", "ch", "rt", "sa", "mode", "error", "errors", "flags", "flag"];

/// One end of a time range: `1.5`, `20:05:01.5`, `132:20:05:01.5` or `2024-02-29T12:34:56`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum TimeBound {
    /// Nanoseconds after the first message.
    Elapsed(i64),
    /// Nanoseconds after midnight, on any day.
    TimeOfDay(i64),
    /// A time on one day.
    Clock(ClockTime),
}

impl TimeBound {
    /// Whether `record` starts at or after it; `None` if that takes a clock and there is none.
    fn is_reached(self, record: &Record<'_>, origin_ns: i64) -> Option<bool> {
        Some(match self {
            Self::Elapsed(ns) => record.steady_ns().saturating_sub(origin_ns) >= ns,
            Self::TimeOfDay(ns) => record.clock_time()?.ns_of_day() >= ns,
            Self::Clock(time) => record.clock_time()?.since(time) >= 0,
        })
    }
}

impl FromStr for TimeBound {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        let text = text.trim();
        (parse_seconds(text).map(Self::Elapsed))
            .or_else(|| typed::time_with_unit(text)?.as_nanos().try_into().ok().map(Self::Elapsed))
            .or_else(|| parse_time_of_day(text).map(Self::TimeOfDay))
            .or_else(|| text.parse().ok().map(Self::Clock))
            .ok_or_else(|| SyntaxError::expected("seconds, HH:MM:SS, DAY:HH:MM:SS or YYYY-MM-DDTHH:MM:SS", text))
    }
}

/// Conditions that a message has to meet, all of them. The default lets everything pass.
///
/// It is written as conditions with commas or spaces between them: `channel`, `rt`, `sa` and `mode`
/// take lists of numbers and ranges; `flags` and `error` take lists of names; `direction`, `bus`, `from` and `to`
/// take one value; `errors` none. `word=3:12XX` is a [`Pattern`] for the third data word.
///
/// ```
/// use lib1553::Bus;
/// use mil1553_capture::{Filter, Record};
///
/// let mut filter: Filter = "rt=5,7-9 direction=transmit".parse()?;
/// assert!(filter.matches(&Record::new(0, Bus::A, &[0x2C21, 0x2800, 0x1111])));
/// assert!(!filter.matches(&Record::new(0, Bus::A, &[0x2821, 0x1111, 0x2800])));
/// # Ok::<(), mil1553_capture::SyntaxError>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Filter {
    channels: Vec<RangeInclusive<u16>>,
    // A bit for each value; none set means any.
    terminals: u32,
    subaddresses: u32,
    mode_codes: u32,
    direction: Option<Direction>,
    bus: Option<Bus>,
    errors_only: bool,
    // One of these has to be there; none set means any message.
    error_kinds: MessageErrors,
    flags: StatusFlags,
    /// Indices of data words, and what each has to be.
    words: Vec<(usize, Pattern)>,
    from: Option<TimeBound>,
    to: Option<TimeBound>,
    origin_ns: Option<i64>,
}

impl Filter {
    /// Adds the condition `name`, with its value as text. A list adds to an earlier one.
    pub fn add(&mut self, name: &str, value: &str) -> Result<(), SyntaxError> {
        let bits = |what| {
            let ranges = ranges(value, what, FIELD_MAX)?;
            Ok::<u32, SyntaxError>(ranges.into_iter().flatten().fold(0, |bits, value| bits | 1 << value))
        };
        match name.to_ascii_lowercase().as_str() {
            "channel" | "ch" => self.channels.extend(ranges(value, "channel", u16::MAX)?),
            "rt" => self.terminals |= bits("RT address")?,
            "sa" => self.subaddresses |= bits("subaddress")?,
            "mode" => self.mode_codes |= bits("mode code")?,
            "direction" => {
                self.direction = Some(value.parse().map_err(|_| SyntaxError::expected("receive or transmit", value))?);
            }
            "bus" => self.bus = Some(value.parse().map_err(|_| SyntaxError::expected("bus A or B", value))?),
            "errors" if value.is_empty() => self.errors_only = true,
            "error" | "errors" => self.error_kinds |= some(syntax::errors(value), "a kind of error", value)?,
            "flags" | "flag" if typed::spells(value, "any") => self.flags = ANY_FLAG,
            "flags" | "flag" => self.flags |= some(syntax::flags(value), "a status flag, or any", value)?,
            "word" => self.words.push(data_word(value)?),
            "from" => self.from = Some(value.parse()?),
            "to" => self.to = Some(value.parse()?),
            _ => {
                return Err(SyntaxError::expected(
                    "channel=, rt=, sa=, mode=, direction=, bus=, errors, error=, flags=, word=, from= or to=",
                    name,
                ));
            }
        }
        if let (Some(TimeBound::Elapsed(from)), Some(TimeBound::Elapsed(to))) = (self.from, self.to)
            && to < from
        {
            return Err(SyntaxError("the time range ends before it starts; its end is not a duration".into()));
        }
        Ok(())
    }

    /// Whether it has no condition.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        *self == Self { origin_ns: self.origin_ns, ..Self::default() }
    }

    /// The only addresses whose messages can affect it, if it names any; a card can drop the rest.
    #[must_use]
    pub fn terminals(&self) -> Option<impl Iterator<Item = Destination> + use<>> {
        let bits = Some(self.terminals).filter(|&bits| bits != 0 && self.from.is_none() && self.to.is_none())?;
        Some((0..=FIELD_MAX).filter(move |address| bits >> address & 1 != 0).map(Destination::from_field))
    }

    /// Whether its time range is by the time of day, which no message without a clock is in.
    #[must_use]
    pub fn needs_clock(&self) -> bool {
        [self.from, self.to].iter().flatten().any(|bound| !matches!(bound, TimeBound::Elapsed(_)))
    }

    /// Whether `record` meets every condition. Seconds count from the first record asked about.
    ///
    /// RT to RT passes if either of its commands does. `from` is inside the range and `to` is not;
    /// from a time of day to an earlier one is across midnight.
    #[inline]
    pub fn matches(&mut self, record: &Record<'_>) -> bool {
        let origin_ns = *self.origin_ns.get_or_insert(record.steady_ns());
        let any_command = (self.terminals | self.subaddresses | self.mode_codes) == 0 && self.direction.is_none();
        let mut commands = [record.command(), record.transmit_command()].into_iter().flatten();
        (self.channels.is_empty() || self.channels.iter().any(|range| range.contains(&record.channel)))
            && self.bus.is_none_or(|bus| bus == record.bus)
            && !(self.errors_only && record.errors.is_empty())
            && (self.error_kinds.is_empty() || self.error_kinds.intersects(record.errors))
            && (self.flags.is_empty() || self.flags.intersects(record.flags()))
            && (self.words.is_empty() || self.has_words(record))
            && (any_command || commands.any(|command| self.admits(command)))
            && self.is_in_range(record, origin_ns)
    }

    fn has_words(&self, record: &Record<'_>) -> bool {
        let data = record.parts().map_or(&[][..], |parts| parts.data);
        self.words.iter().all(|&(index, pattern)| data.get(index).is_some_and(|&word| pattern.matches(word)))
    }

    #[inline]
    fn is_in_range(&self, record: &Record<'_>, origin_ns: i64) -> bool {
        let begun = self.from.is_none_or(|from| from.is_reached(record, origin_ns) == Some(true));
        let unfinished = self.to.is_none_or(|to| to.is_reached(record, origin_ns) == Some(false));
        match (self.from, self.to) {
            (Some(TimeBound::TimeOfDay(from)), Some(TimeBound::TimeOfDay(to))) if to < from => begun || unfinished,
            _ => begun && unfinished,
        }
    }

    /// Whether its conditions on terminal, subaddress, mode code and direction let `command` pass.
    #[inline]
    #[must_use]
    #[doc(hidden)]
    pub fn admits(&self, command: Command) -> bool {
        let has = |bits: u32, value: u8| bits >> value & 1 != 0;
        // Subaddresses and mode codes are alternatives, as no command has both.
        let operation = self.subaddresses | self.mode_codes == 0
            || has(self.subaddresses, command.subaddress_field())
            || command.mode_code().is_some_and(|code| has(self.mode_codes, code.get()));
        operation
            && (self.terminals == 0 || has(self.terminals, command.destination().get()))
            && self.direction.is_none_or(|direction| direction == command.direction())
    }
}

/// A list of names that is not empty.
fn some<T: Default + PartialEq>(
    parsed: Result<T, syntax::SyntaxError>,
    what: &str,
    text: &str,
) -> Result<T, SyntaxError> {
    match parsed {
        Ok(names) if names == T::default() => Err(SyntaxError::expected(what, text)),
        parsed => parsed.map_err(|cause| SyntaxError(format!("{text:?}: {cause}"))),
    }
}

fn data_word(text: &str) -> Result<(usize, Pattern), SyntaxError> {
    let parse = |(number, pattern): (&str, &str)| {
        Some((usize::from(number.parse::<WordCount>().ok()?) - 1, pattern.trim().parse().ok()?))
    };
    let parsed = text.split_once(['=', ':']).and_then(parse);
    parsed.ok_or_else(|| SyntaxError::expected("a data word's number from 1 to 32 and its value, as in 3=12XX", text))
}

fn ranges(list: &str, what: &str, max: u16) -> Result<Vec<RangeInclusive<u16>>, SyntaxError> {
    let number = |text: &str| match text.trim() {
        text if text.eq_ignore_ascii_case("broadcast") && what == "RT address" => Some(FIELD_MAX),
        text if what == "mode code" => text.parse::<ModeCode>().ok().map(|code| code.get().into()),
        text => typed::whole(text).filter(|&value| value <= max),
    };
    let range = |item: &str| {
        // The name of a mode code has hyphens too.
        let (first, last) = item.split_once('-').filter(|_| number(item).is_none()).unwrap_or((item, item));
        Some(number(first)?..=number(last)?).filter(|range| !range.is_empty())
    };
    let refusal =
        |item| SyntaxError::expected(&format!("the {what} as a number from 0 to {max}, or a list such as 1,3-5"), item);
    list.split(',').map(|item| range(item).ok_or_else(|| refusal(item))).collect()
}

impl FromStr for Filter {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        let mut filter = Self::default();
        let mut list = None;
        for item in text.split([',', ' ']).filter(|item| !item.is_empty()) {
            let goes_on = !item.contains('=') && !item.eq_ignore_ascii_case("errors");
            let (name, value) = match list {
                Some(name) if goes_on => (name, item),
                _ => item.split_once('=').unwrap_or((item, "")),
            };
            filter.add(name, value)?;
            list =
                Some(name).filter(|name| LISTS.iter().any(|list| name.eq_ignore_ascii_case(list)) && !value.is_empty());
        }
        Ok(filter)
    }
}
