//! The results as a table: a line for each test, a column for each bus.

use std::io;

use lib1553::Bus;
use mil1553_validate::Outcome;

use super::{Row, count};
use crate::support::output;

fn line(paragraph: &str, title: &str, results: impl Iterator<Item = String>, note: &str) -> io::Result<()> {
    let results: String = results.map(|result| format!("{result:9}")).collect();
    output::line(format!("{paragraph:13}{title:43}{results}{note}").trim_end())
}

pub fn heading(buses: &[Bus]) -> io::Result<()> {
    line("Paragraph", "Test", buses.iter().map(|bus| format!("Bus {bus}")), "Note")
}

/// Prints one test, given its rows. A failure is too long for the last column, and goes below.
pub fn test(rows: &[Row]) -> io::Result<()> {
    let failed = |row: &&Row| row.report.outcome == Outcome::Fail;
    let results = rows.iter().map(|row| if failed(&row) { "FAIL".into() } else { row.report.outcome.to_string() });
    let mut notes: Vec<_> =
        rows.iter().filter(|row| !failed(row)).filter_map(|row| row.report.detail.clone()).collect();
    notes.dedup();
    line(rows[0].test.paragraph(), rows[0].test.title(), results, &notes.join("; "))?;
    rows.iter().filter(failed).try_for_each(|row| {
        output::line(format_args!("    bus {}, {}", row.bus, row.report.detail.as_deref().unwrap_or_default()))
    })
}

pub fn summary(rows: &[Row]) -> io::Result<()> {
    let [passed, failed, skipped] =
        [Outcome::Pass, Outcome::Fail, Outcome::Skipped].map(|outcome| count(rows, outcome));
    let messages: u64 = rows.iter().map(|row| row.report.messages).sum();
    output::line(format_args!("\n{passed} passed, {failed} failed, {skipped} skipped; {messages} messages"))
}
