//! The serving end of a control socket.

use std::fs::{self, DirBuilder};
use std::io::{self, Write};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::fs::DirBuilderExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex, Weak};
use std::thread;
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

/// A socket that a thread serves until this is dropped.
#[derive(Debug)]
pub(super) struct Listening {
    /// The listener once more, as the type that can be shut down.
    socket: UnixStream,
    owned: Option<PathBuf>,
    /// Nothing is sent on it; it ends with the last of the threads. The lock lets it be `Sync`.
    threads: Mutex<Receiver<()>>,
}

impl Listening {
    pub(super) fn start(listener: UnixListener, owned: Option<&Path>, ask: Ask) -> io::Result<Self> {
        listener.set_nonblocking(false)?;
        let (socket, (alive, threads)) = (OwnedFd::from(listener.try_clone()?).into(), mpsc::sync_channel(0));
        let listening = Self { socket, owned: owned.map(Path::to_owned), threads: Mutex::new(threads) };
        thread::Builder::new().name("control".into()).spawn(move || accept(&listener, &ask, &alive))?;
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
        let _ = self.threads.get_mut().map(|threads| threads.recv_timeout(CLOSING_TIME));
    }
}

fn accept(listener: &UnixListener, ask: &Ask, alive: &SyncSender<()>) {
    let mut clients: Vec<Weak<UnixStream>> = Vec::new();
    loop {
        let stream = match listener.accept() {
            Ok((stream, _)) => stream,
            // The socket has been shut down.
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => break,
            Err(_) => {
                thread::sleep(RETRY_INTERVAL);
                continue;
            }
        };
        clients.retain(|client| client.strong_count() > 0);
        // Whatever fails here concerns that one client, who sees its connection close.
        if clients.len() == MAX_CLIENTS {
            let _ = send(&stream, &Reply::failure(format_args!("it has {MAX_CLIENTS} clients already")));
            continue;
        }
        let (stream, ask, alive) = (Arc::new(stream), Arc::clone(ask), alive.clone());
        clients.push(Arc::downgrade(&stream));
        let _ = thread::Builder::new().name("control client".into()).spawn(move || {
            let _alive = alive;
            converse(&stream, &ask)
        });
    }
    // A line that has come is still read and answered, and a later one fails at its sender. So none is in doubt.
    for client in clients.iter().filter_map(Weak::upgrade) {
        let _ = client.shutdown(Shutdown::Read);
    }
}

fn converse(stream: &UnixStream, ask: &Ask) -> io::Result<()> {
    stream.set_read_timeout(Some(IDLE_TIME))?;
    stream.set_write_timeout(Some(IDLE_TIME))?;
    let mut reader = Lines::new(stream);
    while let Some(line) = reader.read()? {
        match line {
            Line::Text(line) if line.is_empty() => {}
            Line::Text(line) => send(stream, &ask(&line, Origin::Socket).unwrap_or_else(Reply::stopped))?,
            // The rest of it must not be taken for commands.
            Line::TooLong => return send(stream, &Reply::failure(format_args!("the command is {}", too_long()))),
        }
    }
    Ok(())
}

fn send(mut stream: &UnixStream, reply: &Reply) -> io::Result<()> {
    stream.write_all(format!("{reply}\n").as_bytes())
}

#[cfg(test)]
mod tests {
    use super::super::{Client, Inbox};
    use super::*;

    /// Otherwise a process could end between reading a line and answering it.
    #[test]
    fn once_the_inbox_has_gone_no_line_is_read() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("socket");
        let mut inbox = Inbox::new(crate::Waker::new(|| ()), |line| line.parse::<u8>());
        inbox.listen(&path).unwrap();
        let mut client = Client::connect(&path).unwrap();
        assert!(!client.ask("no number").unwrap().is_ok());
        drop(inbox);
        let error = client.exchange("1").unwrap_err();
        assert!(matches!(error.kind(), io::ErrorKind::BrokenPipe | io::ErrorKind::ConnectionReset), "{error}");
    }
}
