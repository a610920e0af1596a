//! `mil1553 send` and `mil1553 receive`

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{bail, ensure};
use lib1553::bc::{Failure, Outcome, SharedController, Transaction, TransferError};
use lib1553::syntax::{Request, Spelling};
use lib1553::{ModeCode, RtAddress, Subaddress, Transfer, WordCount};
use mil1553_icd::{Decoded, Icd, Values};

use super::batch::{self, Verdict};
use super::message::{AttemptArgs, ExpectArgs, Message};
use super::named::Transfers;
use crate::support::device::DeviceArgs;
use crate::support::exit::usage;
use crate::support::icd::{IcdArgs, SetArgs};
use crate::support::{output, parse, stop};

/// Repeats that go to the card together.
const AT_ONCE: u64 = 128;

const SEND_EXAMPLES: &str = "\
Examples:
  mil1553 send -d mock:lab --rt 5 --sa 1 1111 2222
  mil1553 send -d mock:lab --rt broadcast --sa 1 CAFE
  mil1553 send -d mock:lab --rt 5 --mode synchronize-with-data 0040
  mil1553 send -d mock:lab --rt 5 --mode transmit-status
  mil1553 send -d mock:lab --rt 6 --sa 1 --from-rt 5 --from-sa 2 --words 4
  mil1553 send -d mock:lab --rt 5 --sa 1 --retries 1 --retry-bus other 1111
  mil1553 send -d mock:lab --rt 5 --sa 1 --count 100 --interval 20ms +1000 -1000
  mil1553 send -d mock:lab --command 2C02
  mil1553 send -d mock:lab --batch checks.txt --junit report.xml
  mil1553 send -d mock:lab --icd platform.xlsx --message demand --set angle=12.5

A batch has the options of send or receive on each line, and gets an outcome for each:
  --rt 5 --sa 30 1111 2222
  --rt 5 --sa 30 --expect 1111 22XX --expect-flags none    # the data wraps around

Words that a terminal sends back are printed. A silent, busy or refusing terminal is an error.
Commands take turns on a bus. While a bus controller is running there, it sends the message.";

const RECEIVE_EXAMPLES: &str = "\
Examples:
  mil1553 receive -d mock:lab --rt 5 --sa 1 --words 2
  mil1553 receive -d mock:lab --rt 5 --sa 1 --bus B --json
  mil1553 receive -d mock:lab --rt 5 --sa 2 --expect CAFE F0XX --expect-flags none
  mil1553 receive -d mock:lab --icd platform.xlsx --message attitude

A silent, busy or refusing terminal is an error.";

/// Send data or a mode command to a terminal, or have one terminal send to another
#[derive(clap::Args)]
#[command(after_help = SEND_EXAMPLES, allow_negative_numbers = true)]
#[command(mut_arg("set", |arg| arg.conflicts_with_all(["Message", "batch"])))]
pub struct SendArgs {
    #[command(flatten)]
    fields: Message,
    /// Instead of the options above: a message of --icd, with the table's values
    #[arg(long, value_name = "NAME", requires = "icd", conflicts_with_all = ["Message", "batch"])]
    message: Option<String>,
    #[command(flatten)]
    values: SetArgs,
    /// Make the transfers of this file or pipe, one a line; - is standard input
    #[arg(long, value_name = "FILE", conflicts_with_all = ["Message", "ExpectArgs", "count", "interval"])]
    batch: Option<PathBuf>,
    /// Also write the results of the batch as JUnit XML
    #[arg(long, value_name = "FILE", requires = "batch", conflicts_with = "Message")]
    junit: Option<PathBuf>,
    #[command(flatten)]
    options: Options,
}

/// Read data words from a terminal and print them
#[derive(clap::Args)]
#[command(after_help = RECEIVE_EXAMPLES, allow_negative_numbers = true)]
pub struct ReceiveArgs {
    /// The terminal, 0 to 30
    #[arg(long, value_name = "N", required_unless_present = "message")]
    rt: Option<RtAddress>,
    /// Its subaddress, 1 to 30
    #[arg(long, value_name = "N", required_unless_present = "message")]
    sa: Option<Subaddress>,
    /// How many words, 1 to 32 [default: those of --expect, or else 32]
    #[arg(long, value_name = "N")]
    words: Option<WordCount>,
    /// Instead of the options above: a message of --icd
    #[arg(long, value_name = "NAME", requires = "icd", conflicts_with_all = ["rt", "sa", "words"])]
    message: Option<String>,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Args)]
