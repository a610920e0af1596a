//! `validate`: the protocol tests of the RT validation plan.

mod junit;
mod table;
mod terminal;

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use lib1553::bc::Turn;
use lib1553::{Bus, RtAddress};
use mil1553_validate::{Outcome, Report, Test, Validator};

use crate::support::device::{Beside, OptionalDeviceArgs};
use crate::support::exit::{describe, usage};
use crate::support::parse;
use crate::support::{files, output, progress, stop};
use terminal::TerminalArgs;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run the protocol tests of the RT validation plan (MIL-HDBK-1553A section 100, 5.2)
    ///
    /// Without -d, tests our own terminal on a virtual bus. With -d, that card is the bus
    /// controller and tests the terminal at --rt, which has to be alone on the bus; a test whose
    /// stimulus the card cannot make is skipped. These are not the electrical or noise tests.
    #[command(after_help = EXAMPLES)]
    Validate(Args),
}

const EXAMPLES: &str = "\
Examples:
  mil1553 validate
  mil1553 validate --only 5.2.1.3 --bus B --json
  mil1553 validate -d mock:lab --rt 5 --junit report.xml";

const OWN_ADDRESS: RtAddress = RtAddress::of::<5>();
/// Redrawing the progress bar for every batch of messages would take longer than the tests.
const PROGRESS_STEP: u64 = 1_000;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    device: OptionalDeviceArgs,
    /// The terminal's address [default without -d: 5]
    #[arg(long, value_name = "N")]
    rt: Option<RtAddress>,
    /// Run only these paragraphs and those under them
    #[arg(long, value_name = "PARAGRAPH", value_delimiter = ',')]
    only: Vec<String>,
    /// Run the tests on this bus only
    #[arg(long, value_name = "A|B")]
    bus: Option<Bus>,
    /// Seed of the random data words and gaps
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = parse::whole)]
    seed: u64,
    /// Print a JSON object for each test on each bus
    #[arg(long)]
    json: bool,
    /// Also write JUnit XML to this file; with -, to standard output in place of the table
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    #[command(flatten)]
    terminal: TerminalArgs,
}

/// One test on one bus.
struct Row {
    test: &'static Test,
    bus: Bus,
    report: Report,
    took: Duration,
}

fn count(rows: &[Row], outcome: Outcome) -> usize {
    rows.iter().filter(|row| row.report.outcome == outcome).count()
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        let Self::Validate(args) = self;
        let tests = args.tests()?;
        let xml_only = args.junit.as_deref().is_some_and(files::is_standard);
        if xml_only && args.json {
            return Err(usage("--json and --junit - cannot both have standard output"));
        }
        let (validator, _turn) = args.validator()?;
        let mut validator = validator.seed(args.seed);
        // Opened first, so that a bad path does not cost a whole run.
        let junit = args.junit.as_deref().map(|path| files::create(path, true)).transpose()?;
        let mut rows = Vec::new();
        let ran = args.run_tests(&mut validator, &tests, !args.json && !xml_only, &mut rows);
        if let Some(mut file) = junit {
            let text = junit::document(&rows, ran.as_ref().err());
            file.write_all(text.as_bytes()).context("cannot write the JUnit report")?;
        }
        // A failure counts even if the reader of the output has gone.
        match count(&rows, Outcome::Fail) {
            0 => ran,
            failed => {
                ran.unwrap_or_else(|error| output::note(describe(&error)));
                bail!("{failed} of {} tests failed", rows.len())
            }
        }
    }
}

impl Args {
    fn tests(&self) -> anyhow::Result<Vec<&'static Test>> {
        let wanted: Vec<_> = self.only.iter().map(|paragraph| paragraph.trim().trim_end_matches('.')).collect();
        if let Some(unknown) = wanted.iter().find(|wanted| !Test::all().iter().any(|test| test.is_under(wanted))) {
            return Err(usage(format!("no test under paragraph '{unknown}'; the tests are under 5.2.1 and 5.2.2")));
        }
        Ok(Test::all().iter().filter(|test| wanted.is_empty() || wanted.iter().any(|w| test.is_under(w))).collect())
    }

    /// Through a card, it keeps its turn as bus controller to the end.
    fn validator(&self) -> anyhow::Result<(Validator, Option<Turn>)> {
        match (self.device.given(), self.rt) {
            (Some(device), Some(address)) => {
                let terminal = self.terminal.describe(address)?;
                let (card, turn) = device.open_controller(Some(&[address]), Beside::Warn)?;
                Ok((Validator::with_card(card, terminal)?, Some(turn)))
            }
            (Some(device), None) if self.device.is_typed() || self.terminal.is_given() => {
                Err(usage(format!("testing through {} needs the terminal's address, --rt", device.name())))
            }
            (None, _) if self.terminal.is_given() => Err(usage("describing the terminal needs -d; our own is known")),
            // A device that is only in the environment is no request to test through it.
            (_, address) => Ok((Validator::own_terminal(address.unwrap_or(OWN_ADDRESS))?, None)),
        }
    }

    /// Prints each result as it comes, and keeps it in `rows`.
    fn run_tests(
        &self,
        validator: &mut Validator,
        tests: &[&'static Test],
        table: bool,
        rows: &mut Vec<Row>,
    ) -> anyhow::Result<()> {
        let buses = if self.bus.is_some() { self.bus.as_slice() } else { &Bus::BOTH };
        let bar = progress::bar(None, "messages");
        if table {
            table::heading(buses)?;
        }
        for &test in tests {
            for &bus in buses {
                bar.set_message(format!("{} on bus {bus}", test.paragraph()));
                let (started, before, mut shown) = (Instant::now(), bar.position(), 0);
                let report = validator.run_while(test, bus, |messages| {
                    if messages >= shown + PROGRESS_STEP {
                        shown = messages;
                        bar.set_position(before + messages);
                    }
                    !stop::requested()
                })?;
                bar.set_position(before + report.messages);
                let row = Row { test, bus, report, took: started.elapsed() };
                let printed = if self.json { bar.suspend(|| print_json(&row)) } else { Ok(()) };
                rows.push(row);
                printed?;
            }
            if table {
                bar.suspend(|| table::test(&rows[rows.len() - buses.len()..]))?;
            }
        }
        drop(bar);
        if table {
            table::summary(rows)?;
        }
        Ok(())
    }
}

fn print_json(row: &Row) -> io::Result<()> {
    output::json(&serde_json::json!({
        "paragraph": row.test.paragraph(),
        "title": row.test.title(),
        "bus": row.bus.to_string(),
        "result": row.report.outcome.to_string(),
        "messages": row.report.messages,
        "detail": row.report.detail,
    }))
}
