//! The Herschel/Planck packet protocol.

mod analysis;

use std::path::Path;

use anyhow::bail;
use sdbp::Profile;

use crate::support::files;

#[derive(clap::Subcommand)]
pub enum Command {
    /// The Herschel/Planck packet protocol: CDMS simulator, test bed, checker and planner
    #[command(subcommand)]
    Sdbp(Sdbp),
}

#[derive(clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "one value exists, once")]
pub enum Sdbp {
    #[command(flatten)]
    Analysis(analysis::Command),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Sdbp(Sdbp::Analysis(command)) => command.run(),
        }
    }
}

/// The built-in profile of this name, or else the profile in this file.
#[allow(dead_code)]
fn load_profile(name: &Path) -> anyhow::Result<Profile> {
    if let Some(profile) = name.to_str().and_then(Profile::built_in) {
        return Ok(profile);
    }
    if !files::is_standard(name) && !name.exists() {
        let known = Profile::built_in_names().collect::<Vec<_>>().join(", ");
        bail!("no profile {}: it is neither a file nor one of {known}", name.display());
    }
    files::load(name, Profile::from_toml)
}
