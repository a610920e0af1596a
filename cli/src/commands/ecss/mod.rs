//! The packet protocol of ECSS-E-ST-50-13C.

mod check;
mod profile;

use std::path::Path;

use ecss::Profile;

use crate::support::files;

#[derive(clap::Subcommand)]
pub enum Command {
    /// The protocol of ECSS-E-ST-50-13C: both ends, a checker, and tests of a terminal
    #[command(subcommand)]
    Ecss(Ecss),
}

#[derive(clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "one value exists, once")]
pub enum Ecss {
    Check(check::Args),
    Profile(profile::Args),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        let Self::Ecss(command) = self;
        match command {
            Ecss::Check(args) => args.run(),
            Ecss::Profile(args) => args.run(),
        }
    }
}

/// The built-in profile of this name, or else the profile in this file or on standard input.
fn load_profile(name: &Path) -> anyhow::Result<Profile> {
    if files::is_standard(name) { files::load(name, Profile::from_toml) } else { Ok(Profile::load(name)?) }
}

fn profile_help() -> String {
    format!("The bus profile: a TOML file, or one of {}", Profile::built_in_names().collect::<Vec<_>>().join(", "))
}
