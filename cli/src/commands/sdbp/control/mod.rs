//! `mil1553 sdbp control`, and the socket that it talks to: a line of text for a line of JSON.

mod server;

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use mil1553_driver::shared::Endpoint;
use sdbp::Profile;
use sdbp::bc::Command;
use sdbp::wire::{MAX_SHORT_OCTETS, MAX_TC_OCTETS};
use serde_json::Value;
pub use server::Server;

use crate::support::device::DEVICE_VARIABLE;
use crate::support::exit::usage;
use crate::support::links::{Oversize, PacketFile};
use crate::support::{files, output};

/// The longest wait for an answer. A TC may have a full queue before it, of which each takes 4 s to fail.
const ANSWER_TIME: Duration = Duration::from_secs(180);
/// Packets of one file. Each waits for its confirmation, so this many take minutes.
const MAX_PACKETS: usize = 1024;
/// More than the status of 31 units.
const MAX_ANSWER_BYTES: u64 = 4 << 20;

/// Command a running `sdbp bc`
#[derive(clap::Args)]
#[command(after_help = help())]
pub struct Args {
    /// The device that the bus controller was started with
    #[arg(short, long, env = DEVICE_VARIABLE, required_unless_present = "socket")]
    device: Option<String>,
    /// Its socket, if it was given one
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// Print the answer as JSON
    #[arg(long)]
    json: bool,
    /// One of the commands below
    #[arg(required = true)]
    command: Vec<String>,
}

fn help() -> String {
    let commands: String = Command::SYNTAX.iter().map(|(form, meaning)| format!("  {form:<30}{meaning}\n")).collect();
    format!(
        "Commands:\n{commands}A PACKET is hexadecimal octets, or a file of packets, or - for standard input.

Examples:
  mil1553 sdbp control -d mock:lab status
  mil1553 sdbp control -d mock:lab profile b
  mil1553 packet build --apid 0x500 --pus 17,1 | mil1553 sdbp control -d mock:lab tc 5 -"
    )
}

/// The socket of the bus controller on `device`, in the folder that this user's buses have theirs in.
fn default_socket(device: &str) -> anyhow::Result<PathBuf> {
    let name = device.replace(|c: char| !c.is_ascii_alphanumeric() && !".-:".contains(c), "_");
    Ok(Endpoint::own("sdbp")?.folder().join(format!("{name}.sdbp")))
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let (lines, file) = self.lines()?;
        for line in &lines {
            line.parse::<Command>().map_err(usage)?;
        }
        let path = match (&self.socket, &self.device) {
            (Some(path), _) => path.clone(),
            (None, device) => default_socket(device.as_deref().unwrap_or_default())?,
        };
        let mut stream = UnixStream::connect(&path).with_context(|| {
            format!("no bus controller listens at {}; start `mil1553 sdbp bc` first", path.display())
        })?;
        stream.set_read_timeout(Some(ANSWER_TIME))?;
        stream.set_write_timeout(Some(ANSWER_TIME))?;
        let mut answers = BufReader::new(stream.try_clone()?);
        for line in lines {
            let mut answer = String::new();
            let asked =
                writeln!(stream, "{line}").and_then(|()| (&mut answers).take(MAX_ANSWER_BYTES).read_line(&mut answer));
            // Not as a cause: a broken pipe would pass for a closed standard output, which is no failure.
            if let Err(error) = asked {
                bail!("the bus controller did not answer: {error}");
            }
            self.show(serde_json::from_str(&answer).ok().context("the bus controller ended without answering")?)?;
        }
        file.map_or(Ok(()), |file| file.finish().map(drop))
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
        let (mut file, mut lines) = (PacketFile::open(last, limit, Oversize::Stop)?, Vec::new());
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

    fn show(&self, mut answer: Value) -> anyhow::Result<()> {
        let message = answer.as_object_mut().and_then(|fields| fields.shift_remove("message")).unwrap_or_default();
        let message = message.as_str().unwrap_or_default();
        if answer["ok"] != true {
            bail!("{message}");
        }
        if self.json {
            return Ok(output::json(&answer)?);
        }
        Ok(message.lines().try_for_each(|line| output::line(mil1553_text::printable(line)))?)
    }
}
