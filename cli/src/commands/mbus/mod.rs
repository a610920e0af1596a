//! The Measurement Bus.

mod report;
mod run;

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
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        let Self::Mbus(Verb::Run(args)) = self;
        args.run()
    }
}
