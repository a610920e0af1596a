//! `mil1553 ctdb control`.

use ctdb::Command;
use lib1553::RtAddress;

use crate::support::control::{ClientArgs, Target, syntax_table};
use crate::support::exit::usage;

/// Command a running `ctdb bc` or `ctdb rt`
#[derive(clap::Args)]
#[command(after_help = format!("Commands:\n{}\n{EXAMPLES}", syntax_table(Command::SYNTAX)))]
pub struct Args {
    #[command(flatten)]
    client: ClientArgs,
    /// Command the terminal at this address, and not the bus controller
    #[arg(long, value_name = "ADDRESS", conflicts_with = "socket")]
    rt: Option<RtAddress>,
    /// One of the commands below
    #[arg(required = true)]
    command: Vec<String>,
}

const EXAMPLES: &str = "\
Examples:
  mil1553 ctdb control -d mock:lab bus b
  mil1553 ctdb control -d mock:lab --rt 3 status --json
  mil1553 ctdb control --socket simulator.sock clear";

/// The terminal at `rt`, or else the bus controller.
pub fn target(rt: Option<RtAddress>) -> Target {
    match rt {
        Some(rt) => Target { kind: format!("ctdb-rt{rt}"), noun: format!("RT {rt}"), command: "ctdb rt" },
        None => Target { kind: "ctdb".into(), noun: "bus controller".into(), command: "ctdb bc" },
    }
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let line = self.command.join(" ");
        line.parse::<Command>().map_err(usage)?;
        self.client.ask(&target(self.rt), &[line])
    }
}
