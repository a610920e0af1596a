//! `mil1553 ctdb run`.

use ctdb::sim::Trial;
use ctdb::{Channel, MAX_COMMAND_OCTETS};
use mil1553_transport::links::Oversize;
use mil1553_transport::rig::{Run, row};
use serde::Serialize;

use super::ScheduleArgs;
use crate::support::run::{Limits, RunOptions};

/// Run spacecraft and instrument in virtual time, and compare what arrived with what was sent
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    options: RunOptions,
    #[command(flatten)]
    schedule: ScheduleArgs,
}

const EXAMPLES: &str = "\
Without --tm and --tc, generated packets fill every slot. With either, only the files are sent.

Examples:
  mil1553 ctdb run --seconds 60
  mil1553 ctdb run --tm telemetry.bin --tm-out out.bin --word-error-rate 0.001
  mil1553 ctdb run --seconds 5 --stall-ms 50 --record glast.c10 --json";

#[derive(Serialize)]
struct Fields {
    blocks: u64,
    housekeeping_packets: u64,
    cmd_tx_packets: u64,
    /// Oversized packets in the files.
    rejected: u64,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let schedule = self.schedule.load()?;
        let conditions = self.options.conditions(self.schedule.schedule.as_deref())?;
        let tm_octets = schedule.layout().block_octets();
        let limits = Limits { tm_octets, tc_octets: MAX_COMMAND_OCTETS, oversize: Oversize::Skip };
        self.options.run(Trial::new(&schedule, &conditions)?, &conditions, &limits, details)
    }
}

fn details(run: &Run<Trial>) -> (Fields, String) {
    let simulation = run.trial().simulation();
    let fields = Fields {
        blocks: simulation.spacecraft().journal().diagnostics().blocks,
        housekeeping_packets: simulation.housekeeping_packets(),
        cmd_tx_packets: simulation.tally(Channel::CmdTx).delivered,
        rejected: run.rejected(),
    };
    let seconds = run.now().as_secs_f64().max(f64::MIN_POSITIVE);
    let rate = |count: u64| format!("{count}, {:.2} a second", count as f64 / seconds);
    let rows = [
        row("blocks", rate(fields.blocks)),
        row("housekeeping", rate(fields.housekeeping_packets)),
        row("from the RT", format_args!("{} telecommands", fields.cmd_tx_packets)),
    ];
    (fields, rows.join("\n"))
}
