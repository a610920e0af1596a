//! Both ends of a protocol's control socket.

use std::error::Error as _;
use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{anyhow, bail, ensure};
use lib1553::ErrorKind;
use lib1553::control::{Client, Reply, default_socket};
use mil1553_transport::links::{Framing, Oversize, PacketFile};
use serde_json::Map;

use super::device::DEVICE_VARIABLE;
use super::exit::usage;
use super::{files, output};

/// Packets of one file. Each waits for its confirmation, so this many take minutes.
const MAX_PACKETS: usize = 1024;

/// A kind of program that takes commands.
pub struct Target {
    /// What its default socket is named after, beside the device.
    pub kind: String,
    /// What to call it, and the command that starts it.
    pub noun: String,
    pub command: &'static str,
}

#[derive(clap::Args)]
pub struct SocketArgs {
    /// The socket on which it takes commands [default: one named after the device]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
}

impl SocketArgs {
    /// Has `listen` take the socket. Only one that was asked for has to work, but none may be in use.
    pub fn listen(
        &self,
        target: &Target,
        device: Option<&str>,
        listen: impl FnOnce(&Path) -> Result<(), lib1553::Error>,
    ) -> anyhow::Result<()> {
        let path = match (&self.socket, device) {
            (Some(path), _) => Ok(path.clone()),
            (None, Some(device)) => default_socket(device, &target.kind),
            (None, None) => return Ok(()),
        };
        let listening = match path {
            Ok(path) => match listen(&path) {
                Err(error) if error.kind() == ErrorKind::Unavailable => {
                    bail!("another {} is running, and listens at {}", target.noun, path.display())
                }
                result => result,
            },
            Err(error) => Err(error),
        };
        match listening {
            Err(error) if self.socket.is_none() => output::warn(format_args!("it will take no commands: {error}")),
            result => result?,
        }
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct ClientArgs {
    /// The device that it was started with
    #[arg(short, long, env = DEVICE_VARIABLE, required_unless_present = "socket")]
    device: Option<String>,
    /// Its socket, if it was given one
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// Print the answer as JSON
    #[arg(long)]
    json: bool,
}

impl ClientArgs {
    /// Sends each line and prints its reply, until one fails.
    pub fn ask(&self, target: &Target, lines: &[String]) -> anyhow::Result<()> {
        let path = match (&self.socket, &self.device) {
            (Some(path), _) => path.clone(),
            (None, device) => default_socket(device.as_deref().unwrap_or_default(), &target.kind)?,
        };
        let mut client = Client::connect(&path).map_err(|error| match is_absence(&error) {
            true => anyhow!("no {} listens; start `mil1553 {}` first ({error})", target.noun, target.command),
            false => error.into(),
        })?;
        lines.iter().try_for_each(|line| show(&client.ask(line)?, self.json))
    }
}

/// What the user's words make for a control socket: one line, or one for each packet of a file.
pub struct Lines {
    lines: Vec<String>,
    /// Kept for its faults.
    file: Option<PacketFile>,
}

impl Lines {
    /// Sends them, if each is a `C`.
    pub fn send<C: FromStr<Err: Display>>(self, client: &ClientArgs, target: &Target) -> anyhow::Result<()> {
        for line in &self.lines {
            line.parse::<C>().map_err(usage)?;
        }
        client.ask(target, &self.lines)?;
        self.file.map(PacketFile::finish).transpose()?;
        Ok(())
    }

    /// With a `limit` of octets, the last word may name a file of packets.
    pub fn of(command: &[String], limit: Option<usize>, target: &Target) -> anyhow::Result<Self> {
        let line = command.join(" ");
        if line.contains(['\n', '\r']) {
            return Err(usage("a command is one line"));
        }
        let Some((limit, last)) = limit.zip(command.last().map(Path::new)) else {
            return Ok(Self { lines: vec![line], file: None });
        };
        if !files::is_standard(last) && !last.exists() {
            // Hexadecimal octets have neither, so this was meant as a file.
            ensure!(!last.to_string_lossy().contains(['.', '/']), "{}: no such file", last.display());
            return Ok(Self { lines: vec![line], file: None });
        }
        // Ctrl-C ends this command as it is, so nothing has to watch for it.
        let operator = output::operator().stop_when(|| false);
        let (mut file, mut lines) =
            (PacketFile::open(last, Framing::new(limit, Oversize::Stop), operator)?, Vec::new());
        let start = command[..command.len() - 1].join(" ");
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
            bail!(
                "{} has more than {MAX_PACKETS} packets; give it to `{} --tc`",
                files::input_name(last),
                target.command
            );
        }
        if lines.is_empty() {
            file.finish()?;
            bail!("{} holds no packet", files::input_name(last));
        }
        Ok(Self { lines, file: Some(file) })
    }
}

/// Prints a reply, or fails with its reason.
pub fn show(reply: &Reply, json: bool) -> anyhow::Result<()> {
    if let Some(warning) = reply.fields().get("warning").and_then(|warning| warning.as_str()) {
        output::warn(warning);
    }
    ensure!(reply.is_ok(), "{}", reply.message());
    if json {
        let mut fields = Map::clone(reply.fields());
        fields.insert("ok".into(), true.into());
        return Ok(output::json(&fields)?);
    }
    Ok(reply.message().lines().try_for_each(|line| output::line(mil1553_text::printable(line)))?)
}

fn is_absence(error: &lib1553::Error) -> bool {
    let causes = std::iter::successors(error.source(), |&cause| cause.source());
    let mut kinds = causes.filter_map(|cause| cause.downcast_ref().map(io::Error::kind));
    kinds.any(|kind| matches!(kind, io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused))
}

/// The commands of a protocol, for its help.
pub fn syntax_table(syntax: &[(&str, &str)]) -> String {
    syntax.iter().map(|(form, meaning)| format!("  {form:<30}{meaning}\n")).collect()
}
