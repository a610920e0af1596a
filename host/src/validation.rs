//! The RT validation plan, as one call.

use lib1553::{Bus, RtAddress};
use mil1553_validate::{self as plan, Report, Terminal, Test, Validator};

use crate::interruption::Interruption;
use crate::{Error, Kind, Port};

/// What is tested.
pub enum Subject {
    /// Our own terminal, on a bus where the tester can put any word anywhere.
    Own(RtAddress),
    /// This terminal, with this card as the bus controller.
    Through(Port, Terminal),
}

/// The result of one test on one bus.
#[derive(Debug, Clone)]
pub struct Verdict {
    /// The test.
    pub test: &'static Test,
    /// The plan's primary bus.
    pub bus: Bus,
    /// How it ended.
    pub report: Report,
}

impl From<plan::Error> for Error {
    fn from(error: plan::Error) -> Self {
        match error {
            plan::Error::Device(error) => error.into(),
            plan::Error::Interrupted => Self::interrupted(),
            error => Self::new(Kind::NoResponse, error),
        }
    }
}

/// Runs the tests under the paragraphs `only`, or else all, on each of `buses`.
///
/// # Errors
///
/// If a paragraph has no test, the terminal is silent, or the card fails. A test that fails is no error.
pub fn validate(subject: Subject, only: &[String], buses: &[Bus], seed: u64) -> Result<Vec<Verdict>, Error> {
    let only: Vec<_> = only.iter().map(|paragraph| paragraph.trim().trim_end_matches('.')).collect();
    if let Some(unknown) = only.iter().find(|paragraph| !Test::all().iter().any(|test| test.is_under(paragraph))) {
        return Err(Error::invalid(format_args!(
            "no test under paragraph {unknown:?}; they are under 5.2.1 and 5.2.2"
        )));
    }
    // It keeps its turn as bus controller to the end.
    let (validator, _turn) = match subject {
        Subject::Own(address) => (Validator::own_terminal(address)?, None),
        Subject::Through(port, terminal) => {
            let (device, _, turn) = port.open_controller(Some(&[terminal.address]))?;
            (Validator::with_card(device, terminal)?, turn)
        }
    };
    let mut validator = validator.seed(seed);
    let mut interruption = Interruption::default();
    let mut verdicts = Vec::new();
    let is_wanted = |test: &&Test| only.is_empty() || only.iter().any(|paragraph| test.is_under(paragraph));
    for test in Test::all().iter().filter(is_wanted) {
        for &bus in buses {
            let report = validator.run_while(test, bus, |_| interruption.check().is_ok())?;
            verdicts.push(Verdict { test, bus, report });
        }
    }
    Ok(verdicts)
}