struct Options {
    #[command(flatten)]
    attempts: AttemptArgs,
    #[command(flatten)]
    expect: ExpectArgs,
    /// Make the transfer this many times [default: once, or with --interval until stopped]
    #[arg(long, value_name = "N", value_parser = parse::positive)]
    count: Option<u64>,
    /// The time from one to the next, on the host's clock [default: back to back]
    #[arg(long, value_name = "SECONDS", value_parser = parse::seconds)]
    interval: Option<Duration>,
    /// Print each outcome as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    device: DeviceArgs,
    #[command(flatten)]
    table: IcdArgs,
}

impl SendArgs {
    pub fn run(self) -> anyhow::Result<()> {
        let Options { attempts, json, device, .. } = &self.options;
        let icd = self.options.table.load()?;
        if let Some(path) = &self.batch {
            return batch::run(path, self.junit.as_deref(), attempts.attempts(), *json, icd.as_ref(), device);
        }
        if let Some(icd) = icd.as_ref().filter(|_| self.message.is_some() || !self.values.set.is_empty()) {
            return self.options.make(Transfers::named(icd, self.message.as_deref(), &self.values.set)?, Some(icd));
        }
        let request = self.fields.request()?;
        let transfer = request.transfer(Spelling::Flags);
        let is_read = request.mode.is_none() && request.from_rt.is_none() && request.data.is_empty();
        if is_read && request.sa.is_some() && request.command.is_empty() {
            return Err(usage("there are no data words to send; `mil1553 receive` reads from a terminal"));
        }
        self.options.make(Transfers::Fixed(transfer.map_err(usage)?), icd.as_ref())
    }
}

impl ReceiveArgs {
    pub fn run(self) -> anyhow::Result<()> {
        let icd = self.options.table.load()?;
        if let Some((icd, name)) = icd.as_ref().zip(self.message.as_deref()) {
            let message = icd.message(name)?;
            ensure!(
                message.is_from_terminal(),
                "no terminal sends data in {}; `mil1553 send` sends it",
                message.name()
            );
            return self.options.make(Transfers::Fixed(Values::new(icd).transfer(message)), Some(icd));
        }
        let mut request = Request::default();
        request.rt = self.rt.map(Into::into);
        request.sa = self.sa.map(Into::into);
        request.words = self.words;
        request.count_by_default(&self.options.expect.expectation()?);
        self.options.make(Transfers::Fixed(request.transfer(Spelling::Flags).map_err(usage)?), icd.as_ref())
    }
}

impl Options {
    fn make(&self, mut transfers: Transfers<'_>, icd: Option<&Icd>) -> anyhow::Result<()> {
        let (expected, transfer) = (self.expect.expectation()?, transfers.current());
        expected.check(&transfer).map_err(usage)?;
        let mut next = || self.attempts.attempts().of(transfers.take(), expected.clone());
        let mut controller = self.device.share_controller(&transfer.terminals().collect::<Vec<_>>())?;
        if self.count.is_some() || self.interval.is_some() {
            return self.repeat(next, &mut controller, icd);
        }
        let transaction = next();
        let outcome = controller.attempt(transaction.clone())?;
        let hint = silence_hint(&outcome, &controller);
        // A slow reader must not keep the next command waiting.
        drop(controller);
        match self.show(&transaction, &outcome, icd) {
            (Some(failure), _) => bail!("{}{hint}", describe(&outcome, failure)),
            (None, printed) => Ok(printed?),
        }
    }

