//! The serving end of a control socket.

use std::fs::{self, DirBuilder};
use std::io::{self, BufReader, Write};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::fs::DirBuilderExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use mil1553_driver::shared::{self, Endpoint};

use super::Reply;
use super::inbox::Ask;
use super::lines::{Line, read_line, too_long};
use crate::{Error, ErrorKind};

pub(super) const MAX_CLIENTS: usize = 64;
/// A client that is silent for this long gives up its place.
const IDLE_TIME: Duration = Duration::from_secs(600);
/// The pause after a client could not be accepted, for example for lack of descriptors.
const RETRY_INTERVAL: Duration = Duration::from_millis(100);
const OWNER_FOLDER: u32 = 0o700;

/// Where a program of this `kind` on `device` listens unless told otherwise: beside the user's virtual buses.
///
/// # Errors
///
/// If that folder cannot be made, or is not this user's alone.
pub fn default_socket(device: &str, kind: &str) -> Result<PathBuf, Error> {
    let name = device.replace(|c: char| !c.is_ascii_alphanumeric() && !".-:".contains(c), "_");
    Ok(Endpoint::own(kind)?.folder().join(format!("{name}.{kind}")))
}

pub(super) fn bind(path: &Path) -> Result<UnixListener, Error> {
    if shared::connect(path, RETRY_INTERVAL).is_ok() {
        return Err(Error::other(ErrorKind::Unavailable, "another program listens there"));
    }
    let listen = || {
        if let Some(folder) = path.parent() {
            DirBuilder::new().recursive(true).mode(OWNER_FOLDER).create(folder)?;
        }
        shared::listen_privately(path)
    };
    Ok(listen().map_err(mil1553_driver::Error::io(format_args!("cannot listen at {}", path.display())))?)
}

/// A socket that a thread serves until this is dropped.
#[derive(Debug)]
pub(super) struct Listening {
    /// The listener once more, as the type that can be shut down.
    socket: UnixStream,
    owned: Option<PathBuf>,
}

impl Listening {
    pub(super) fn start(listener: UnixListener, owned: Option<&Path>, ask: Ask) -> io::Result<Self> {
        listener.set_nonblocking(false)?;
        let listening = Self { socket: OwnedFd::from(listener.try_clone()?).into(), owned: owned.map(Path::to_owned) };
        thread::Builder::new().name("control".into()).spawn(move || accept(&listener, &ask))?;
        Ok(listening)
    }
}

impl Drop for Listening {
    fn drop(&mut self) {
        // This ends the thread's `accept`. A file that stays is replaced by the next program to listen there.
        let _ = self.socket.shutdown(Shutdown::Both);
        if let Some(path) = &self.owned {
            let _ = fs::remove_file(path);
        }
    }
}

fn accept(listener: &UnixListener, ask: &Ask) {
    let mut clients: Vec<JoinHandle<io::Result<()>>> = Vec::new();
    loop {
        let stream = match listener.accept() {
            Ok((stream, _)) => stream,
            // The socket has been shut down.
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => return,
            Err(_) => {
                thread::sleep(RETRY_INTERVAL);
                continue;
            }
        };
        clients.retain(|client| !client.is_finished());
        // Whatever fails here concerns that one client, who sees its connection close.
        if clients.len() == MAX_CLIENTS {
            let _ = send(&stream, &Reply::failure(format_args!("it has {MAX_CLIENTS} clients already")));
            continue;
        }
        let ask = Arc::clone(ask);
        clients.extend(thread::Builder::new().name("control client".into()).spawn(move || converse(&stream, &ask)));
    }
}

fn converse(stream: &UnixStream, ask: &Ask) -> io::Result<()> {
    stream.set_read_timeout(Some(IDLE_TIME))?;
    stream.set_write_timeout(Some(IDLE_TIME))?;
    let mut reader = BufReader::new(stream);
    while let Some(line) = read_line(&mut reader)? {
        match line {
            Line::Text(line) if line.is_empty() => {}
            Line::Text(line) => send(stream, &ask(&line))?,
            // The rest of it must not be taken for commands.
            Line::TooLong => return send(stream, &Reply::failure(format_args!("the command is {}", too_long()))),
        }
    }
    Ok(())
}

fn send(mut stream: &UnixStream, reply: &Reply) -> io::Result<()> {
    stream.write_all(format!("{reply}\n").as_bytes())
}
