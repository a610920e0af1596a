//! Writing a table as TOML.

use std::fmt::{self, Display, Write};

use lib1553::{Command, Direction};
use mil1553_capture::parameters::{Definition, Encoding, WORD_BITS};

use crate::number::written;
use crate::read::VERSION;
use crate::signal::Signal;
use crate::{Icd, Message};

/// A TOML string. No text of a table has a control character.
pub(crate) fn string(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

/// The keys that tables and schedules have for a message's address.
pub(crate) fn address_keys(command: Command, transmit_command: Option<Command>) -> Vec<(&'static str, u8)> {
    let mut keys = vec![("rt", command.destination().get())];
    keys.extend(Some(("sa", command.subaddress_field())).filter(|&(_, field)| field != 0));
    keys.extend(command.mode_code().map(|code| ("mode", code.get())));
    if let Some(transmit) = transmit_command {
        keys.extend([("from_rt", transmit.destination().get()), ("from_sa", transmit.subaddress_field())]);
    }
    keys.extend(command.subaddress().map(|_| ("words", command.data_words() as u8)));
    keys
}

fn key(out: &mut String, key: &str, value: Option<impl Display>) -> fmt::Result {
    value.map_or(Ok(()), |value| writeln!(out, "{key} = {value}"))
}

impl Icd {
    /// The table in its versioned form, in which words count from 1 and bit 15 is the most significant.
    #[must_use]
    pub fn to_toml(&self) -> String {
        let mut out = format!(
            "# An interface table. Words count from 1, and bit 15 is the first on the bus.\nversion = {VERSION}\n"
        );
        // Writing to memory cannot fail.
        let _ = self.messages.iter().try_for_each(|message| self.write_message(&mut out, message));
        out
    }

    fn write_message(&self, out: &mut String, message: &Message) -> fmt::Result {
        writeln!(out, "\n[[message]]\nname = {}", string(&message.name))?;
        key(out, "terminal", message.terminal.as_deref().map(string))?;
        let command = message.command();
        for (name, number) in address_keys(command, message.transmit_command()) {
            key(out, name, Some(number))?;
        }
        let direction = if command.direction() == Direction::Receive { "receive" } else { "transmit" };
        key(out, "direction", command.subaddress().map(|_| string(direction)))?;
        key(out, "rate_hz", message.rate_hz.map(written))?;
        let content = &self.contents[message.content];
        let selector = content.selector.map(|index| self.definition(index));
        if content.message != message.index {
            // Another message of the same data lists the parameters.
            return Ok(());
        }
        let mut own = content.parameters.clone();
        own.try_for_each(|index| write_parameter(out, self.definition(index), self.signals[index].1, selector))
    }
}

fn write_parameter(
    out: &mut String,
    parameter: &Definition,
    signal: Signal,
    selector: Option<&Definition>,
) -> fmt::Result {
    let Definition { name, unit, field, calibration, min, max, states, pages, .. } = parameter;
    writeln!(out, "\n[[message.parameter]]\nname = {}\nword = {}", string(name), field.word + 1)?;
    key(out, "msb", (field.skipped > 0).then(|| WORD_BITS - 1 - field.skipped))?;
    key(out, "bits", Some(field.bits))?;
    key(out, "word_order", field.low_word_first.then(|| string("low_first")))?;
    let kind = match field.encoding {
        Encoding::Unsigned if states.is_empty() => "unsigned",
        Encoding::Unsigned => "enum",
        Encoding::Signed => "signed",
        Encoding::Float => "float",
        Encoding::Float1750 => "float1750",
        Encoding::Bcd => "bcd",
        Encoding::Text => "text",
    };
    key(out, "type", Some(string(kind)))?;
    key(out, "scale", calibration.map(|(scale, _)| scale).filter(|&scale| scale != 1.0).map(written))?;
    key(out, "offset", calibration.map(|(_, offset)| offset).filter(|&offset| offset != 0.0).map(written))?;
    key(out, "unit", unit.as_deref().map(string))?;
    key(out, "min", min.map(written))?;
    key(out, "max", max.map(written))?;
    let states: Vec<_> = states.iter().map(|(number, name)| format!("{number} = {}", string(name))).collect();
    key(out, "states", (!states.is_empty()).then(|| format!("{{ {} }}", states.join(", "))))?;
    if let Some(selector) = selector.filter(|_| !pages.is_empty()) {
        let page = |&raw: &u64| {
            let name = selector.states.get(&raw).filter(|name| !name.contains([',', ';', '|']));
            let is_unique = |name: &&String| selector.states.values().filter(|other| other == name).count() == 1;
            name.filter(is_unique).cloned().unwrap_or_else(|| selector.value_of(raw).to_string())
        };
        let values: Vec<_> = pages.iter().map(page).collect();
        key(out, "when", Some(string(&format!("{}={}", selector.name, values.join(", ")))))?;
    }
    key(out, "value", signal.written(parameter).as_deref().map(string))
}
