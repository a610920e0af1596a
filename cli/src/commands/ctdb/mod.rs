//! `mil1553 ctdb`: the GLAST packet protocol.

mod bc;
mod control;
mod lines;
mod medium;
mod rt;
mod run;

use std::path::PathBuf;

use ctdb::schedule::Schedule;
use ctdb::{End, Layout};
use lib1553::RtAddress;

use crate::support::end::GenerateArgs;
use crate::support::links::Links;
use crate::support::{exit, files};

#[derive(clap::Subcommand)]
pub enum Command {
    /// GLAST's packet protocol: the spacecraft, the instrument, or both in virtual time
    #[command(subcommand, after_help = EXAMPLES)]
    Ctdb(Action),
}

#[derive(clap::Subcommand)]
pub enum Action {
    Bc(bc::Args),
    Rt(rt::Args),
    Run(run::Args),
    Control(control::Args),
}

const EXAMPLES: &str = "\
Examples:
  mil1553 ctdb run --seconds 60
  mil1553 ctdb rt -d mock:lab --generate --tc-out commands.bin --timeout 10 &
  mil1553 ctdb bc -d mock:lab --tm-out - --count 10 | mil1553 packet show --format glast";

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Ctdb(Action::Bc(args)) => args.run(),
            Self::Ctdb(Action::Rt(args)) => args.run(),
            Self::Ctdb(Action::Run(args)) => args.run(),
            Self::Ctdb(Action::Control(args)) => args.run(),
        }
    }
}

/// Gives an end its load, and the streams for those of its links that fill slots of their own.
fn fill_slots(end: &mut End, generate: &GenerateArgs, links: &Links<'_>, own: &[&str]) -> anyhow::Result<()> {
    if let Some(seed) = generate.seed() {
        end.generate(seed);
    }
    links.inputs().filter(|name| own.contains(name)).try_for_each(|name| end.add_stream(name).map_err(exit::usage))
}

/// What both ends must agree on.
#[derive(clap::Args)]
struct ScheduleArgs {
    /// Addresses and frames in TOML, in place of the LAT's
    #[arg(long, value_name = "FILE")]
    schedule: Option<PathBuf>,
    /// The instrument's address [default: 3, or the schedule's]
    #[arg(long, value_name = "ADDRESS")]
    rt: Option<RtAddress>,
}

impl ScheduleArgs {
    fn load(&self) -> anyhow::Result<Schedule> {
        let loaded = self.schedule.as_deref().map(|path| files::load(path, Schedule::parse_file));
        let schedule = loaded.transpose()?.unwrap_or_default();
        let mut layout: Layout = *schedule.layout();
        layout.rt = self.rt.unwrap_or(layout.rt);
        Ok(Schedule::new(layout, schedule.frames().clone())?)
    }
}
