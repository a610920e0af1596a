//! The command `set`, beside those that a bus controller or a terminal has anyway.

use std::collections::BTreeSet;

use lib1553::control::Reply;

use crate::values::split;
use crate::{Assignment, Error, Values};

/// The command's form and meaning.
pub const SET_SYNTAX: (&str, &str) = ("set PARAMETER=VALUE...", "new values, if it was started with --icd");
pub(super) const SET: &str = "set";
/// Changes nothing, and asks which of the values a program would take.
pub(super) const OFFER: &str = "offer";
/// The fields of the reply: the places of those values, or that one of them does not fit.
pub(super) const TAKEN: &str = "taken";
pub(super) const MISFIT: &str = "misfit";

/// A line for a program that may have a table.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Order<C> {
    /// New values, each as `PARAMETER=VALUE`.
    Set(Vec<String>),
    #[doc(hidden)]
    Offer(Vec<String>),
    /// Any other command.
    Other(C),
}

impl<C> Order<C> {
    /// Leaves every line that is not about values to `other`.
    ///
    /// # Errors
    ///
    /// What is wrong with the line.
    pub fn parse<E: std::fmt::Display>(line: &str, other: impl FnOnce(&str) -> Result<C, E>) -> Result<Self, Error> {
        let (verb, rest) = line.trim().split_once(char::is_whitespace).unwrap_or((line.trim(), ""));
        match verb.to_ascii_lowercase().as_str() {
            SET => items(rest).map(Self::Set),
            OFFER => items(rest).map(Self::Offer),
            _ => other(line).map(Self::Other).map_err(|cause| Error::Refused(cause.to_string())),
        }
    }
}

/// Spaces part the items, except within quotes or brackets. A single item needs no quotes.
fn items(text: &str) -> Result<Vec<String>, Error> {
    let (mut items, mut closing) = (vec![String::new()], None);
    for c in text.trim().chars() {
        let last = items.len() - 1;
        match (c, closing) {
            ('"' | '\'', None) => closing = Some(c),
            ('"' | '\'', Some(quote)) if c == quote => closing = None,
            (_, None) if c.is_whitespace() => items.push(String::new()),
            _ => {
                items[last].push(c);
                closing = match (c, closing) {
                    ('(', None) => Some(')'),
                    (')', Some(')')) => None,
                    _ => closing,
                };
            }
        }
    }
    items.retain(|item| !item.is_empty());
    if items.iter().map(|item| item.matches('=').count()).sum::<usize>() == 1 {
        items = vec![items.join(" ")];
    }
    if items.is_empty() {
        return Err(Error::Refused("PARAMETER=VALUE is missing".into()));
    }
    items.iter().try_for_each(|item| split(item).map(drop))?;
    Ok(items)
}

/// The line that [`items`] takes apart again.
pub(super) fn line<'a>(verb: &str, items: impl Iterator<Item = &'a str>) -> String {
    let quoted = items.map(|item| format!(" \"{}\"", item.replace('"', "\"'\"'\"")));
    verb.to_owned() + &quoted.collect::<String>()
}

/// Whoever sends some of a table's messages.
pub(super) trait Sender<'a> {
    fn values(&mut self) -> &mut Values<'a>;

    /// Whether this program sends the content.
    fn sends(&self, content: usize) -> bool;

    /// Why the parameter cannot be set after all.
    fn obstacle(&self, _assignment: &Assignment) -> Option<String> {
        None
    }

    /// Gives the card the words that the content has now, and returns once they are in effect.
    fn publish(&mut self, content: usize) -> Result<(), lib1553::Error>;

    /// The value, if it is for a message of this program's.
    fn own(&mut self, item: &str) -> Result<Option<Assignment>, Error> {
        let icd = self.values().icd;
        let parameter = icd.parameter_named(split(item)?.0);
        if !parameter.is_some_and(|parameter| self.sends(icd.signals[parameter].0)) {
            return Ok(None);
        }
        let assignment = icd.assignment(item)?;
        self.obstacle(&assignment).map_or(Ok(Some(assignment)), |cause| Err(Error::Refused(cause)))
    }

    /// All the values, if each fits and is for a message of this program's.
    fn all_own(&mut self, items: &[String]) -> Result<Vec<Assignment>, Error> {
        let mut assignments = Vec::new();
        for item in items {
            let own = self.own(item)?;
            assignments.push(own.ok_or_else(|| elsewhere(self.values(), item))?);
        }
        Ok(assignments)
    }

    fn consider(&mut self, items: &[String]) -> Reply {
        match items.iter().map(|item| self.own(item)).collect::<Result<Vec<_>, _>>() {
            Ok(own) => {
                Reply::success("considered").with(TAKEN, Vec::from_iter((0..own.len()).filter(|&at| own[at].is_some())))
            }
            Err(cause) => Reply::failure(cause).with(MISFIT, true),
        }
    }

    /// The values of one message reach the bus together.
    fn set(&mut self, items: &[String]) -> Reply {
        let assignments = match self.all_own(items) {
            Ok(assignments) => assignments,
            Err(cause) => return Reply::failure(cause),
        };
        for assignment in &assignments {
            self.values().set(assignment);
        }
        let contents: BTreeSet<_> = assignments.iter().map(|assignment| assignment.content).collect();
        if let Err(cause) = contents.into_iter().try_for_each(|content| self.publish(content)) {
            return Reply::failure(cause);
        }
        let reply = Reply::success(assignments.iter().map(Assignment::to_string).collect::<Vec<_>>().join("\n"));
        let warnings: Vec<_> = assignments.iter().filter_map(Assignment::warning).collect();
        if warnings.is_empty() { reply } else { reply.with("warning", warnings.join("; ")) }
    }
}

/// Why a program that does not send a parameter cannot set it.
pub(super) fn elsewhere(values: &Values<'_>, item: &str) -> Error {
    let assignment = match values.icd.assignment(item) {
        Ok(assignment) => assignment,
        Err(error) => return error,
    };
    let (name, message) = (&values.icd.definition(assignment.parameter).name, values.message_of(&assignment).name());
    Error::Refused(match values.icd.contents[assignment.content].terminal() {
        Some(rt) => format!("{name} is in {message}, which RT {rt} sends; that takes `mil1553 rt --icd` as RT {rt}"),
        None => {
            format!("{name} is in {message}, which takes `mil1553 bc --icd` with it in the schedule, or `mil1553 send`")
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_as_they_are_typed() {
        assert_eq!(items("a=1  'b c=on time' d=sine(0, 1, 2 s)").unwrap(), ["a=1", "b c=on time", "d=sine(0, 1, 2 s)"]);
        assert_eq!(items("fuel level = 3 kg").unwrap(), ["fuel level = 3 kg"]);
        assert!(items("a=1 b=2 c").is_err() && items("").is_err());
        let awkward = ["a=it's \"x\" (", "b=2"];
        assert_eq!(items(&line("", awkward.into_iter())).unwrap(), awkward);
    }
}
