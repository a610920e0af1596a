//! Running the tests of a terminal on each bus, and their results as a table, JSON or JUnit XML.

use std::io::{self, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use lib1553::Bus;
use mil1553_validate::Outcome;

use super::exit::{describe, usage};
use super::junit::{Suite, Verdict};
use super::{files, output, progress, stop};

/// Redrawing the progress bar for every batch of messages would take longer than the tests.
const PROGRESS_STEP: u64 = 1_000;
const LEAST_PARAGRAPH_WIDTH: usize = 13;
const COLUMN_GAP: usize = 2;

/// A test of a plan.
pub trait Case {
    fn paragraph(&self) -> &'static str;
    fn title(&self) -> &'static str;
    fn is_under(&self, paragraph: &str) -> bool;
}

/// What came of one test on one bus.
pub struct Finding {
    pub outcome: Outcome,
    pub detail: Option<String>,
    pub messages: u64,
}

/// Is told how many messages a test has sent, and says whether it is to go on.
pub type Proceed<'a> = &'a mut dyn FnMut(u64) -> bool;

struct Row {
    paragraph: &'static str,
    title: &'static str,
    bus: Bus,
    finding: Finding,
    took: Duration,
}

/// The tests under the paragraphs of `--only`, or else all. The error is a paragraph that has none.
pub fn select<'t, 'o, T: Case>(all: &'t [T], only: &'o [String]) -> Result<Vec<&'t T>, &'o str> {
    let wanted: Vec<_> = only.iter().map(|paragraph| paragraph.trim().trim_end_matches('.')).collect();
    if let Some(unknown) = wanted.iter().find(|wanted| !all.iter().any(|test| test.is_under(wanted))) {
        return Err(unknown);
    }
    Ok(all.iter().filter(|test| wanted.is_empty() || wanted.iter().any(|wanted| test.is_under(wanted))).collect())
}

/// Where the results of a run go.
pub struct Results<'a> {
    /// The name of the JUnit suite.
    command: &'static str,
    json: bool,
    has_table: bool,
    junit: Option<&'a Path>,
    rows: Vec<Row>,
}

impl<'a> Results<'a> {
    pub fn new(command: &'static str, json: bool, junit: Option<&'a Path>) -> anyhow::Result<Self> {
        let xml_only = junit.is_some_and(files::is_standard);
        if xml_only && json {
            return Err(usage("--json and --junit - cannot both have standard output"));
        }
        Ok(Self { command, json, has_table: !json && !xml_only, junit, rows: Vec::new() })
    }

