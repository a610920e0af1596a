//! A simulated week of each protocol, under everything that goes wrong on a bus and on every variant of the chip.

mod craft;
mod stretch;
mod syncs;
mod variants;
mod verdict;

use std::time::Duration;

use anyhow::{Context, ensure};
use clap::ValueEnum;

use self::craft::{Craft, Ctdb, Ecss, Sdbp};
use self::stretch::Findings;
use crate::measure::{Length, against, cpu_time, figure, memory_mb};

const HOUR: Duration = Duration::from_secs(3600);
/// Just long enough for a cut and two resets in every stretch.
const SHORT: Duration = Duration::from_secs(24 * 60);
const DAYS_A_WEEK: u32 = 7;
/// Each round gives every variant one stretch.
const ROUNDS: usize = 3;
/// A bus controller's lists grow when it meets its longest frame yet, which may be late in a stretch.
const ALLOWED_GROWTH: usize = 32 << 10;

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Run {
    Sdbp,
    Ctdb,
    Ecss,
    /// The times of SDBP's syncs, over a seventh of the length.
    Syncs,
}

#[derive(clap::Args)]
#[group(id = "endurance")]
pub struct Options {
    /// Bus time of each protocol's endurance run.
    #[arg(long, value_name = "HOURS", default_value_t = 7 * 24, value_parser = clap::value_parser!(u32).range(1..))]
    endurance_hours: u32,
    /// The endurance runs to make.
    #[arg(long, value_name = "RUNS", value_delimiter = ',', default_value = "sdbp,ctdb,ecss,syncs")]
    endurance_runs: Vec<Run>,
    /// The seed of their variants, load, errors, stalls and resets.
    #[arg(long, value_name = "SEED", default_value_t = 0)]
    endurance_seed: u64,
}

pub fn run(options: &Options, length: Length) -> anyhow::Result<()> {
    let length = length.choose(HOUR * options.endurance_hours, SHORT);
    let seed = options.endurance_seed;
    for run in &options.endurance_runs {
        match run {
            Run::Sdbp => endure::<Sdbp>(length, seed)?,
            Run::Ctdb => endure::<Ctdb>(length, seed)?,
            Run::Ecss => endure::<Ecss>(length, seed)?,
            Run::Syncs => syncs::run(length / DAYS_A_WEEK, seed)?,
        }
    }
    Ok(())
}

fn endure<C: Craft>(length: Duration, seed: u64) -> anyhow::Result<()> {
    let (mut random, before) = (fastrand::Rng::with_seed(seed), cpu_time()?);
    let chips: Vec<_> = (0..ROUNDS).flat_map(|_| variants::deal(&mut random, C::REFUSED)).collect();
    let mut total = Findings::default();
    for (number, &variants) in chips.iter().enumerate() {
        let findings = stretch::run::<C>(length / chips.len() as u32, variants, random.u64(..));
        total.add(findings.with_context(|| format!("{}, stretch {number}, with {variants}", C::NAME))?);
    }
    let hours = total.length.div_duration_f64(HOUR);
    figure(
        &format!("{}: hours, seconds of CPU", C::NAME),
        format_args!("{hours:.1}, {:.0}", (cpu_time()? - before).as_secs_f64()),
    );
    report(&total)
}

fn report(total: &Findings) -> anyhow::Result<()> {
    let Findings { cuts, restarts, commanded_resets, heap_growth, .. } = *total;
    figure("  cuts of bus A, restarts, resets by mode code", format_args!("{cuts}, {restarts}, {commanded_resets}"));
    for (name, stream) in &total.streams {
        let counts = format!("{}, {}, {}", stream.delivered, stream.lost, stream.admitted);
        figure(&format!("  {name}: delivered, lost, admitted by the accounts"), counts);
    }
    figure("  resident MB", format_args!("{:.1}", memory_mb("self", "VmRSS")?));
    let is_steady = heap_growth <= ALLOWED_GROWTH;
    against(
        "  most bytes that the heap grew in a stretch",
        heap_growth,
        &format!("at most {ALLOWED_GROWTH}"),
        is_steady,
    );
    ensure!(is_steady, "the heap has grown");
    ensure!(cuts > 0 && restarts > 0 && commanded_resets > 0, "a kind of disturbance never happened");
    Ok(())
}
