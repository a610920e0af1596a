//! Basic traffic: single transfers, schedules, terminals, and the card's own test.

mod batch;
mod bc;
mod control;
mod lasting;
mod message;
mod named;
mod rt;
mod scan;
mod selftest;
mod transfer;

#[derive(clap::Subcommand)]
pub enum Command {
    Send(transfer::SendArgs),
    Receive(transfer::ReceiveArgs),
    Rt(rt::Args),
    Bc(bc::Args),
    Control(control::Args),
    Scan(scan::Args),
    Selftest(selftest::Args),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Send(args) => args.run(),
            Self::Receive(args) => args.run(),
            Self::Rt(args) => args.run(),
            Self::Bc(args) => args.run(),
            Self::Control(args) => args.run(),
            Self::Scan(args) => args.run(),
            Self::Selftest(args) => args.run(),
        }
    }
}
