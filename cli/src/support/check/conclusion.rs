//! What a check has found in the end, in a form that knows no protocol.

use std::io;

use mil1553_text::printable;
use serde_json::Value;

use crate::support::output::line;

/// What a cell shows that has no value.
pub(super) const NONE: &str = "-";
/// In the table of units, after the address.
const NAME_COLUMN: usize = 1;

pub struct RuleCount {
    pub name: &'static str,
    pub clause: &'static str,
    pub text: &'static str,
    pub violations: u64,
}

pub struct Conclusion {
    pub protocol: &'static str,
    pub profile: Option<String>,
    pub messages: u64,
    /// Every rule of the protocol.
    pub rules: Vec<RuleCount>,
    /// What went wrong besides violations: how often, and its noun.
    pub troubles: Vec<(u64, &'static str)>,
    /// The bus as a whole, by name and value.
    pub facts: Vec<(&'static str, String)>,
    /// The headings, and then a row for each unit.
    pub units: Vec<Vec<String>>,
    /// The HTML of the page's pictures.
    pub pictures: String,
    /// The line of the `summary` event.
    pub json: Value,
}

impl Conclusion {
    pub(super) fn violations(&self) -> u64 {
        self.rules.iter().map(|rule| rule.violations).sum()
    }

    pub(super) fn print(&self) -> io::Result<()> {
        let width = |column: usize| self.units.iter().map(|row| row[column].chars().count()).max().unwrap_or_default();
        for row in &self.units {
            let cell = |(column, text): (usize, &String)| match (column == NAME_COLUMN, width(column)) {
                (true, width) => format!("{:<width$}", printable(text)),
                (false, width) => format!("{text:>width$}"),
            };
            line(row.iter().enumerate().map(cell).collect::<Vec<_>>().join("  "))?;
        }
        line("")?;
        self.facts.iter().try_for_each(|(name, value)| line(format_args!("{name:<12}{value}")))
    }
}

/// A unit has a name only if there is a profile.
pub fn name_cell(name: Option<&str>) -> String {
    name.unwrap_or(NONE).into()
}

/// The fields of two JSON objects.
pub fn merged(mut first: Value, second: Value) -> Value {
    if let (Value::Object(first), Value::Object(second)) = (&mut first, second) {
        first.extend(second);
    }
    first
}
