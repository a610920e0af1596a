//! `mil1553 ecss control`.

use ecss::Profile;
use ecss::bc::Command;
use lib1553::control::MAX_LINE;

use crate::support::control::{ClientArgs, Lines, syntax_table};

/// A line has two digits for each octet, behind the command and the address.
const MAX_TC_OCTETS: usize = (MAX_LINE - "tc 30 \n".len()) / 2;

/// Command a running `ecss bc`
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
  mil1553 ecss control -d mock:lab status
  mil1553 ecss control -d mock:lab unit-time 5
  mil1553 packet build --apid 0x505 --pus 17,1 | mil1553 ecss control -d mock:lab tc 5 -"
    )
}

impl Args {
    pub fn run(mut self) -> anyhow::Result<()> {
        // The bus controller has another working directory.
        if let [verb, name] = &mut self.command[..]
            && verb.eq_ignore_ascii_case("profile")
            && Profile::built_in_toml(name).is_none()
        {
            *name = std::path::absolute(&*name)?.display().to_string();
        }
        let has_packets = self.command[0].eq_ignore_ascii_case("tc") && self.command.len() == 3;
        let lines = Lines::of(&self.command, has_packets.then_some(MAX_TC_OCTETS), &super::controller())?;
        lines.send::<Command>(&self.client, &super::controller())
    }
}
