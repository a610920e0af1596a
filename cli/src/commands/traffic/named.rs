//! The message that `send` or `receive` makes, which an interface table may name and fill.

use anyhow::ensure;
use lib1553::Transfer;
use mil1553_icd::{Icd, Message, Values};

use crate::support::exit::usage;
use crate::support::output;

pub enum Transfers<'a> {
    Fixed(Transfer),
    /// Its counters and waves move on with each.
    Named(&'a Message, Values<'a>),
}

impl<'a> Transfers<'a> {
    /// The message with this name, or else the one that has the parameters in `set`.
    pub fn named(icd: &'a Icd, name: Option<&str>, set: &[String]) -> anyhow::Result<Self> {
        let assignments = set.iter().map(|item| icd.assignment(item)).collect::<Result<Vec<_>, _>>()?;
        let mut values = Values::new(icd);
        for assignment in &assignments {
            values.set(assignment);
        }
        let message = match (name, assignments.first()) {
            (Some(name), _) => icd.message(name)?,
            (None, Some(first)) => values.message_of(first),
            (None, None) => return Err(usage("give --message NAME")),
        };
        let name = message.name();
        for assignment in &assignments {
            let own = values.message_of(assignment).name();
            ensure!(own == name, "{assignment} is for {own}, not for {name}");
            ensure!(
                !message.is_from_terminal(),
                "a terminal sends the values of {name}; `mil1553 control set` changes them"
            );
            ensure!(
                values.carries(message, assignment),
                "{assignment} is not on this page of {name}; set its selector too"
            );
            if let Some(warning) = assignment.warning() {
                output::warn(warning);
            }
        }
        Ok(Self::Named(message, values))
    }

    pub fn current(&self) -> Transfer {
        match self {
            Self::Fixed(transfer) => *transfer,
            Self::Named(message, values) => values.transfer(message),
        }
    }

    /// The current one; the next call gives the one after it.
    pub fn take(&mut self) -> Transfer {
        let transfer = self.current();
        if let Self::Named(message, values) = self {
            values.advance(message);
        }
        transfer
    }
}
