//! The bus controller's end of the control socket. Threads do all the waiting, so the bus never does.

use std::fs::{self, Permissions};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::{Duration, SystemTime};

use anyhow::{Context, bail, ensure};
use lib1553::{RtAddress, Waker};
use mil1553_ccsds::{Packet, PrimaryHeader};
use nix::sys::socket::{self, AddressFamily, Backlog, SockFlag, SockType, UnixAddr};
use sdbp::Profile;
use sdbp::bc::{Command, Machine, Notice, Reply, SystemClock, Ticket};
use sdbp::wire::Channel;
use serde_json::{Value, json};

use super::{ANSWER_TIME, default_socket};
use crate::commands::sdbp::status::Status;
use crate::commands::sdbp::{load_profile, mind_length};
use crate::support::{exit, output};

const MAX_CLIENTS: usize = 16;
/// A client that is silent for this long gives up its place.
const IDLE_TIME: Duration = Duration::from_secs(600);
const OWNER_SOCKET: u32 = 0o600;
const OWNER_FOLDER: u32 = 0o700;

/// A command, with the profile that it names already read.
struct Order {
    command: Command,
    profile: Option<Profile>,
    answer: SyncSender<Value>,
}

/// What has to happen before a client can be answered.
#[derive(PartialEq)]
enum Awaited {
    Telecommand(RtAddress, Option<Channel>, PrimaryHeader),
    Reply(Ticket),
}

enum Progress {
    Done(Value),
    Awaiting(Awaited),
}

pub struct Server {
    path: PathBuf,
    orders: Receiver<Order>,
    /// The queues of the machine bound this.
    waiting: Vec<(Awaited, SyncSender<Value>)>,
    clock: SystemClock,
    /// The address that `--rt` gives the first instrument of every profile.
    first: Option<RtAddress>,
}

fn success(message: impl ToString, mut fields: Value) -> Value {
    (fields["ok"], fields["message"]) = (true.into(), message.to_string().into());
    fields
}

fn failure(message: impl std::fmt::Display) -> Value {
    json!({ "ok": false, "message": format!("{message:#}") })
}

impl Server {
    /// Listens at `path`, or else at the device's own socket. Only a socket that was asked for has to work.
    pub fn start(
        path: Option<&Path>,
        device: &str,
        waker: Waker,
        clock: SystemClock,
        first: Option<RtAddress>,
    ) -> anyhow::Result<Option<Self>> {
        let chosen = path.map_or_else(|| default_socket(device), |path| Ok(path.into()));
        if let Ok(path) = &chosen {
            ensure!(
                UnixStream::connect(path).is_err(),
                "another bus controller is running, and listens at {}",
                path.display()
            );
        }
        let listening = chosen.and_then(|path| {
            listen(&path)
                .with_context(|| format!("cannot listen at {}", path.display()))
                .map(|listener| (listener, path))
        });
        let (listener, path) = match listening {
            Err(error) if path.is_none() => {
                output::warn(format_args!("`sdbp control` will not work: {}", exit::describe(&error)));
                return Ok(None);
            }
            other => other?,
        };
        let (sender, orders) = mpsc::sync_channel(MAX_CLIENTS);
        thread::Builder::new().name("control".into()).spawn(move || accept(&listener, sender, waker))?;
        Ok(Some(Self { path, orders, waiting: Vec::new(), clock, first }))
    }

    /// Carries out the commands that have come.
    pub fn execute(&mut self, machine: &mut Machine) {
        while let Ok(Order { command, profile, answer }) = self.orders.try_recv() {
            match self.begin(command, profile, machine).unwrap_or_else(|error| Progress::Done(failure(error))) {
                // A client that has gone needs no answer.
                Progress::Done(value) => drop(answer.try_send(value)),
                Progress::Awaiting(awaited) => self.waiting.push((awaited, answer)),
            }
        }
    }

    fn begin(&self, command: Command, profile: Option<Profile>, machine: &mut Machine) -> anyhow::Result<Progress> {
        Ok(Progress::Done(match (command, profile) {
            (Command::Status, _) => {
                let status = Status::of(machine);
                success(status.text(), serde_json::to_value(&status)?)
            }
            (Command::Profile(_), Some(profile)) => {
                let name = profile.name().to_owned();
                let frame =
                    machine.switch_profile(self.first.into_iter().fold(profile, Profile::with_first_instrument_at));
                success(
                    format_args!("profile {name} from frame {frame} on"),
                    json!({ "profile": name, "frame": frame }),
                )
            }
            (Command::Bus(bus), _) => {
                machine.select_bus(bus);
                success(format_args!("the traffic is on bus {bus}"), json!({ "bus": bus.to_string() }))
            }
            (Command::AutomaticSwitch(enabled), _) => {
                machine.set_automatic_switch(enabled);
                success(if enabled { "FDIR is on" } else { "FDIR is off" }, json!({ "fdir": enabled }))
            }
            (Command::Time(time), _) => {
                let time =
                    time.unwrap_or_else(|| self.clock.time_at(SystemTime::now() + machine.time_to_announced_frame()));
                machine.set_time(time);
                let fields = json!({ "onboard_time_ns": time.to_duration().as_nanos() as u64 });
                success(format_args!("the next time broadcast announces {time}"), fields)
            }
            (Command::Telecommand { rt, channel, octets }, _) => {
                let packet = Packet::new(&octets)?;
                match channel {
                    Some(channel) => machine.send_asynchronous(rt, channel, packet)?,
                    None => machine.send(rt, packet)?,
                }
                mind_length(packet);
                return Ok(Progress::Awaiting(Awaited::Telecommand(rt, channel, packet.header())));
            }
            (Command::Request(request), _) => return Ok(Progress::Awaiting(Awaited::Reply(machine.request(request)?))),
            _ => bail!("this bus controller cannot do that"),
        }))
    }

