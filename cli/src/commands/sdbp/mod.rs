//! The Herschel/Planck packet protocol.

mod analysis;
mod bc;
mod control;
mod demo;
mod rt;
mod run;

use std::path::{Path, PathBuf};

use sdbp::Profile;

use crate::support::control::Target;
use crate::support::{files, output};

#[derive(clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "one value exists, once")]
pub enum Command {
    Demo(demo::Args),
    /// The Herschel/Planck packet protocol: CDMS simulator, test bed, checker and planner
    #[command(subcommand)]
    Sdbp(Sdbp),
}

#[derive(clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "one value exists, once")]
pub enum Sdbp {
    Run(run::Args),
    Bc(bc::Args),
    Rt(rt::Args),
    Control(control::Args),
    /// Print a profile as TOML, with every subframe spelled out, to read or to start your own from
    #[command(after_help = "Examples:\n  mil1553 sdbp profile c > lab.toml\n  mil1553 sdbp run --profile lab.toml")]
    Profile {
        #[arg(value_name = "NAME|FILE", help = profile_help())]
        profile: PathBuf,
    },
    #[command(flatten)]
    Analysis(analysis::Command),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Demo(args) => args.run(),
            Self::Sdbp(Sdbp::Run(args)) => args.run(),
            Self::Sdbp(Sdbp::Bc(args)) => args.run(),
            Self::Sdbp(Sdbp::Rt(args)) => args.run(),
            Self::Sdbp(Sdbp::Control(args)) => args.run(),
            Self::Sdbp(Sdbp::Profile { profile }) => Ok(output::line(load_profile(&profile)?.to_toml().trim_end())?),
            Self::Sdbp(Sdbp::Analysis(command)) => command.run(),
        }
    }
}

type FaultArgs = crate::support::faults::FaultArgs<sdbp::faults::Fault>;

fn controller() -> Target {
    Target { kind: "sdbp".into(), noun: "bus controller".into(), command: "sdbp bc" }
}

/// The built-in profile of this name, or else the profile in this file or on standard input.
fn load_profile(name: &Path) -> anyhow::Result<Profile> {
    if files::is_standard(name) { files::load(name, Profile::from_toml) } else { Ok(Profile::load(name)?) }
}

/// The file that [`load_profile`] reads for `name`, if it reads one.
fn profile_file(name: &Path) -> Option<&Path> {
    let is_built_in = Profile::built_in_names().any(|known| name.as_os_str().eq_ignore_ascii_case(known));
    (!is_built_in).then_some(name)
}

fn built_in_names() -> String {
    Profile::built_in_names().collect::<Vec<_>>().join(", ")
}

fn profile_help() -> String {
    format!("The bus profile: a TOML file, or one of {}", built_in_names())
}
