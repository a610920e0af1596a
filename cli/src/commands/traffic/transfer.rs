//! `mil1553 send` and `mil1553 receive`

use anyhow::bail;
use lib1553::bc::{BusController, RetryBus};
use lib1553::syntax::{self, Spelling};
use lib1553::{ModeCode, RtAddress, Subaddress, Transfer, WordCount};

use super::message::{Attempts, Message};
use crate::support::device::DeviceArgs;
use crate::support::exit::usage;
use crate::support::output;

const SEND_EXAMPLES: &str = "\
Examples:
  mil1553 send -d mock:lab --rt 5 --sa 1 1111 2222
  mil1553 send -d mock:lab --rt broadcast --sa 1 CAFE
  mil1553 send -d mock:lab --rt 5 --mode synchronize-with-data 0040
  mil1553 send -d mock:lab --rt 5 --mode transmit-status
  mil1553 send -d mock:lab --rt 6 --sa 1 --from-rt 5 --from-sa 2 --words 4
  mil1553 send -d mock:lab --rt 5 --sa 1 --retries 1 --retry-bus other 1111

Words that a terminal sends back are printed. A silent, busy or refusing terminal is an error.";

const RECEIVE_EXAMPLES: &str = "\
Examples:
  mil1553 receive -d mock:lab --rt 5 --sa 1 --words 2
  mil1553 receive -d mock:lab --rt 5 --sa 1 --bus B --json

A silent, busy or refusing terminal is an error.";

/// Send data or a mode command to a terminal, or have one terminal send to another
#[derive(clap::Args)]
#[command(after_help = SEND_EXAMPLES, allow_negative_numbers = true)]
pub struct SendArgs {
    #[command(flatten)]
    message: Message,
    #[command(flatten)]
    once: Once,
}

/// Read data words from a terminal and print them
#[derive(clap::Args)]
#[command(after_help = RECEIVE_EXAMPLES, allow_negative_numbers = true)]
pub struct ReceiveArgs {
    /// The terminal, 0 to 30
    #[arg(long, value_name = "N")]
    rt: RtAddress,
    /// Its subaddress, 1 to 30
    #[arg(long, value_name = "N")]
    sa: Subaddress,
    /// How many words, 1 to 32
    #[arg(long, value_name = "N", default_value_t = WordCount::MAX)]
    words: WordCount,
    #[command(flatten)]
    once: Once,
}

#[derive(clap::Args)]
struct Once {
    #[command(flatten)]
    attempts: Attempts,
    /// The bus of each retry: that of the try before, or the other one
    #[arg(long, value_name = "same|other", default_value = "same", value_parser = syntax::retry_bus)]
    retry_bus: RetryBus,
    /// Print the outcome as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    device: DeviceArgs,
}

impl SendArgs {
    pub fn run(self) -> anyhow::Result<()> {
        let request = self.message.request();
        if request.sa.is_some() && request.mode.is_none() && request.from_rt.is_none() && request.data.is_empty() {
            return Err(usage("there are no data words to send; `mil1553 receive` reads from a terminal"));
        }
        let transfer = request.transfer(Spelling::Flags).map_err(usage)?;
        self.once.make(transfer, &request.terminals().collect::<Vec<_>>())
    }
}

impl ReceiveArgs {
    pub fn run(self) -> anyhow::Result<()> {
        self.once.make(Transfer::rt_to_bc(self.rt, self.sa, self.words), &[self.rt])
    }
}

impl Once {
    fn make(&self, transfer: Transfer, terminals: &[RtAddress]) -> anyhow::Result<()> {
        let mut bc = BusController::new(self.device.open_controller(terminals)?)?;
        bc.set_retry_bus(self.retry_bus)?;
        let outcome = bc.attempt(self.attempts.slot(transfer))?;
        if self.json {
            output::json(&outcome)?;
        }
        if let Some(cause) = outcome.failure() {
            bail!("{}: {cause}", outcome.request());
        }
        if self.json {
            return Ok(());
        }
        let Some(response) = outcome.result.ok() else { return Ok(()) };
        for status in response.status.into_iter().chain(response.second_status) {
            if outcome.command.mode_code() == Some(ModeCode::TRANSMIT_STATUS) {
                output::line(format_args!("{:04X}", status.bits()))?;
            }
            if !status.flags().is_empty() {
                output::note(format_args!("RT {} has status {status}", status.address()));
            }
        }
        if !response.data.is_empty() {
            output::line(response.data)?;
        }
        Ok(())
    }
}