    /// Runs each test on `bus`, or else on both. A test that fails is an error at the end.
    pub fn gather<T: Case>(
        mut self,
        tests: &[&T],
        bus: Option<Bus>,
        run: impl FnMut(&T, Bus, Proceed<'_>) -> anyhow::Result<Finding>,
    ) -> anyhow::Result<()> {
        // Opened first, so that a bad path does not cost a whole run.
        let junit = self.junit.map(|path| files::create(path, true)).transpose()?;
        let ran = self.run_tests(tests, if bus.is_some() { bus.as_slice() } else { &Bus::BOTH }, run);
        if let Some(mut file) = junit {
            let text = self.document(ran.as_ref().err());
            file.write_all(text.as_bytes()).context("cannot write the JUnit report")?;
        }
        // A failure counts even if the reader of the output has gone.
        match self.count(Outcome::Fail) {
            0 => ran,
            failed => {
                ran.unwrap_or_else(|error| output::note(describe(&error)));
                bail!("{failed} of {} tests failed", self.rows.len())
            }
        }
    }

    /// Prints each result as it comes, and keeps it.
    fn run_tests<T: Case>(
        &mut self,
        tests: &[&T],
        buses: &[Bus],
        mut run: impl FnMut(&T, Bus, Proceed<'_>) -> anyhow::Result<Finding>,
    ) -> anyhow::Result<()> {
        let bar = progress::bar(None, "messages");
        let table = self.has_table.then(|| Table::for_tests(tests));
        if let Some(table) = &table {
            table.heading(buses)?;
        }
        for &test in tests {
            for &bus in buses {
                bar.set_message(format!("{} on bus {bus}", test.paragraph()));
                let (started, before, mut shown) = (Instant::now(), bar.position(), 0);
                let finding = run(test, bus, &mut |messages| {
                    if messages >= shown + PROGRESS_STEP {
                        shown = messages;
                        bar.set_position(before + messages);
                    }
                    !stop::requested()
                })?;
                bar.set_position(before + finding.messages);
                let row =
                    Row { paragraph: test.paragraph(), title: test.title(), bus, finding, took: started.elapsed() };
                let printed = if self.json { bar.suspend(|| print_json(&row)) } else { Ok(()) };
                self.rows.push(row);
                printed?;
            }
            if let Some(table) = &table {
                bar.suspend(|| table.test(&self.rows[self.rows.len() - buses.len()..]))?;
            }
        }
        drop(bar);
        if self.has_table {
            self.print_summary()?;
        }
        Ok(())
    }

    fn count(&self, outcome: Outcome) -> usize {
        self.rows.iter().filter(|row| row.finding.outcome == outcome).count()
    }

    fn print_summary(&self) -> io::Result<()> {
        let [passed, failed, skipped] =
            [Outcome::Pass, Outcome::Fail, Outcome::Skipped].map(|outcome| self.count(outcome));
        let messages: u64 = self.rows.iter().map(|row| row.finding.messages).sum();
        output::line(format_args!("\n{passed} passed, {failed} failed, {skipped} skipped; {messages} messages"))
    }

    fn document(&self, cut_short: Option<&anyhow::Error>) -> String {
        let mut suite = Suite::default();
        for row in &self.rows {
            let detail = row.finding.detail.as_deref().unwrap_or_default();
            let verdict = match row.finding.outcome {
                Outcome::Pass => Verdict::Pass(detail),
                Outcome::Fail => Verdict::Fail(detail),
                Outcome::Skipped => Verdict::Skipped(detail),
            };
            suite.add(&format!("bus {}", row.bus), &format!("{} {}", row.paragraph, row.title), verdict, row.took);
        }
        suite.document(self.command, cut_short)
    }
}

fn print_json(row: &Row) -> io::Result<()> {
    output::json(&serde_json::json!({
        "paragraph": row.paragraph,
        "title": row.title,
        "bus": row.bus.to_string(),
        "result": row.finding.outcome.to_string(),
        "messages": row.finding.messages,
        "detail": row.finding.detail,
    }))
}

/// A line for each test, a column for each bus.
struct Table {
    paragraph_width: usize,
}

impl Table {
    fn for_tests(tests: &[&impl Case]) -> Self {
        let widths = tests.iter().map(|test| test.paragraph().len() + COLUMN_GAP);
        Self { paragraph_width: widths.fold(LEAST_PARAGRAPH_WIDTH, usize::max) }
    }

    fn line(&self, paragraph: &str, title: &str, results: impl Iterator<Item = String>, note: &str) -> io::Result<()> {
        let results: String = results.map(|result| format!("{result:9}")).collect();
        output::line(format!("{paragraph:width$}{title:43}{results}{note}", width = self.paragraph_width).trim_end())
    }

    fn heading(&self, buses: &[Bus]) -> io::Result<()> {
        self.line("Paragraph", "Test", buses.iter().map(|bus| format!("Bus {bus}")), "Note")
    }

    /// Prints one test, given its rows. A failure is too long for the last column, and goes below.
    fn test(&self, rows: &[Row]) -> io::Result<()> {
        let failed = |row: &&Row| row.finding.outcome == Outcome::Fail;
        let results = rows.iter().map(|row| if failed(&row) { "FAIL".into() } else { row.finding.outcome.to_string() });
        let mut notes: Vec<_> =
            rows.iter().filter(|row| !failed(row)).filter_map(|row| row.finding.detail.clone()).collect();
        notes.dedup();
        self.line(rows[0].paragraph, rows[0].title, results, &notes.join("; "))?;
        rows.iter().filter(failed).try_for_each(|row| {
            output::line(format_args!("    bus {}, {}", row.bus, row.finding.detail.as_deref().unwrap_or_default()))
        })
    }
}
