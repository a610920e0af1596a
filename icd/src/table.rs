//! A table that has been read.

use std::collections::{BTreeSet, HashMap};
use std::io::Read;
use std::ops::Range;

use lib1553::bc::Outcome;
use lib1553::{Command, Destination, Direction, RtAddress, Transfer, rt};
use mil1553_capture::parameters::{Address, Definition, Parameters, Reading, Source};

use crate::error::quoted;
use crate::read::Rows;
use crate::signal::Signal;
use crate::{BitNumbering, Error, Finding, FirstWord, Settings, build, read};

/// One message of a table.
#[derive(Debug, Clone, PartialEq)]
pub struct Message {
    pub(crate) index: usize,
    pub(crate) name: String,
    pub(crate) terminal: Option<String>,
    /// With zeros for data.
    pub(crate) transfer: Transfer,
    pub(crate) rate_hz: Option<f64>,
    pub(crate) content: usize,
}

impl Message {
    /// Its name, which no other message of the table has.
    #[must_use]
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its first command word; in RT to RT, the receive command.
    #[must_use]
    pub fn command(&self) -> Command {
        self.transfer.command()
    }

    /// The second command word of RT to RT.
    #[must_use]
    pub fn transmit_command(&self) -> Option<Command> {
        self.transfer.transmit_command()
    }

    /// How often it is to be sent, unless that is on demand.
    #[must_use]
    pub fn rate_hz(&self) -> Option<f64> {
        self.rate_hz
    }

    /// Whether it has data that a terminal sends.
    #[must_use]
    pub fn is_from_terminal(&self) -> bool {
        self.command().data_words() > 0 && self.transfer.data().is_empty()
    }

    /// For example `RT 9 transmit SA 3`.
    #[must_use]
    pub fn address(&self) -> impl std::fmt::Display + use<> {
        Address::new(self.command(), self.transmit_command())
    }

    /// A schedule's names have no `#`, which begins a comment in a file of commands.
    pub(crate) fn slot_name(&self) -> String {
        Some(self.name.replace('#', "").trim().to_owned()).filter(|name| !name.is_empty()).unwrap_or("_".into())
    }
}

/// The data words of one message, or of all that come from one subaddress.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Content {
    /// The message that lists the parameters.
    pub message: usize,
    /// The command that makes a terminal send them, or that the bus controller sends them with.
    pub sender: Command,
    pub parameters: Range<usize>,
    pub selector: Option<usize>,
    /// The bits of the selector that any parameter waits for, in order.
    pub pages: Vec<u64>,
    /// Of all its messages together.
    pub rate_hz: f64,
}

impl Content {
    pub fn new(message: usize, sender: Command) -> Self {
        Self { message, sender, parameters: 0..0, selector: None, pages: Vec::new(), rate_hz: 0.0 }
    }

    /// `None` for the bus controller.
    pub fn terminal(&self) -> Option<RtAddress> {
        match (self.sender.direction(), self.sender.destination()) {
            (Direction::Transmit, Destination::Terminal(address)) => Some(address),
            _ => None,
        }
    }
}

/// What a table makes of one message. In JSON these are the fields that `--icd` adds.
#[derive(Debug, Clone, Default, serde::Serialize)]
#[non_exhaustive]
pub struct Decoded<'a> {
    /// Its name, unless the table lacks it.
    pub message: Option<&'a str>,
    /// The values in its data.
    pub parameters: Vec<Reading<'a>>,
}

impl std::fmt::Display for Decoded<'_> {
    /// For example ` # demand: angle = 12.5 deg, enable = 1`, to end a line with. It is empty without a name.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.message.map_or(Ok(()), |name| write!(f, " # {name}"))?;
        let separators = [": "].into_iter().chain(std::iter::repeat(", "));
        separators.zip(&self.parameters).try_for_each(|(before, reading)| write!(f, "{before}{}", reading.with_name()))
    }
}

/// An interface table without mistakes.
#[derive(Debug, Clone)]
pub struct Icd {
    pub(crate) messages: Vec<Message>,
    pub(crate) contents: Vec<Content>,
    pub(crate) parameters: Parameters,
    /// For each parameter, its content and its `value`.
    pub(crate) signals: Vec<(usize, Signal)>,
    pub(crate) parameter_names: HashMap<String, usize>,
    rt_to_rt_by_receiver: HashMap<Source, Vec<usize>>,
    pub(crate) notes: Vec<Finding>,
    numbering: (BitNumbering, FirstWord),
}

