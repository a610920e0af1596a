//! `mil1553 sdbp control`.

use sdbp::Profile;
use sdbp::bc::Command;
use sdbp::wire::{MAX_SHORT_OCTETS, MAX_TC_OCTETS};

use crate::support::control::{ClientArgs, Lines, syntax_table};

/// Command a running `sdbp bc`
#[derive(clap::Args)]
#[command(after_help = help())]
pub struct Args {
    #[command(flatten)]
    client: ClientArgs,
    /// One of the commands below
    #[arg(required = true)]
    command: Vec<String>,
}

fn help() -> String {
    let commands = syntax_table(Command::SYNTAX);
    format!(
        "Commands:\n{commands}A PACKET is hexadecimal octets, or a file of packets, or - for standard input.

Examples:
  mil1553 sdbp control -d mock:lab status
  mil1553 sdbp control -d mock:lab profile b
  mil1553 packet build --apid 0x500 --pus 17,1 | mil1553 sdbp control -d mock:lab tc 5 -"
    )
}

impl Args {
    pub fn run(mut self) -> anyhow::Result<()> {
        let limit = match (self.command[0].to_ascii_lowercase().as_str(), self.command.len()) {
            ("tc", 3) => Some(MAX_TC_OCTETS),
            ("async", 4) => Some(MAX_SHORT_OCTETS),
            // The bus controller has another working directory.
            ("profile", 2) if Profile::built_in(&self.command[1]).is_none() => {
                self.command[1] = std::path::absolute(&self.command[1])?.display().to_string();
                None
            }
            _ => None,
        };
        Lines::of(&self.command, limit, &super::controller())?.send::<Command>(&self.client, &super::controller())
    }
}
