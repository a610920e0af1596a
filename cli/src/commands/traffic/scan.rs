//! `mil1553 scan`

use anyhow::ensure;
use lib1553::Bus;
use lib1553::bc::{Heard, Outcome};

use crate::support::device::DeviceArgs;
use crate::support::output;

const EXAMPLES: &str = "\
Examples:
  mil1553 scan -d mock:lab
  mil1553 scan -d 0000:03:00.0 --bus B --json

Each address is asked for its status word, which changes nothing in a terminal. While a bus controller
is running, it does the asking. Finding no terminal is an error.";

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
        let buses = self.bus.map_or(Bus::BOTH.to_vec(), |bus| vec![bus]);
        let mut controller = self.device.share_controller(&[])?;
        let heard = controller.scan(&buses)?;
        let has_found = heard.iter().any(Heard::is_terminal);
        let emptiness = if has_found { None } else { controller.turns().emptiness() };
        drop(controller);
        if self.json {
            heard.iter().flat_map(|heard| &heard.outcomes).try_for_each(output::json)?;
        } else if !heard.is_empty() {
            row("RT", buses.iter().map(|bus| format!("bus {bus}")))?;
            heard.iter().try_for_each(|heard| row(heard.address, heard.outcomes.iter().map(cell)))?;
        }
        let hint = emptiness.map(|emptiness| format!("; {emptiness}")).unwrap_or_default();
        ensure!(has_found, "{}: no terminal answers{hint}", self.device.name());
        Ok(())
    }
}