/// Names that differ only in letter case, or in `#` and the spaces around words, are the same.
pub(crate) fn name_key(name: &str) -> String {
    name.replace('#', "").split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

impl Icd {
    /// Reads CSV, TSV, XLSX, ODS or TOML, whichever the content is.
    ///
    /// # Errors
    ///
    /// [`Error::Mistakes`] with all that is wrong in its rows, or why the file cannot be read at all.
    pub fn read(source: impl Read, settings: &Settings) -> Result<Self, Error> {
        build::table(&read::rows(source, settings)?)
    }

    pub(crate) fn empty(rows: &Rows) -> Self {
        Self {
            messages: Vec::new(),
            contents: Vec::new(),
            parameters: Parameters::default(),
            signals: Vec::new(),
            parameter_names: HashMap::new(),
            rt_to_rt_by_receiver: HashMap::new(),
            notes: rows.notes.clone(),
            numbering: (rows.bit_numbering, rows.first_word),
        }
    }

    /// Tells the decoder of the messages, once each has its parameters.
    pub(crate) fn finish(&mut self) {
        for content in &mut self.contents {
            let pages =
                content.parameters.clone().flat_map(|index| &self.parameters.parameter(index).definition().pages);
            content.pages = pages.copied().collect::<BTreeSet<_>>().into_iter().collect();
        }
        for message in &self.messages {
            let content = &self.contents[message.content];
            let selector = content.selector.map(|index| self.definition(index).field);
            let address = Address::new(message.command(), message.transmit_command());
            if address.transmitter.is_some() {
                self.rt_to_rt_by_receiver.entry(address.first).or_default().push(message.index);
            }
            self.parameters.add_message(&message.name, address, selector, &Vec::from_iter(content.parameters.clone()));
        }
    }

    pub(crate) fn definition(&self, parameter: usize) -> &Definition {
        self.parameters.parameter(parameter).definition()
    }

    /// What was ignored or assumed, which its user should see.
    #[must_use]
    pub fn notes(&self) -> &[Finding] {
        &self.notes
    }

    /// How its numbers were taken, as a sentence.
    #[must_use]
    #[doc(hidden)]
    pub fn numbering(&self) -> String {
        let ((first, last), word) = (self.numbering.0.ends(), self.numbering.1 as u8);
        format!("words count from {word}; bit {first} is the most significant, and bit {last} the least")
    }

    /// Its messages, in the order of the file.
    #[must_use]
    pub fn messages(&self) -> &[Message] {
        &self.messages
    }

    /// The message with this name, in any letter case.
    ///
    /// # Errors
    ///
    /// If there is none.
    pub fn message(&self, name: &str) -> Result<&Message, Error> {
        let key = name_key(name);
        let found = self.messages.iter().find(|message| name_key(&message.name) == key);
        found.ok_or_else(|| Error::Refused(format!("the table has no message {}", quoted(name))))
    }

    /// The addresses of its terminals, in order.
    #[must_use]
    pub fn terminals(&self) -> Vec<RtAddress> {
        let terminals: BTreeSet<_> = self.messages.iter().flat_map(|message| message.transfer.terminals()).collect();
        terminals.into_iter().collect()
    }

    /// The decoder, for recordings and monitors.
    #[must_use]
    pub fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// Names a transfer. The values are those that a terminal sent, or else those in `sent`.
    #[must_use]
    pub fn decode_outcome(&self, outcome: &Outcome, sent: &[u16]) -> Decoded<'_> {
        let data =
            outcome.accepted().map_or(&[][..], |response| if response.data.is_empty() { sent } else { &response.data });
        self.decode(self.parameters.find(outcome.command, outcome.transmit_command), data)
    }

    /// Names what a terminal has received.
    #[must_use]
    pub fn decode_event(&self, rt: RtAddress, event: &rt::Event) -> Decoded<'_> {
        let to = |is_broadcast| if is_broadcast { Destination::Broadcast } else { rt.into() };
        let of = |to, direction, subaddress| Command::data(to, direction, subaddress, lib1553::WordCount::MAX);
        let (command, data) = match event {
            rt::Event::Received(message) => {
                (of(to(message.broadcast), Direction::Receive, message.subaddress), &message.data[..])
            }
            rt::Event::Mode(mode) => (Command::mode(to(mode.broadcast), mode.code), mode.data.as_slice()),
            rt::Event::Transmitted(subaddress) => (of(rt.into(), Direction::Transmit, *subaddress), &[][..]),
            rt::Event::VectorTransmitted => (Command::mode(rt, lib1553::ModeCode::TRANSMIT_VECTOR_WORD), &[][..]),
            _ => return Decoded::default(),
        };
        if matches!(event, rt::Event::Received(message) if message.rt_to_rt) {
            // A terminal is not told who transmitted, so only a table with one such sender can say.
            match self.rt_to_rt_by_receiver.get(&command.into()).map(Vec::as_slice) {
                Some(&[only]) => return self.decode([Some(only), None], data),
                Some(_) => return Decoded::default(),
                None => {}
            }
        }
        self.decode(self.parameters.find(command, None), data)
    }

    fn decode(&self, messages: [Option<usize>; 2], data: &[u16]) -> Decoded<'_> {
        let messages = messages.into_iter().flatten();
        Decoded {
            message: messages.clone().next().map(|index| self.messages[index].name()),
            parameters: messages.flat_map(|index| self.parameters.decode(index, data)).collect(),
        }
    }
}
