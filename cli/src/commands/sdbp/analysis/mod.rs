//! The SDBP commands that only look and calculate.

mod check;
mod plan;
mod slots;
mod summary;
mod timeline;

#[derive(clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "one value exists, once")]
pub enum Command {
    /// Judge a recording or a live bus against the protocol, and extract its packets
    #[command(after_help = check::EXAMPLES)]
    Check(check::Args),
    /// Turn rates and packet sizes into a subframe budget and a profile; size memory and downlink
    #[command(after_help = plan::EXAMPLES)]
    Plan(plan::Args),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Check(args) => args.run(),
            Self::Plan(args) => args.run(),
        }
    }
}
