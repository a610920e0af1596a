//! The words that a table's messages carry now.

use lib1553::{Data, Transfer};

use crate::error::quoted;
use crate::number::Notation;
use crate::signal::{Moment, Signal};
use crate::table::name_key;
use crate::{Error, Icd, Message};

/// A value that fits its parameter. It is for the table that has made it.
#[derive(Debug, Clone, PartialEq)]
pub struct Assignment {
    pub(crate) parameter: usize,
    pub(crate) content: usize,
    signal: Signal,
    text: String,
    warning: Option<String>,
}

impl Assignment {
    /// A remark, if the value fits but will raise an alarm.
    #[must_use]
    pub fn warning(&self) -> Option<&str> {
        self.warning.as_deref()
    }
}

impl std::fmt::Display for Assignment {
    /// With the value as the field holds it, such as `angle = 12.5`.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.text)
    }
}

pub(crate) fn split(text: &str) -> Result<(&str, &str), Error> {
    let refusal = || Error::Refused(format!("{} is not PARAMETER=VALUE", quoted(text)));
    text.split_once('=').map(|(name, value)| (name.trim(), value.trim())).ok_or_else(refusal)
}

impl Icd {
    /// Reads `PARAMETER=VALUE`, where the value is anything that a `value` cell can be.
    ///
    /// # Errors
    ///
    /// If there is no such parameter, or the value does not fit it.
    pub fn assignment(&self, text: &str) -> Result<Assignment, Error> {
        let (name, value) = split(text)?;
        let parameter = self.parameter_named(name);
        let parameter =
            parameter.ok_or_else(|| Error::Refused(format!("the table has no parameter {}", quoted(name))))?;
        let definition = self.definition(parameter);
        let signal = Signal::parse(value, Notation::POINT, definition);
        let signal = signal.map_err(|cause| Error::Refused(format!("{}: {cause}", definition.name)))?;
        Ok(Assignment {
            parameter,
            content: self.signals[parameter].0,
            text: format!("{} = {}", definition.name, signal.written(definition).unwrap_or_default()),
            warning: signal.alarm(definition),
            signal,
        })
    }

    pub(crate) fn parameter_named(&self, name: &str) -> Option<usize> {
        self.parameter_names.get(&name_key(name)).copied()
    }
}

#[derive(Debug, Clone, Copy)]
struct State {
    /// The bits that no parameter sets.
    rest: [u16; Data::CAPACITY],
    words: [u16; Data::CAPACITY],
    /// How often it has been sent.
    count: u64,
    is_changing: bool,
}

/// The value of each parameter, and so the data of each message. It starts with the table's `value` cells.
#[derive(Debug, Clone)]
pub struct Values<'a> {
    pub(crate) icd: &'a Icd,
    signals: Vec<Signal>,
    states: Vec<State>,
}

impl<'a> Values<'a> {
    /// The values of the first transmissions.
    #[must_use]
    pub fn new(icd: &'a Icd) -> Self {
        let empty = State { rest: [0; Data::CAPACITY], words: [0; Data::CAPACITY], count: 0, is_changing: false };
        let signals = icd.signals.iter().map(|&(_, signal)| signal).collect();
        let mut values = Self { icd, signals, states: vec![empty; icd.contents.len()] };
        for content in 0..icd.contents.len() {
            values.render(content);
        }
        values
    }

    /// Changes one parameter, and its message's checksum.
    pub fn set(&mut self, assignment: &Assignment) {
        self.signals[assignment.parameter] = assignment.signal;
        self.render(assignment.content);
    }

    /// The message that lists the parameter.
    #[must_use]
    #[doc(hidden)]
    pub fn message_of(&self, assignment: &Assignment) -> &'a Message {
        &self.icd.messages[self.icd.contents[assignment.content].message]
    }

    /// Whether `message` has the parameter on the page that it is on now.
    #[must_use]
    #[doc(hidden)]
    pub fn carries(&self, message: &Message, assignment: &Assignment) -> bool {
        self.icd.parameters.present(message.index, self.data(message)).any(|index| index == assignment.parameter)
    }

    /// The data words of a message, whoever sends them.
    #[must_use]
    pub fn data(&self, message: &Message) -> &[u16] {
        self.words(message.content)
    }

    /// The bus controller's part of a message.
    #[must_use]
    pub fn transfer(&self, message: &Message) -> Transfer {
        let with_data = Transfer::from_command(message.command(), self.data(message));
        with_data.ok().filter(|_| !message.transfer.data().is_empty()).unwrap_or(message.transfer)
    }

    /// Moves a message's counters and waves on, after it has been sent.
    pub fn advance(&mut self, message: &Message) {
        self.step(message.content);
    }

    pub(crate) fn words(&self, content: usize) -> &[u16] {
        &self.states[content].words[..self.icd.contents[content].sender.data_words()]
    }

    /// False if nothing in it changes.
    pub(crate) fn step(&mut self, content: usize) -> bool {
        let state = &mut self.states[content];
        state.count += 1;
        let is_changing = state.is_changing;
        if is_changing {
            self.render(content);
        }
        is_changing
    }

    /// Takes over words that were given as such, so that a later change of one field leaves the others.
    pub(crate) fn adopt(&mut self, content: usize, words: &[u16]) {
        let state = &mut self.states[content];
        state.rest = std::array::from_fn(|index| words.get(index).copied().unwrap_or_default());
        state.words = state.rest;
        for index in self.icd.parameters.present(self.icd.contents[content].message, &state.rest) {
            let signal = &mut self.signals[index];
            if !signal.is_changing() && !matches!(signal, Signal::Checksum(_)) {
                *signal = Signal::Kept;
            }
        }
    }

    fn render(&mut self, index: usize) {
        let (icd, content, state) = (self.icd, &self.icd.contents[index], &mut self.states[index]);
        // Without a rate, each transmission counts as a second.
        let rate_hz = if content.rate_hz > 0.0 { content.rate_hz } else { 1.0 };
        let moment = Moment { count: state.count, seconds: state.count as f64 / rate_hz };
        state.words = state.rest;
        let data = &mut state.words[..content.sender.data_words()];
        if let Some(selector) = content.selector {
            self.signals[selector].write(icd.definition(selector), &content.pages, moment, data);
        }
        let present = || icd.parameters.present(content.message, data).filter(|&index| Some(index) != content.selector);
        let (checksums, others): (Vec<_>, Vec<_>) =
            present().partition(|&index| matches!(self.signals[index], Signal::Checksum(_)));
        state.is_changing = others.iter().chain(&content.selector).any(|&index| self.signals[index].is_changing());
        for index in others.into_iter().chain(checksums) {
            let definition = icd.definition(index);
            // Where pages take turns, a counter on one of them counts its own turns.
            let takes_turns = content.selector.is_some_and(|selector| self.signals[selector] == Signal::Counter);
            let count = if takes_turns { turns(&definition.pages, &content.pages, moment.count) } else { moment.count };
            self.signals[index].write(definition, &[], Moment { count, ..moment }, data);
        }
    }
}

/// How many of the first `count` transmissions were on one of the `own` pages; all, if there is none.
fn turns(own: &[u64], pages: &[u64], count: u64) -> u64 {
    let Some(&page) = pages.get((count % pages.len().max(1) as u64) as usize).filter(|_| !own.is_empty()) else {
        return count;
    };
    count / pages.len() as u64 * own.len() as u64 + own.partition_point(|&earlier| earlier < page) as u64
}
