//! `mil1553 selftest`

use anyhow::Context;
use lib1553::{Device, Error};
use serde_json::{Map, json};

use crate::support::device::DeviceArgs;
use crate::support::output;

const EXAMPLES: &str = "\
Examples:
  mil1553 selftest -d mock:lab
  mil1553 selftest -d 0000:03:00.0 --json

Nothing is sent on the bus. A failed step is an error.";

type Step = fn(&mut Device) -> Result<(), Error>;

const STEPS: [(&str, Step); 2] = [("reset", Device::reset), ("built_in_test", Device::self_test)];

/// Reset a card, run its built-in test and show its health
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    device: DeviceArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let mut device = self.device.open()?;
        let mut verdict = Ok(());
        let results = STEPS.map(|(name, step)| {
            if verdict.is_err() {
                return (name, "skipped");
            }
            verdict = step(&mut device);
            (name, if verdict.is_ok() { "pass" } else { "fail" })
        });
        if self.json {
            let mut object = Map::from_iter([("device".into(), json!(device.name()))]);
            object.extend(results.map(|(name, result)| (name.into(), json!(result))));
            let counters = device.health().counters().map(|(name, count)| (name.into(), json!(count)));
            object.insert("health".into(), Map::from_iter(counters).into());
            output::json(&object)?;
        } else {
            for (name, result) in results {
                output::line(format_args!("{:<14} {result}", name.replace("_in_", "-in ")))?;
            }
            output::line(format_args!("{:<14} {}", "health", device.health()))?;
        }
        verdict.with_context(|| device.name().to_owned())
    }
}
