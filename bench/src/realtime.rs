//! The realtime figures.

#[derive(clap::Args)]
#[group(id = "realtime")]
pub struct Options {}

pub fn run(_options: &Options) -> anyhow::Result<()> {
    anyhow::bail!("not measured")
}
