//! `validate`: the protocol tests of the RT validation plan.

mod terminal;

use std::path::PathBuf;

use lib1553::bc::Turn;
use lib1553::{Bus, RtAddress};
use mil1553_validate::{Test, Validator};

use crate::support::device::{Beside, OptionalDeviceArgs};
use crate::support::exit::usage;
use crate::support::parse;
use crate::support::results::{self, Case, Finding, Results};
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

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        let Self::Validate(args) = self;
        let tests = results::select(Test::all(), &args.only).map_err(|unknown| {
            usage(format!("no test under paragraph '{unknown}'; the tests are under 5.2.1 and 5.2.2"))
        })?;
        let results = Results::new("mil1553 validate", args.json, args.junit.as_deref())?;
        let (validator, _turn) = args.validator()?;
        let mut validator = validator.seed(args.seed);
        results.gather(&tests, args.bus, |test, bus, proceed| {
            let report = validator.run_while(test, bus, proceed)?;
            Ok(Finding { outcome: report.outcome, detail: report.detail, messages: report.messages })
        })
    }
}

impl Args {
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
}

impl Case for Test {
    fn paragraph(&self) -> &'static str {
        self.paragraph()
    }

    fn title(&self) -> &'static str {
        self.title()
    }

    fn is_under(&self, paragraph: &str) -> bool {
        self.is_under(paragraph)
    }
}
