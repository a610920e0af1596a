//! The packet protocol of ECSS-E-ST-50-13C.

mod bc;
mod check;
mod control;
mod profile;
mod rt;
mod run;
mod validate;

use std::path::{Path, PathBuf};

use ecss::wire::Quality;
use ecss::{Fate, Profile};
use mil1553_text::typed::spells;

use crate::support::control::Target;
use crate::support::{files, parse};

#[derive(clap::Subcommand)]
pub enum Command {
    /// The protocol of ECSS-E-ST-50-13C: both ends, a checker, and tests of a terminal
    #[command(subcommand)]
    Ecss(Ecss),
}

#[derive(clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "one value exists, once")]
pub enum Ecss {
    Run(run::Args),
    Bc(bc::Args),
    Rt(rt::Args),
    Control(control::Args),
    Check(check::Args),
    Profile(profile::Args),
    Validate(validate::Args),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        let Self::Ecss(command) = self;
        match command {
            Ecss::Run(args) => args.run(),
            Ecss::Bc(args) => args.run(),
            Ecss::Rt(args) => args.run(),
            Ecss::Control(args) => args.run(),
            Ecss::Check(args) => args.run(),
            Ecss::Profile(args) => args.run(),
            Ecss::Validate(args) => args.run(),
        }
    }
}

/// The profile of an end, and what the user changes in it.
#[derive(clap::Args)]
struct ProfileArgs {
    #[arg(long, value_name = "NAME|FILE", default_value = "flat", help = profile_help())]
    profile: PathBuf,
    /// Give every block this quality, whatever the profile says: best-effort or verified-length
    #[arg(long, value_name = "QUALITY", value_parser = quality)]
    quality: Option<Quality>,
    /// Send a failed Verified Length block again up to N times, whatever the profile says
    #[arg(long, value_name = "N", value_parser = parse::within(0..=u16::MAX))]
    resends: Option<u16>,
}

fn quality(text: &str) -> Result<Quality, &'static str> {
    let mut qualities = [Quality::BestEffort, Quality::VerifiedLength].into_iter();
    qualities.find(|quality| spells(text, &quality.to_string())).ok_or("expected best-effort or verified-length")
}

impl ProfileArgs {
    fn load(&self) -> anyhow::Result<Profile> {
        let mut profile = load_profile(&self.profile)?;
        if let Some(quality) = self.quality {
            profile = profile.with_quality(quality);
        }
        if let Some(resends) = self.resends {
            profile = profile.with_resends(resends);
        }
        Ok(profile)
    }

    fn file(&self) -> Option<&Path> {
        profile_file(&self.profile)
    }
}

fn controller() -> Target {
    Target { kind: "ecss".into(), noun: "bus controller".into(), command: "ecss bc" }
}

/// What a block has done, to be read after "has".
fn describe_failure(fate: Fate) -> &'static str {
    if fate == Fate::Failed { "not arrived whole" } else { "not been confirmed, and may be lost" }
}

/// The built-in profile of this name, or else the profile in this file or on standard input.
fn load_profile(name: &Path) -> anyhow::Result<Profile> {
    if files::is_standard(name) { files::load(name, Profile::from_toml) } else { Ok(Profile::load(name)?) }
}

/// The file that [`load_profile`] reads for `name`, if it reads one.
fn profile_file(name: &Path) -> Option<&Path> {
    let is_built_in = name.to_str().and_then(Profile::built_in_toml).is_some();
    (!is_built_in).then_some(name)
}

fn profile_help() -> String {
    format!("The bus profile: a TOML file, or one of {}", Profile::built_in_names().collect::<Vec<_>>().join(", "))
}
