//! Watching, recording, analysing and replaying traffic.

mod convert;
mod dump;
mod stats;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print the messages of a recording, or its engineering values
    Dump(dump::Args),
    /// Count a recording's messages and errors, with bus load, rates and response times
    Stats(stats::Args),
    /// Copy a recording to Chapter 10, the text log or CSV
    Convert(convert::Args),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Dump(args) => args.run(),
            Self::Stats(args) => args.run(),
            Self::Convert(args) => args.run(),
        }
    }
}
