//! `mil1553 scan`

use anyhow::ensure;
use lib1553::bc::{BusController, Outcome, Slot, TransferError};
use lib1553::{Bus, ModeCode, RtAddress, Transfer};

use crate::support::device::DeviceArgs;
use crate::support::{output, stop};

const EXAMPLES: &str = "\
Examples:
  mil1553 scan -d mock:lab
  mil1553 scan -d 0000:03:00.0 --bus B --json

Each address is asked for its status word, which changes nothing in a terminal. The card acts as
bus controller, so no other may be active. Finding no terminal is an error.";

/// Find the terminals on buses A and B
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Only this bus
    #[arg(long, value_name = "A|B")]
    bus: Option<Bus>,
    /// Print a JSON line for each terminal found and each bus
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    device: DeviceArgs,
}

fn row(first: impl std::fmt::Display, cells: impl Iterator<Item = String>) -> std::io::Result<()> {
    let cells: String = cells.map(|cell| format!("  {cell:<24}")).collect();
    output::line(format_args!("{first:>2}{}", cells.trim_end()))
}

fn cell(outcome: &Outcome) -> String {
    match outcome.result {
        Ok(response) => response.status.map(|status| status.to_string()).unwrap_or_default(),
        Err(cause) => cause.to_string(),
    }
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        stop::requested();
        let buses = self.bus.map_or(Bus::BOTH.to_vec(), |bus| vec![bus]);
        let mut bc = BusController::new(self.device.open_controller(&[])?)?;
        let (mut rows, mut found) = (0, false);
        for address in RtAddress::all().take_while(|_| !stop::requested()) {
            let slot = Slot::new(Transfer::mode(address, ModeCode::TRANSMIT_STATUS, None)?);
            let outcomes = buses.iter().map(|&bus| bc.attempt(slot.on(bus))).collect::<Result<Vec<_>, _>>()?;
            if outcomes.iter().all(|outcome| outcome.result == Err(TransferError::NoResponse)) {
                continue;
            }
            found |= outcomes.iter().any(|outcome| outcome.result.is_ok());
            if self.json {
                outcomes.iter().try_for_each(output::json)?;
                continue;
            }
            if rows == 0 {
                row("RT", buses.iter().map(|bus| format!("bus {bus}")))?;
            }
            row(address, outcomes.iter().map(cell))?;
            rows += 1;
        }
        ensure!(found || stop::requested(), "{}: no terminal answers", self.device.name());
        Ok(())
    }
}
