//! Named bit fields of messages, and their engineering values.
//!
//! ```
//! use lib1553::Bus;
//! use mil1553_capture::{Record, parameters::Parameters};
//!
//! let parameters: Parameters = r#"
//!     [[parameter]]
//!     name = "pitch"
//!     rt = 5
//!     sa = 1
//!     direction = "transmit"
//!     word = 1
//!     type = "signed"
//!     scale = 0.01
//!     unit = "deg"
//! "#.parse()?;
//! let record = Record::new(0, Bus::A, &[0x2C21, 0x2800, 0xFF06]);
//! assert_eq!(parameters.readings(&record).next().unwrap().to_string(), "-2.5 deg");
//! # Ok::<(), mil1553_capture::SyntaxError>(())
//! ```

mod checksum;
mod coverage;
mod field;
mod file;
mod layout;
mod parameter;
mod value;

use std::collections::HashMap;
use std::str::FromStr;

use lib1553::Command;

pub use self::coverage::Coverage;
use self::layout::Layout;
pub use self::parameter::Parameter;
pub use self::value::{Alarm, Reading, Text, Value};
#[doc(hidden)]
pub use self::{
    checksum::Checksum,
    field::{Encoding, Field, WORD_BITS},
    layout::{Address, Source},
    parameter::Definition,
};
use crate::{Record, SyntaxError};

/// The parameters of one file, which is parsed from TOML with [`str::parse`], or those of an interface table.
///
/// The time that a message takes to decode does not depend on how many others there are.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Parameters {
    all: Vec<Parameter>,
    layouts: Vec<Layout>,
    by_address: HashMap<Address, usize>,
}

impl Parameters {
    /// Every parameter, in the order of the file.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Parameter> {
        self.all.iter()
    }

    /// The values in a message. One with an error has none, and a short one lacks those past its end.
    pub fn readings<'a, 'r>(&'a self, record: &Record<'r>) -> impl Iterator<Item = Reading<'a>> + use<'a, 'r> {
        let parts = if record.errors.is_empty() { record.parts() } else { None };
        let (data, channel) = (parts.map_or(&[][..], |parts| parts.data), record.channel);
        let messages = parts.map_or([None; 2], |parts| self.find(parts.command, parts.transmit_command));
        (messages.into_iter().flatten())
            .flat_map(move |message| self.decode(message, data))
            .filter(move |reading| reading.parameter.0.channel.is_none_or(|wanted| wanted == channel))
    }

    /// The name that an interface table has for a message, whether or not that has an error.
    #[must_use]
    pub fn message_name(&self, record: &Record<'_>) -> Option<&str> {
        let message = self.find(record.command()?, record.transmit_command()).into_iter().flatten().next()?;
        self.layouts[message].name.as_deref()
    }

    /// Whether they are those of an interface table, whose messages have names.
    #[must_use]
    #[doc(hidden)]
    pub fn has_message_names(&self) -> bool {
        self.layouts.first().is_some_and(|layout| layout.name.is_some())
    }
}

/// For interface tables. Parameters and messages are known by the order in which they were added.
#[doc(hidden)]
impl Parameters {
    pub fn add_parameter(&mut self, definition: Definition) -> usize {
        self.all.push(Parameter(definition));
        self.all.len() - 1
    }

    pub fn add_message(&mut self, name: &str, address: Address, selector: Option<Field>, parameters: &[usize]) {
        let mut layout = Layout::new(Some(name.into()), address, selector);
        for &index in parameters {
            let pages = &self.all[index].0.pages;
            layout.always.extend(pages.is_empty().then_some(index));
            pages.iter().for_each(|&page| layout.pages.entry(page).or_default().push(index));
        }
        self.by_address.insert(address, self.layouts.len());
        self.layouts.push(layout);
    }

    #[must_use]
    pub fn parameter(&self, index: usize) -> &Parameter {
        &self.all[index]
    }

    /// The message of these commands. RT to RT that is not there as such is the messages of its two commands.
    #[inline]
    #[must_use]
    pub fn find(&self, command: Command, transmit_command: Option<Command>) -> [Option<usize>; 2] {
        let at = |address| self.by_address.get(&address).copied();
        match (at(Address::new(command, transmit_command)), transmit_command) {
            (None, Some(transmit)) => [command, transmit].map(|one| at(Address::new(one, None))),
            (found, _) => [found, None],
        }
    }

    /// The parameters that `data` has as this message.
    pub fn present<'a>(&'a self, message: usize, data: &[u16]) -> impl Iterator<Item = usize> + use<'a> {
        self.layouts[message].present(data)
    }

    #[inline]
    pub fn decode<'a, 'd>(
        &'a self,
        message: usize,
        data: &'d [u16],
    ) -> impl Iterator<Item = Reading<'a>> + use<'a, 'd> {
        self.present(message, data).filter_map(move |index| self.all[index].read(index, data))
    }
}

impl FromStr for Parameters {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        file::parse(text).map_err(SyntaxError)
    }
}
