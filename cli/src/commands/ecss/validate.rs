//! `mil1553 ecss validate`.

use std::path::PathBuf;

use ecss::validate::{Error, Outcome, Report, Test, Validator};
use lib1553::{Bus, RtAddress};
use mil1553_transport::links::refuse_overlap;

use super::{load_profile, profile_file, profile_help};
use crate::support::device::{Beside, DeviceArgs};
use crate::support::exit::usage;
use crate::support::results::{self, Case, Finding, Results};

const EXAMPLES: &str = "\
Examples:
  mil1553 ecss validate -d mock:lab --rt 5
  mil1553 ecss validate -d mock:lab --rt 5 --profile deep --junit report.xml
  mil1553 ecss validate -d mock:lab --rt 5 --only 8.6.2 --bus A --long --json";

/// Test a terminal: this sends it blocks, resets its protocols, clears health flags, takes its telemetry and sets its time
///
/// The card is the bus controller, makes the frames of the profile, and holds the terminal to clauses 6 and 8. The
/// blocks are CCSDS idle packets, the time is made up, and the telemetry is thrown away. What cannot be brought about
/// from the bus is skipped, with the reason.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    device: DeviceArgs,
    /// The terminal's address. It has what the profile gives this address, or else its first terminal
    #[arg(long, value_name = "N")]
    rt: RtAddress,
    #[arg(long, value_name = "NAME|FILE", default_value = "flat", help = profile_help())]
    profile: PathBuf,
    /// Run only these clauses and those under them
    #[arg(long, value_name = "CLAUSE", value_delimiter = ',')]
    only: Vec<String>,
    /// Run the tests on this bus only
    #[arg(long, value_name = "A|B")]
    bus: Option<Bus>,
    /// Also run the long test: the wrap of the acquisition count, which takes 256 of the terminal's blocks
    #[arg(long)]
    long: bool,
    /// Print a JSON object for each test on each bus
    #[arg(long)]
    json: bool,
    /// Also write JUnit XML to this file; with -, to standard output in place of the table
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let tests = results::select(Test::all(), &self.only).map_err(|unknown| {
            usage(format!("no test under clause '{unknown}'; the tests are under 6.2, 8.2, 8.3, 8.6 and 8.7"))
        })?;
        refuse_overlap(&[profile_file(&self.profile)], &[self.junit.as_deref()])?;
        let results = Results::new("mil1553 ecss validate", self.json, self.junit.as_deref())?;
        let profile = load_profile(&self.profile)?;
        // It keeps its turn as bus controller to the end.
        let (card, _turn) = self.device.open_controller(Some(&[self.rt]), Beside::Warn)?;
        let mut validator = Validator::new(card, profile, self.rt).map_err(failure)?.long_tests(self.long);
        results.gather(&tests, self.bus, |test, bus, proceed| {
            validator.run_while(test, bus, proceed).map(finding).map_err(failure)
        })
    }
}

impl Case for Test {
    fn paragraph(&self) -> &'static str {
        self.clause()
    }

    fn title(&self) -> &'static str {
        self.title()
    }

    fn is_under(&self, clause: &str) -> bool {
        self.is_under(&clause.to_ascii_lowercase())
    }
}

fn finding(report: Report) -> Finding {
    let outcome = match report.outcome {
        Outcome::Pass => mil1553_validate::Outcome::Pass,
        Outcome::Fail => mil1553_validate::Outcome::Fail,
        Outcome::Skipped => mil1553_validate::Outcome::Skipped,
    };
    Finding { outcome, detail: report.detail, messages: report.messages }
}

/// A card's error goes on as itself, so that a bus that has gone is not taken for a reader that has.
fn failure(error: Error) -> anyhow::Error {
    match error {
        Error::Card(cause) => cause.into(),
        other => other.into(),
    }
}
