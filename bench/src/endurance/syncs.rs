//! Every sync of SDBP against its ideal time, under stalls.

use std::time::Duration;

use anyhow::{Context, ensure};
use lib1553::ModeCode;
use sdbp::Profile;
use sdbp::testbed::{Options, Simulation};
use sdbp::wire::{FRAME_TIME, Subframe};

use super::HOUR;
use super::craft::STALL;
use crate::measure::against;

const TOLERANCE: Duration = Duration::from_micros(100);

pub fn run(length: Duration, seed: u64) -> anyhow::Result<()> {
    let mut options = Options::default();
    options.seed = seed;
    options.stall = STALL;
    let mut simulation = Simulation::new(Profile::built_in("max").context("no such profile")?, &options)?;
    let (mut tap, mut first, mut syncs, mut worst) = (simulation.bus().tap()?, None, 0, Duration::ZERO);
    let is_sync = |code| code == ModeCode::SYNCHRONIZE || code == ModeCode::SYNCHRONIZE_WITH_DATA;
    while simulation.bus().now() < length {
        simulation.run_until(simulation.bus().now() + FRAME_TIME, |_| {})?;
        for sync in tap.by_ref().filter(|message| message.command().mode_code().is_some_and(is_sync)) {
            let frame = Duration::from_secs(syncs / Subframe::PER_FRAME);
            let ideal = *first.get_or_insert(sync.time) + frame + Subframe::of(syncs).start();
            worst = worst.max(sync.time.abs_diff(ideal));
            syncs += 1;
        }
    }
    ensure!(syncs >= length.as_secs() * Subframe::PER_FRAME, "only {syncs} syncs were sent");
    let name = format!("worst of {syncs} syncs in {:.1} h of max with stalls", length.div_duration_f64(HOUR));
    against(&name, format_args!("{worst:?} off"), &format!("within {TOLERANCE:?}"), worst <= TOLERANCE);
    ensure!(worst <= TOLERANCE, "a sync was not on time");
    Ok(())
}
