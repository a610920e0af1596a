//! Watching, recording, analysing and replaying traffic.

mod convert;
mod dump;
mod extcap;
mod monitor;
mod replay;
mod stats;
mod top;
mod watch;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print and record the traffic on a bus
    Monitor(monitor::Args),
    /// Watch a bus or a recording on a live screen
    Top(top::Args),
    /// Print the messages of a recording, or its engineering values
    Dump(dump::Args),
    /// Count a recording's messages and errors, with bus load, rates and response times
    Stats(stats::Args),
    /// Copy a recording to Chapter 10, pcapng, the text log or CSV
    Convert(convert::Args),
    /// Send a recording's messages again, at their recorded times
    Replay(replay::Args),
    /// Offer cards and virtual buses to Wireshark, which runs this itself
    #[command(hide = true)]
    Extcap(extcap::Args),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Monitor(args) => args.run(),
            Self::Top(args) => args.run(),
            Self::Replay(args) => args.run(),
            Self::Extcap(args) => args.run(),
            Self::Dump(args) => args.run(),
            Self::Stats(args) => args.run(),
            Self::Convert(args) => args.run(),
        }
    }
}
