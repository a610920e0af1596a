//! The recordings figures.

#[derive(clap::Args)]
#[group(id = "recordings")]
pub struct Options {}

pub fn run(_options: &Options) -> anyhow::Result<()> {
    anyhow::bail!("not measured")
}
