//! From rows to a table that has no mistakes.

mod cells;
mod doubts;
mod fields;
mod groups;
mod heading;
mod parameter;
mod position;

use std::collections::HashMap;

use lib1553::{Data, Direction, Transfer};
use mil1553_capture::parameters::{Address, Source};

use self::groups::Group;
use self::parameter::Draft;
use crate::read::{Column, Row, Rows};
use crate::table::{Content, name_key};
use crate::{Error, Finding, Icd, Message};

struct Builder<'a> {
    rows: &'a Rows,
    icd: Icd,
    mistakes: Vec<Finding>,
    /// The row of each message and of each parameter.
    message_rows: Vec<&'a Row>,
    parameter_rows: Vec<&'a Row>,
    by_address: HashMap<Address, usize>,
    /// The first message that each subaddress or mode code transmits.
    by_transmitter: HashMap<Source, usize>,
}

pub fn table(rows: &Rows) -> Result<Icd, Error> {
    let mut builder = Builder {
        rows,
        icd: Icd::empty(rows),
        mistakes: Vec::new(),
        message_rows: Vec::new(),
        parameter_rows: Vec::new(),
        by_address: HashMap::new(),
        by_transmitter: HashMap::new(),
    };
    for group in groups::of(rows, &mut builder.mistakes) {
        if let Err(mistake) = builder.add(group) {
            builder.mistakes.push(mistake);
        }
    }
    let Builder { mut icd, mistakes, .. } = builder;
    if !mistakes.is_empty() {
        return Err(Error::Mistakes(mistakes));
    }
    if icd.messages.is_empty() {
        return Err(Error::unreadable("the table has no messages"));
    }
    icd.finish();
    Ok(icd)
}

impl<'a> Builder<'a> {
    fn add(&mut self, group: Group<'a>) -> Result<(), Finding> {
        let Group { row, heading: Some(heading), mut parameters } = group else { return Ok(()) };
        let reach = parameters.iter().map(|draft| draft.reach().min(Data::CAPACITY) as u32).max();
        let transfer = heading.transfer(heading.words.or(reach));
        let transfer = transfer.map_err(|(column, cause)| self.rows.finding(row, column, cause))?;
        let address = Address::new(transfer.command(), transfer.transmit_command());
        let name = match &heading.name {
            Some(name) => name.clone(),
            None if self.rows.has(Column::Message) || !self.rows.is_sheet => {
                return Err(self.rows.finding(row, Column::Message, "the message has no name"));
            }
            None => address.to_string(),
        };
        if let Some(above) = self.icd.messages.last() {
            self.icd.notes.extend(doubts::of_message(self.rows, row, &heading, &name, &transfer, above));
        }

        parameters.retain(|draft| !draft.is_filler());
        self.icd.notes.extend(doubts::of_parameters(self.rows, &parameters));
        let selector = fields::selector(self.rows, &mut parameters, &mut self.mistakes);
        fields::check(self.rows, &parameters, transfer.command().data_words(), &mut self.mistakes);
        if let Some(&other) = self.by_address.get(&address) {
            let cause = format!("duplicate address: {name} is {address}, as {} is", self.describe(other));
            return Err(self.rows.finding(row, Column::Sa, cause));
        }
        let index = self.icd.messages.len();
        let content = self.content_of(row, &transfer, !parameters.is_empty())?;
        let first = self.parameter_rows.len();
        for draft in parameters {
            self.add_parameter(draft, content);
        }
        let own = &mut self.icd.contents[content];
        if self.parameter_rows.len() > first {
            own.message = index;
            own.parameters = first..self.parameter_rows.len();
            own.selector = selector.map(|selector| first + selector);
        }
        let rate_hz = heading.rate_hz.filter(|&hz| hz > 0.0);
        own.rate_hz += rate_hz.unwrap_or_default();
        self.by_address.insert(address, index);
        self.message_rows.push(row);
        self.icd.messages.push(Message { index, name, terminal: heading.terminal, transfer, rate_hz, content });
        Ok(())
    }

    fn describe(&self, message: usize) -> String {
        format!("{} ({})", self.icd.messages[message].name, self.message_rows[message].place)
    }

    /// A terminal has one buffer for a subaddress, so all messages from there carry the same words.
    fn content_of(&mut self, row: &Row, transfer: &Transfer, has_parameters: bool) -> Result<usize, Finding> {
        let (index, sender) = (self.icd.messages.len(), transfer.transmit_command().unwrap_or(transfer.command()));
        let first = match sender.direction() {
            Direction::Transmit => *self.by_transmitter.entry(sender.into()).or_insert(index),
            Direction::Receive => index,
        };
        let Some(content) = self.icd.messages.get(first).map(|first| first.content) else {
            self.icd.contents.push(Content::new(index, sender));
            return Ok(self.icd.contents.len() - 1);
        };
        let shared = &self.icd.contents[content];
        let (column, rule) = if shared.sender.data_words() != sender.data_words() {
            (Column::Words, "both need the same number of words")
        } else if has_parameters && !shared.parameters.is_empty() {
            (Column::Parameter, "only one of them can have the parameters")
        } else {
            return Ok(content);
        };
        let (source, other) = (Source::from(sender), self.describe(shared.message));
        Err(self.rows.finding(row, column, format_args!("{source} also sends {other}, with the same data, so {rule}")))
    }

    fn add_parameter(&mut self, draft: Draft<'a>, content: usize) {
        self.icd.notes.extend(draft.notes(self.rows));
        let index = self.parameter_rows.len();
        let first = *self.icd.parameter_names.entry(name_key(&draft.definition.name)).or_insert(index);
        if let Some(earlier) = self.parameter_rows.get(first) {
            let cause =
                format!("duplicate name: {} is the parameter of {} already", draft.definition.name, earlier.place);
            self.mistakes.push(self.rows.finding(draft.row, Column::Parameter, cause));
        }
        self.parameter_rows.push(draft.row);
        self.icd.signals.push((content, draft.signal));
        self.icd.parameters.add_parameter(draft.definition);
    }
}