    /// Passes `notice` to the client that waits for it. Returns whether there is one.
    pub fn answer(&mut self, notice: &Notice) -> bool {
        let awaited = match *notice {
            Notice::Telecommand { rt, channel, header, .. } => Awaited::Telecommand(rt, channel, header),
            Notice::Reply(reply) => Awaited::Reply(reply.ticket),
            _ => return false,
        };
        let Some(index) = self.waiting.iter().position(|(other, _)| *other == awaited) else { return false };
        let value = match *notice {
            Notice::Telecommand { rt, result: Err(cause), .. } => {
                failure(format_args!("the TC to RT {rt} failed: {cause}"))
            }
            Notice::Reply(reply) => describe(&reply),
            _ => success("the TC has arrived", json!({})),
        };
        self.waiting.remove(index).1.try_send(value).is_ok()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // One that stays is replaced by the next bus controller.
        let _ = fs::remove_file(&self.path);
    }
}

fn describe(reply: &Reply) -> Value {
    let conditions: Vec<_> = reply.conditions.names().collect();
    if !reply.succeeded() {
        return failure(format_args!("the message failed: {}", conditions.join(", ").replace('_', " ")));
    }
    let status = reply.status.map(|status| status.bits());
    let message = match status {
        _ if !reply.words.is_empty() => reply.words.to_string(),
        Some(status) => format!("status {status:04X}"),
        None => "sent".into(),
    };
    success(message, json!({ "status": status, "data": &*reply.words, "errors": conditions }))
}

fn listen(path: &Path) -> io::Result<UnixListener> {
    if let Some(folder) = path.parent() {
        fs::DirBuilder::new().recursive(true).mode(OWNER_FOLDER).create(folder)?;
    }
    if path.symlink_metadata().is_ok_and(|found| found.file_type().is_socket()) {
        fs::remove_file(path)?;
    }
    let fd = socket::socket(AddressFamily::Unix, SockType::Stream, SockFlag::SOCK_CLOEXEC, None)?;
    socket::bind(fd.as_raw_fd(), &UnixAddr::new(path)?)?;
    // Nobody can connect before `listen`, so the umask's mode is never in force.
    fs::set_permissions(path, Permissions::from_mode(OWNER_SOCKET))?;
    socket::listen(&fd, Backlog::MAXCONN)?;
    Ok(fd.into())
}

fn accept(listener: &UnixListener, orders: SyncSender<Order>, waker: Waker) {
    // Each client's thread holds a reference, which makes the count of references a count of clients.
    let link = Arc::new((orders, waker));
    for mut stream in listener.incoming().map_while(Result::ok) {
        // Whatever fails here concerns that one client, who sees its connection close.
        if Arc::strong_count(&link) > MAX_CLIENTS {
            let _ =
                writeln!(stream, "{}", failure(format_args!("the bus controller already has {MAX_CLIENTS} clients")));
        } else {
            let link = Arc::clone(&link);
            let _ =
                thread::Builder::new().name("control client".into()).spawn(move || converse(&stream, &link.0, &link.1));
        }
    }
}

fn converse(mut stream: &UnixStream, orders: &SyncSender<Order>, waker: &Waker) -> io::Result<()> {
    stream.set_read_timeout(Some(IDLE_TIME))?;
    stream.set_write_timeout(Some(IDLE_TIME))?;
    let mut reader = BufReader::new(stream);
    loop {
        let mut line = Vec::new();
        let length = (&mut reader).take(Command::MAX_LINE as u64 + 1).read_until(b'\n', &mut line)?;
        if !line.trim_ascii().is_empty() {
            writeln!(stream, "{}", ask(&String::from_utf8_lossy(&line), orders, waker).unwrap_or_else(failure))?;
        }
        // The rest of a line that is too long must not be taken for commands.
        if length == 0 || length > Command::MAX_LINE {
            return Ok(());
        }
    }
}

fn ask(line: &str, orders: &SyncSender<Order>, waker: &Waker) -> anyhow::Result<Value> {
    let command: Command = line.parse()?;
    let profile = match &command {
        Command::Profile(name) => {
            // Standard input may carry TCs, and a pipe could keep this thread waiting for ever.
            let is_file = name != "-" && Path::new(name).metadata().ok().is_none_or(|found| found.is_file());
            ensure!(is_file || Profile::built_in(name).is_some(), "{name} is not a regular file");
            Some(load_profile(Path::new(name))?)
        }
        _ => None,
    };
    let (answer, answered) = mpsc::sync_channel(1);
    ensure!(orders.try_send(Order { command, profile, answer }).is_ok(), "the bus controller is not taking commands");
    waker.wake();
    answered
        .recv_timeout(ANSWER_TIME)
        .ok()
        .context("the bus controller has stopped, or did not get to the command in time")
}
