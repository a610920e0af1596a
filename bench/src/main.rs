//! Measures every figure in docs/internals/performance.md: `cargo run --release -p mil1553-bench`.

mod ecss;
mod endurance;
mod measure;
mod python;
mod realtime;
mod recordings;
mod roles;
mod sdbp;
mod shell;
mod tables;

use clap::{Parser, ValueEnum};

use crate::measure::Length;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Part {
    /// The mock, and the allocations and card accesses of BC, RT and monitor.
    Roles,
    /// SDBP at virtual pace.
    Sdbp,
    /// ECSS-E-ST-50-13C at virtual pace.
    Ecss,
    /// Across processes at real pace.
    Realtime,
    /// Transfers from a script.
    Shell,
    /// Interface tables.
    Tables,
    /// Chapter 10 beside the peers.
    Recordings,
    /// The Python package, and its readers beside pychapter10.
    Python,
    /// A simulated week. It takes a long time, so it runs only when named.
    Endurance,
}

/// Measures the speed and memory of the mil1553 stack. Run it on a quiet machine.
#[derive(Parser)]
struct Options {
    /// The parts to run; by default all but `endurance`.
    parts: Vec<Part>,
    /// Run each part for a few seconds, to see that it works.
    #[arg(long)]
    short: bool,
    #[command(flatten)]
    sdbp: sdbp::Options,
    #[command(flatten)]
    endurance: endurance::Options,
    #[command(flatten)]
    realtime: realtime::Options,
    #[command(flatten)]
    recordings: recordings::Options,
    #[command(flatten)]
    python: python::Options,
}

fn main() -> anyhow::Result<()> {
    let options = Options::parse();
    let length = if options.short { Length::Short } else { Length::Full };
    let usual = [
        Part::Roles,
        Part::Sdbp,
        Part::Ecss,
        Part::Realtime,
        Part::Shell,
        Part::Tables,
        Part::Recordings,
        Part::Python,
    ];
    for part in if options.parts.is_empty() { &usual[..] } else { &options.parts } {
        println!("\n{part:?}");
        match part {
            Part::Roles => roles::run(length)?,
            Part::Sdbp => sdbp::run(&options.sdbp, length)?,
            Part::Ecss => ecss::run(length)?,
            Part::Endurance => endurance::run(&options.endurance, length)?,
            Part::Realtime => realtime::run(&options.realtime, length)?,
            Part::Shell => shell::run(length)?,
            Part::Tables => tables::run()?,
            Part::Python => python::run(&options.python, options.recordings.sample(), length)?,
            Part::Recordings => recordings::run(&options.recordings, length)?,
        }
    }
    Ok(())
}
