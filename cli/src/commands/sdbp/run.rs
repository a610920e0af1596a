//! `mil1553 sdbp run`.

use std::path::PathBuf;

use mil1553_transport::links::Oversize;
use mil1553_transport::rig::{Run, row};
use sdbp::bc::UnitTable;
use sdbp::testbed::Trial;
use sdbp::wire::{MAX_TC_OCTETS, MAX_TM_OCTETS};
use serde::Serialize;

use super::{FaultArgs, load_profile, profile_file, profile_help};
use crate::support::run::{Limits, RunOptions};

const LIMITS: Limits = Limits { tm_octets: MAX_TM_OCTETS, tc_octets: MAX_TC_OCTETS, oversize: Oversize::Stop };

/// Run a bus controller and all the terminals of a profile in virtual time, and compare what arrives with what was sent
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[arg(long, value_name = "NAME|FILE", default_value = "a", help = profile_help())]
    profile: PathBuf,
    #[command(flatten)]
    options: RunOptions,
    #[command(flatten)]
    faults: FaultArgs,
}

const EXAMPLES: &str = "\
The packet files belong to the profile's first instrument. Without --seconds, only they are sent, and the reports on
the TCs if there is no --tm. With --tm, no other unit sends TM.
The exit status is 1 if a packet was duplicated, changed or reordered, or was lost although it is to be confirmed.
Burst mode and the simplified handshake confirm nothing.

Examples:
  mil1553 sdbp run --profile max --seconds 60 --record max.c10
  mil1553 sdbp run --tm telemetry.bin --tm-out received.bin
  mil1553 sdbp run --profile d --word-error-rate 0.001 --stall-ms 50 --seed 7 --json";

/// What SDBP adds to the summary of a run.
#[derive(Serialize)]
struct Details {
    profile: String,
    events: u64,
    tc_failed: u64,
    overflows: u64,
    late_subframes: u64,
    bus: String,
    units: UnitTable,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let profile = load_profile(&self.profile)?;
        let conditions = self.options.conditions(profile_file(&self.profile))?;
        self.options.run(Trial::new(profile, &conditions, self.faults.of_both())?, &conditions, &LIMITS, details)
    }
}

fn details(run: &Run<Trial>) -> (Details, String) {
    let simulation = run.trial().simulation();
    let (totals, controller) = (simulation.totals(), simulation.controller());
    let state = controller.bus_state();
    let details = Details {
        profile: controller.profile().name().into(),
        events: totals.events.delivered,
        tc_failed: state.total.tc_failed,
        overflows: totals.overflows,
        late_subframes: state.late_subframes,
        bus: state.bus.to_string(),
        units: UnitTable::of(controller, run.now()),
    };
    let Details { events, late_subframes, overflows, units, .. } = &details;
    let mut rows = vec![row("events", events), row("host late", format_args!("{late_subframes} subframes"))];
    if *overflows > 0 {
        rows.push(row("overflows", format_args!("{overflows} packets found their queue full and were not sent")));
    }
    let text = format!("{}\n\n{units}", rows.join("\n"));
    (details, text)
}
