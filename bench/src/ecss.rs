//! ECSS-E-ST-50-13C at virtual pace.

use std::time::Duration;

use anyhow::Context;
use ecss::Profile;
use ecss::testbed::{Options, Simulation};
use lib1553::WORD_TIME;

use crate::measure::{Length, against, allocations, bus_seconds_a_second, figure};

const PROFILE: &str = "mixed";
const WARM_UP: Duration = Duration::from_secs(10);

pub fn run(length: Length) -> anyhow::Result<()> {
    let length = Duration::from_secs(length.choose(1000, 40));
    let mut options = Options::default();
    (options.generate_tm, options.generate_tc) = (true, true);
    let mut simulation = Simulation::new(Profile::built_in(PROFILE).context("no such profile")?, &options)?;
    simulation.run_until(WARM_UP, |_| {})?;
    let tap = simulation.bus().tap()?;
    simulation.run_until(2 * WARM_UP, |_| {})?;
    let busy = WORD_TIME * tap.map(|message| message.words().len() as u32).sum();
    figure(
        "share of the bus that profile mixed fills",
        format_args!("{:.1} %", 100.0 * busy.div_duration_f64(WARM_UP)),
    );

    let rate = bus_seconds_a_second(&["ecss", "run", "--profile", PROFILE], length)?;
    against(
        "ecss run --profile mixed, bus seconds a second of CPU",
        format_args!("{rate:.0}"),
        "at least 500",
        rate >= 500.0,
    );

    let before = allocations();
    simulation.run_until(length, |_| {})?;
    let made = allocations() - before;
    against("allocations of BC, RTs and mock", made, "0", made == 0);
    Ok(())
}
