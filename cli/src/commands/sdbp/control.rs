//! `mil1553 sdbp control`.

use std::path::Path;

use anyhow::{bail, ensure};
use mil1553_transport::links::{Framing, Oversize, PacketFile};
use sdbp::Profile;
use sdbp::bc::Command;
use sdbp::wire::{MAX_SHORT_OCTETS, MAX_TC_OCTETS};

use crate::support::control::{ClientArgs, syntax_table};
use crate::support::exit::usage;
use crate::support::{files, output};

/// Packets of one file. Each waits for its confirmation, so this many take minutes.
const MAX_PACKETS: usize = 1024;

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
    pub fn run(self) -> anyhow::Result<()> {
        let (lines, file) = self.lines()?;
        for line in &lines {
            line.parse::<Command>().map_err(usage)?;
        }
        self.client.ask(&super::controller(), &lines)?;
        if let Some(file) = file {
            file.finish()?;
        }
        Ok(())
    }

    /// The lines to send: one for each packet where a file is named, which is also given back for its faults.
    fn lines(&self) -> anyhow::Result<(Vec<String>, Option<PacketFile>)> {
        let line = self.command.join(" ");
        if line.contains(['\n', '\r']) {
            return Err(usage("a command is one line"));
        }
        let (name, last) = (self.command[0].to_ascii_lowercase(), Path::new(&self.command[self.command.len() - 1]));
        let limit = match (name.as_str(), self.command.len()) {
            ("tc", 3) => MAX_TC_OCTETS,
            ("async", 4) => MAX_SHORT_OCTETS,
            // The bus controller has another working directory.
            ("profile", 2) if Profile::built_in(&self.command[1]).is_none() => {
                return Ok((vec![format!("profile {}", std::path::absolute(last)?.display())], None));
            }
            _ => return Ok((vec![line], None)),
        };
        if !files::is_standard(last) && !last.exists() {
            // Hexadecimal octets have neither, so this was meant as a file.
            ensure!(!last.to_string_lossy().contains(['.', '/']), "{}: no such file", last.display());
            return Ok((vec![line], None));
        }
        // Ctrl-C ends this command as it is, so nothing has to watch for it.
        let operator = output::operator().stop_when(|| false);
        let (mut file, mut lines) =
            (PacketFile::open(last, Framing::new(limit, Oversize::Stop), operator)?, Vec::new());
        let start = self.command[..self.command.len() - 1].join(" ");
        file.feed(|packet| {
            let has_room = lines.len() < MAX_PACKETS;
            if has_room {
                lines.push(
                    packet.octets().iter().fold(format!("{start} "), |line, octet| line + &format!("{octet:02X}")),
                );
            }
            has_room
        });
        if !file.is_finished() {
            bail!("{} has more than {MAX_PACKETS} packets; give it to `sdbp bc --tc`", files::input_name(last));
        }
        if lines.is_empty() {
            file.finish()?;
            bail!("{} holds no packet", files::input_name(last));
        }
        Ok((lines, Some(file)))
    }
}
