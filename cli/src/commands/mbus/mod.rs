//! The Measurement Bus.

mod report;
mod run;
mod send;

#[derive(clap::Subcommand)]
pub enum Command {
    /// The Measurement Bus, a clocked bus for payload telemetry
    #[command(subcommand, after_help = run::EXAMPLES)]
    Mbus(Verb),
}

#[derive(clap::Subcommand)]
pub enum Verb {
    /// Derive the commands for a commutation table and run them on simulated lines
    #[command(after_help = run::EXAMPLES)]
    Run(run::Args),
    /// Send one command to a simulated slave, and print its answer
    #[command(after_help = send::help())]
    Send(send::Args),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Mbus(Verb::Run(args)) => args.run(),
            Self::Mbus(Verb::Send(args)) => args.run(),
        }
    }
}