    fn repeat(
        &self,
        mut next: impl FnMut() -> Transaction,
        controller: &mut SharedController,
        icd: Option<&Icd>,
    ) -> anyhow::Result<()> {
        let (mut made, mut failed, mut hint) = (0, 0, String::new());
        let (count, mut due) = (self.count.unwrap_or(u64::MAX), Instant::now());
        let (mut printed, mut waiting) = (Ok(()), Vec::new());
        while made < count && !stop::requested() && printed.is_ok() {
            let early = due.saturating_duration_since(Instant::now());
            if !early.is_zero() {
                controller.rest(early.min(stop::CHECK_INTERVAL));
                continue;
            }
            let at_once = if self.interval.is_some() { 1 } else { AT_ONCE.min(count - made) };
            // Those that the last round did not get to keep their values.
            waiting.resize_with(at_once as usize, &mut next);
            let outcomes = match controller.attempt_some(&waiting) {
                Err(error) if stop::requested() && error.kind() == lib1553::ErrorKind::TryLater => break,
                outcomes => outcomes?,
            };
            for (transaction, outcome) in waiting.drain(..outcomes.len()).zip(&outcomes) {
                let (failure, shown) = self.show(&transaction, outcome, icd);
                printed = printed.and(shown);
                made += 1;
                let Some(failure) = failure else { continue };
                output::note(describe(outcome, failure));
                failed += 1;
                if failed == 1 {
                    hint = silence_hint(outcome, controller);
                }
            }
            // A transfer that came late is not made up for with a burst.
            due = (due + self.interval.unwrap_or_default()).max(Instant::now());
        }
        ensure!(failed == 0, "{failed} of {made} transfers failed{hint}");
        printed?;
        ensure!(self.count.is_none_or(|count| made == count), "stopped after {made} of {count} transfers");
        Ok(())
    }

    /// Prints what came, and gives what was wrong with it.
    fn show(
        &self,
        transaction: &Transaction,
        outcome: &Outcome,
        icd: Option<&Icd>,
    ) -> (Option<Failure>, std::io::Result<()>) {
        let failure = transaction.expected.judge(outcome).err();
        let sent = transaction.slot.transfer().map_or(&[][..], Transfer::data);
        let decoded = icd.map(|icd| icd.decode_outcome(outcome, sent));
        let printed = match failure {
            _ if self.json => {
                let verdict = (!transaction.expected.is_empty()).then(|| Verdict::of(failure.map(|it| it.to_string())));
                output::json(&Judged { outcome, verdict, decoded })
            }
            Some(Failure::Transfer(_)) => Ok(()),
            _ => print(outcome, failure.is_none() && transaction.expected.flags.is_none(), decoded.unwrap_or_default()),
        };
        (failure, printed)
    }
}

#[derive(serde::Serialize)]
struct Judged<'a> {
    #[serde(flatten)]
    outcome: &'a Outcome,
    #[serde(flatten)]
    verdict: Option<Verdict>,
    #[serde(flatten)]
    decoded: Option<Decoded<'a>>,
}

pub fn describe(outcome: &Outcome, failure: Failure) -> String {
    format!("{}: {failure}{}", outcome.request(), outcome.retries())
}

/// What to add to the text of a failure, if the bus is too empty for an answer.
pub fn silence_hint(outcome: &Outcome, controller: &SharedController) -> String {
    let emptiness = (outcome.result == Err(TransferError::NoResponse)).then(|| controller.turns().emptiness());
    emptiness.flatten().map(|emptiness| format!("; {emptiness}")).unwrap_or_default()
}

fn print(outcome: &Outcome, notes_flags: bool, decoded: Decoded<'_>) -> std::io::Result<()> {
    let Ok(response) = outcome.result else { return Ok(()) };
    if let (Some(tries @ 2..), Some(bus)) = (outcome.tries, outcome.answered_on) {
        output::note(format_args!("answered at try {tries}, on bus {bus}"));
    }
    for status in response.status.into_iter().chain(response.second_status) {
        if outcome.command.mode_code() == Some(ModeCode::TRANSMIT_STATUS) {
            output::line(format_args!("{:04X}", status.bits()))?;
        }
        if notes_flags && !status.flags().is_empty() {
            output::note(format_args!("RT {} has status {status}", status.address()));
        }
    }
    match &decoded.parameters[..] {
        _ if response.data.is_empty() => Ok(()),
        [] => output::line(response.data),
        readings => readings.iter().try_for_each(|reading| output::line(reading.with_name())),
    }
}
