//! Testing what is assumed of the chip, with nothing but a card's registers and RAM.
//!
//! The checks drive the chips directly, because the roles are built to hide what they look for.

mod chip;
mod controller;
mod lists;
mod monitor;
mod report;
mod rig;
mod terminal;
mod timing;

use mil1553_driver::Variant;

pub use self::report::{Finding, Report, Verdict};
use self::rig::Rig;
use crate::{Device, Error};

/// Why a check ends without having found the assumption to hold.
#[derive(Debug)]
enum Stop {
    Differs(Variant, Option<String>),
    /// The chip does what no variant does.
    Unexpected(String),
    Untested(&'static str),
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

type Checked<T = ()> = Result<T, Stop>;

/// The assumption holds unless `differs`.
fn holds_unless(differs: bool, variant: Variant) -> Checked {
    if differs { Err(Stop::Differs(variant, None)) } else { Ok(()) }
}

/// Tells the assumed value from that of `variant`, and both from any other.
fn either(what: &str, value: u16, assumed: u16, other: u16, variant: Variant) -> Checked {
    if value != other {
        expect(what, value, assumed)?;
    }
    holds_unless(value == other, variant)
}

fn expect(what: &str, value: u16, assumed: u16) -> Checked {
    if value == assumed { Ok(()) } else { Err(Stop::Unexpected(format!("{what} is {value:04X}, not {assumed:04X}"))) }
}

/// An assumption's name, the variants that contradict it, and its check.
type Check = (&'static str, &'static [Variant], fn(&mut Rig) -> Checked);

const WRONG_CLOCK: &str = "this core must not transmit until its description is known to have the right clock";

fn needs_damaged_words(_: &mut Rig) -> Checked {
    Err(Stop::Untested("no card can send a damaged word"))
}

/// Tests the chip of `device`. It transmits, and `partner` has to be on the same bus.
///
/// It listens first, and sends nothing if the bus has traffic. It broadcasts only if no terminal answers.
///
/// # Errors
///
/// If the bus has traffic, the partner does not answer, or a card cannot be reached.
pub fn run(device: Device, partner: Option<Device>) -> Result<Report, Error> {
    let mut rig = Rig::new(device, partner)?;
    let mut findings = Vec::new();
    for check in [lists::CHECKS, timing::CHECKS].into_iter().flatten() {
        findings.push(finding(check, check.2(&mut rig))?);
    }
    let may_transmit = !rig.has_wrong_clock();
    if may_transmit {
        rig.join_bus()?;
    }
    for check in [controller::CHECKS, terminal::CHECKS, monitor::CHECKS].into_iter().flatten() {
        let result = if may_transmit { check.2(&mut rig) } else { Err(Stop::Untested(WRONG_CLOCK)) };
        findings.push(finding(check, result)?);
    }
    rig.silence()?;
    Ok(Report::new(findings, rig.measured, rig.subject.device.info().behaviour))
}

/// Only a card that cannot be reached ends the probe.
fn finding(&(assumption, rivals, _): &Check, result: Checked) -> Result<Finding, Error> {
    let (verdict, variant, detail) = match result {
        Ok(()) => (Verdict::Holds, None, None),
        Err(Stop::Differs(variant, detail)) => (Verdict::Differs, Some(variant), detail),
        Err(Stop::Untested(reason)) => (Verdict::Untested, None, Some(reason.into())),
        Err(Stop::Unexpected(what)) => (Verdict::Differs, None, Some(what)),
        Err(Stop::Failed(error @ Error::Driver(_))) => return Err(error),
        Err(Stop::Failed(error)) => (Verdict::Differs, None, Some(error.to_string())),
    };
    Ok(Finding { assumption, verdict, variant, detail, rivals })
}
