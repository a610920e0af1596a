//! The serving end of a control socket.

use std::fs::{self, DirBuilder};
use std::io::{self, Write};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::fs::DirBuilderExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use mil1553_driver::shared::{self, Endpoint};

use super::Reply;
use super::inbox::{Ask, Origin};
use super::lines::{Line, Lines, too_long};
use crate::{Error, ErrorKind};

pub(super) const MAX_CLIENTS: usize = 64;
/// A client that is silent for this long gives up its place.
const IDLE_TIME: Duration = Duration::from_secs(600);
/// The pause after a client could not be accepted, for example for lack of descriptors.
const RETRY_INTERVAL: Duration = Duration::from_millis(100);
/// How long a socket that closes waits for its last replies to be written.
const CLOSING_TIME: Duration = Duration::from_secs(1);
const OWNER_FOLDER: u32 = 0o700;

/// Where a program of this `kind` on `device` listens unless told otherwise: beside the user's virtual buses.
///
/// # Errors
///
/// If that folder cannot be made, is not this user's alone, or has another user's socket of that name.
pub fn default_socket(device: &str, kind: &str) -> Result<PathBuf, Error> {
    let name = device.replace(|c: char| !c.is_ascii_alphanumeric() && !".-:".contains(c), "_");
    let path = Endpoint::own(kind)?.folder().join(format!("{name}.{kind}"));
    shared::refuse_foreign(&path).map_err(mil1553_driver::Error::io(format_args!("cannot use {}", path.display())))?;
    Ok(path)
}

pub(super) fn bind(path: &Path) -> Result<UnixListener, Error> {
    let Err(absence) = shared::connect(path, RETRY_INTERVAL) else {
        return Err(Error::other(ErrorKind::Unavailable, "another program listens there"));
    };
    let listen = || {
        if absence.kind() == io::ErrorKind::PermissionDenied {
            return Err(absence);
        }
        if let Some(folder) = path.parent() {
            DirBuilder::new().recursive(true).mode(OWNER_FOLDER).create(folder)?;
        }
        shared::listen_privately(path)
    };
    Ok(listen().map_err(mil1553_driver::Error::io(format_args!("cannot listen at {}", path.display())))?)
}

/// The number of commands that have been read, and whose reply has not been written.
#[derive(Debug, Default)]
struct Unanswered {
    count: Mutex<usize>,
    changed: Condvar,
}

impl Unanswered {
    fn during<T>(&self, answer: impl FnOnce() -> T) -> T {
        *self.count.lock().unwrap_or_else(PoisonError::into_inner) += 1;
        let result = answer();
        *self.count.lock().unwrap_or_else(PoisonError::into_inner) -= 1;
        self.changed.notify_all();
        result
    }

    fn wait_for_none(&self) {
        let count = self.count.lock().unwrap_or_else(PoisonError::into_inner);
        drop(self.changed.wait_timeout_while(count, CLOSING_TIME, |count| *count > 0));
    }
}

/// A socket that a thread serves until this is dropped.
#[derive(Debug)]
pub(super) struct Listening {
    /// The listener once more, as the type that can be shut down.
    socket: UnixStream,
    owned: Option<PathBuf>,
    unanswered: Arc<Unanswered>,
}

impl Listening {
    pub(super) fn start(listener: UnixListener, owned: Option<&Path>, ask: Ask) -> io::Result<Self> {
        listener.set_nonblocking(false)?;
        let (socket, unanswered) = (OwnedFd::from(listener.try_clone()?).into(), Arc::default());
        let listening = Self { socket, owned: owned.map(Path::to_owned), unanswered: Arc::clone(&unanswered) };
        thread::Builder::new().name("control".into()).spawn(move || accept(&listener, &ask, &unanswered))?;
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
        // The process may end next, and take with it the threads that write the replies.
        self.unanswered.wait_for_none();
    }
}

fn accept(listener: &UnixListener, ask: &Ask, unanswered: &Arc<Unanswered>) {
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
        let (ask, unanswered) = (Arc::clone(ask), Arc::clone(unanswered));
        let thread = thread::Builder::new().name("control client".into());
        clients.extend(thread.spawn(move || converse(&stream, &ask, &unanswered)));
    }
}

fn converse(stream: &UnixStream, ask: &Ask, unanswered: &Unanswered) -> io::Result<()> {
    stream.set_read_timeout(Some(IDLE_TIME))?;
    stream.set_write_timeout(Some(IDLE_TIME))?;
    let mut reader = Lines::new(stream);
    while let Some(line) = reader.read()? {
        match line {
            Line::Text(line) if line.is_empty() => {}
            Line::Text(line) => {
                unanswered.during(|| send(stream, &ask(&line, Origin::Socket).unwrap_or_else(Reply::stopped)))?;
            }
            // The rest of it must not be taken for commands.
            Line::TooLong => return send(stream, &Reply::failure(format_args!("the command is {}", too_long()))),
        }
    }
    Ok(())
}

fn send(mut stream: &UnixStream, reply: &Reply) -> io::Result<()> {
    stream.write_all(format!("{reply}\n").as_bytes())
}
