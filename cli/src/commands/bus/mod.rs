//! Shared virtual buses: serving one, and putting faults on it.

mod fault;
mod serve;

#[derive(clap::Subcommand)]
pub enum Command {
    Bus(serve::Args),
    Fault(fault::Args),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Bus(args) => args.run(),
            Self::Fault(args) => args.run(),
        }
    }
}
