//! Commands on their way to the thread that carries them out.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender, TrySendError};
use std::sync::{Arc, Mutex};
use std::thread;

use mil1553_driver::Error as DriverError;
use mil1553_text::Utf8Reader;

use super::lines::{Line, Lines, too_long};
use super::socket::{self, Listening, MAX_CLIENTS};
use super::{REPLY_TIME, Reply};
use crate::{Error, Waker};

/// Turns a line into its reply, and waits as long as that takes. There is none if the inbox has gone.
pub(super) type Ask = Arc<dyn Fn(&str, Origin) -> Option<Reply> + Send + Sync>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    Socket,
    File,
}

/// Whoever waits for the reply to a command. Dropping it says that the command was not carried out.
#[derive(Debug)]
pub struct Caller(SyncSender<Reply>, Origin);

impl Caller {
    /// Never waits. False if the caller has given up waiting.
    pub fn reply(self, reply: Reply) -> bool {
        self.0.try_send(reply).is_ok()
    }

    /// A file is only told that its command has begun, so that its next line need not wait for the end.
    pub(crate) fn unless_file(self) -> Option<Self> {
        if self.1 == Origin::Socket {
            return Some(self);
        }
        self.reply(Reply::success("begun"));
        None
    }
}

/// Commands of type `C` that wait to be carried out. Dropping it closes and removes its sockets.
pub struct Inbox<C> {
    /// Dropped before the sockets, which wait until their callers have been told. The lock lets it be `Sync`.
    commands: Mutex<Receiver<(C, Caller)>>,
    ask: Ask,
    sockets: Vec<Listening>,
}

impl<C: Send + 'static> Inbox<C> {
    /// An inbox that uses `waker` when a command has come. `parse` runs on other threads, so it may read files.
    pub fn new<E: fmt::Display>(waker: Waker, parse: impl Fn(&str) -> Result<C, E> + Send + Sync + 'static) -> Self {
        // Each client has one command under way at a time.
        let (sender, commands) = mpsc::sync_channel(2 * MAX_CLIENTS);
        let ask = move |line: &str, origin| {
            let command = match parse(line) {
                Ok(command) => command,
                Err(cause) => return Some(Reply::failure(cause)),
            };
            let (caller, replies) = mpsc::sync_channel(1);
            match sender.try_send((command, Caller(caller, origin))) {
                Ok(()) => waker.wake(),
                Err(TrySendError::Full(_)) => return Some(Reply::failure("it is not taking commands")),
                Err(TrySendError::Disconnected(_)) => return None,
            }
            match replies.recv_timeout(REPLY_TIME) {
                Ok(reply) => Some(reply),
                Err(RecvTimeoutError::Timeout) => Some(Reply::failure("it did not get to the command in time")),
                Err(RecvTimeoutError::Disconnected) => None,
            }
        };
        Self { commands: Mutex::new(commands), ask: Arc::new(ask), sockets: Vec::new() }
    }

    /// The oldest command, and whom to reply to. It never waits.
    #[must_use]
    pub fn take(&self) -> Option<(C, Caller)> {
        self.commands.lock().ok()?.try_recv().ok()
    }

    /// Takes commands on a new socket at `path`, which only this user can use. It replaces one that nobody serves.
    ///
    /// # Errors
    ///
    /// Of the kind [`Unavailable`](crate::ErrorKind::Unavailable) if another program listens there, or if the socket
    /// cannot be made.
    pub fn listen(&mut self, path: &Path) -> Result<(), Error> {
        self.serve(socket::bind(path)?, Some(path))
    }

    /// Takes commands on a socket that is listening already. The file at `owned` goes with this inbox.
    pub(crate) fn serve(&mut self, listener: UnixListener, owned: Option<&Path>) -> Result<(), Error> {
        let listening = Listening::start(listener, owned, Arc::clone(&self.ask));
        self.sockets.push(listening.map_err(DriverError::io("cannot serve the control socket"))?);
        Ok(())
    }

    /// Takes commands from a file, a named pipe, or standard input for `-`. Text after `#` is a comment.
    ///
    /// A command that fails is passed over, and `warn` is told its place and cause.
    ///
    /// # Errors
    ///
    /// If the file cannot be opened.
    pub fn follow(&self, path: &Path, warn: impl Fn(&str) + Send + 'static) -> Result<(), Error> {
        let name = if path == Path::new("-") { "standard input".into() } else { path.display().to_string() };
        let source = open(path).map_err(DriverError::io(format_args!("cannot open {name}")))?;
        let ask = Arc::clone(&self.ask);
        let read = move || {
            let refuse = |number, cause: &str| warn(&format!("{name}: line {number}: {cause}"));
            if let Err(error) = read_commands(source, &ask, refuse) {
                warn(&format!("no more commands from {name}: {error}"));
            }
        };
        thread::Builder::new().name("commands".into()).spawn(read).map_err(DriverError::io("cannot start a thread"))?;
        Ok(())
    }
}

impl<C> fmt::Debug for Inbox<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inbox").field("sockets", &self.sockets).finish_non_exhaustive()
    }
}

fn open(path: &Path) -> io::Result<Box<dyn Read + Send>> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdin()));
    }
    // Opened for writing too, a named pipe neither waits for a writer nor ends with the first.
    let is_pipe = path.metadata()?.file_type().is_fifo();
    Ok(Box::new(File::options().read(true).write(is_pipe).open(path)?))
}

fn read_commands(source: impl Read, ask: &Ask, refuse: impl Fn(u64, &str)) -> io::Result<()> {
    let mut reader = Lines::new(Utf8Reader::new(source));
    let mut number = 0;
    while let Some(line) = reader.read()? {
        number += 1;
        let Line::Text(line) = line else {
            refuse(number, &too_long());
            continue;
        };
        let command = line.split('#').next().unwrap_or_default().trim_end();
        if command.is_empty() {
            continue;
        }
        let Some(reply) = ask(command, Origin::File) else { break };
        if !reply.is_ok() {
            refuse(number, reply.message());
        }
    }
    Ok(())
}
