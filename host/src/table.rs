//! The values of an interface table, for roles that own the table.

use std::sync::Arc;

use lib1553::Transfer;
use lib1553::control::Reply;
use mil1553_icd::{Controller, Icd, Message, Terminals, Values};
use self_cell::self_cell;

use crate::Error;

self_cell!(
    pub(crate) struct TerminalValues {
        owner: Arc<Icd>,
        #[covariant]
        dependent: Terminals,
    }
);

self_cell!(
    pub(crate) struct ControllerValues {
        owner: Arc<Icd>,
        #[covariant]
        dependent: Controller,
    }
);

pub(crate) fn no_table() -> Error {
    Error::invalid("it was not made with an interface table, so it has no parameters")
}

/// What the user should know of a change of parameters.
pub(crate) fn warning_of(reply: &Reply) -> Result<Option<String>, Error> {
    if !reply.is_ok() {
        return Err(Error::invalid(reply.message()));
    }
    Ok(reply.fields().get("warning").and_then(|warning| warning.as_str()).map(String::from))
}

/// The table's values, but for `items`, each of which is `PARAMETER=VALUE` for this message.
fn values_with<'a>(icd: &'a Icd, message: &Message, items: &[String]) -> Result<Values<'a>, Error> {
    let mut values = Values::new(icd);
    let assignments = items.iter().map(|item| icd.assignment(item)).collect::<Result<Vec<_>, _>>()?;
    for assignment in &assignments {
        values.set(assignment);
    }
    match assignments.iter().find(|assignment| !values.carries(message, assignment)) {
        Some(stray) => Err(Error::invalid(format_args!("{stray} is not in {} as it would be sent", message.name()))),
        None => Ok(values),
    }
}

/// The data words of a table's message, with the values of the table and of `items`, each `PARAMETER=VALUE`.
///
/// # Errors
///
/// If the table lacks the message, or a value does not fit or is not in that message.
pub fn words_with(icd: &Icd, name: &str, items: &[String]) -> Result<Vec<u16>, Error> {
    let message = icd.message(name)?;
    Ok(values_with(icd, message, items)?.data(message).to_vec())
}

/// The bus controller's part of that message.
///
/// # Errors
///
/// Those of [`words_with`], or if there are values for data that a terminal sends.
pub fn transfer_with(icd: &Icd, name: &str, items: &[String]) -> Result<Transfer, Error> {
    let message = icd.message(name)?;
    if message.is_from_terminal() && !items.is_empty() {
        return Err(Error::invalid(format_args!(
            "a terminal sends the data of {}, so it takes no values",
            message.name()
        )));
    }
    Ok(values_with(icd, message, items)?.transfer(message))
}
