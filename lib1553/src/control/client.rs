//! The asking end of a control socket.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use super::{REPLY_TIME, Reply};
use crate::{Error, ErrorKind};

/// More than the status of 31 SDBP units.
const MAX_REPLY_BYTES: u64 = 4 << 20;

/// A connection to a program that takes commands.
#[derive(Debug)]
pub struct Client(BufReader<UnixStream>);

impl Client {
    /// Connects to the socket at `path`.
    ///
    /// # Errors
    ///
    /// If nothing listens there, or this user may not connect.
    pub fn connect(path: &Path) -> Result<Self, Error> {
        let action = format_args!("cannot connect to {}", path.display());
        Ok(Self::within(path, REPLY_TIME).map_err(mil1553_driver::Error::io(action))?)
    }

    /// The same, but it is no error if nothing listens there.
    ///
    /// # Errors
    ///
    /// If this user may not connect.
    pub fn if_listening(path: &Path) -> Result<Option<Self>, Error> {
        match Self::within(path, REPLY_TIME) {
            Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused) => {
                Ok(None)
            }
            result => Ok(Some(
                result.map_err(mil1553_driver::Error::io(format_args!("cannot connect to {}", path.display())))?,
            )),
        }
    }

    /// Connects, and gives each step at most `limit`.
    pub(crate) fn within(path: &Path, limit: Duration) -> io::Result<Self> {
        Ok(Self(BufReader::new(mil1553_driver::shared::connect(path, limit)?)))
    }

    /// Sends a command and waits for its reply, for at most three minutes.
    ///
    /// # Errors
    ///
    /// If the command is empty or has several lines, or no reply comes. A command that fails is no error here.
    pub fn ask(&mut self, command: &str) -> Result<Reply, Error> {
        if super::lines::is_empty(command) || command.contains(['\n', '\r']) {
            return Err(Error::other(ErrorKind::InvalidInput, "a command is one line"));
        }
        match self.exchange(command) {
            Err(error) if was_never_read(&error) => Ok(Reply::stopped()),
            reply => Ok(reply.map_err(mil1553_driver::Error::io("the command got no reply"))?),
        }
    }

    pub(crate) fn exchange(&mut self, command: &str) -> io::Result<Reply> {
        // A server that turns this client away has replied, and may have hung up before the command is written.
        let written = self.0.get_mut().write_all(format!("{command}\n").as_bytes());
        let mut line = String::new();
        (&mut self.0).take(MAX_REPLY_BYTES).read_line(&mut line)?;
        if line.is_empty() {
            written?;
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(serde_json::from_str(&line)?)
    }
}

/// The kernel tells so of a socket that was closed before the line came, or with the line still in it.
pub(crate) fn was_never_read(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::BrokenPipe | io::ErrorKind::ConnectionReset)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_that_the_server_would_pass_over_is_refused_and_not_waited_for() {
        let (own, _) = std::os::unix::net::UnixStream::pair().unwrap();
        let mut client = Client(BufReader::new(own));
        for line in ["", " \t", "\u{1A}", "\u{FEFF}", " \u{FEFF}\u{1A} "] {
            assert_eq!(client.ask(line).unwrap_err().kind(), ErrorKind::InvalidInput, "{line:?}");
        }
        assert!(client.ask("status\u{1A}").unwrap().has_stopped());
    }
}
