//! The sdbp figures.

#[derive(clap::Args)]
#[group(id = "sdbp")]
pub struct Options {}

pub fn run(_options: &Options) -> anyhow::Result<()> {
    anyhow::bail!("not measured")
}

pub fn endurance(_options: &Options) -> anyhow::Result<()> {
    anyhow::bail!("not measured")
}
