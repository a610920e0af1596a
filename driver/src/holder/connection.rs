//! A client's connection to a holder.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use nix::sys::socket::{SockType, UnixAddr};

use super::protocol::{self, Reply, Request};
use crate::vfio::Credentials;
use crate::{Error, unix};

/// Opening a card can take the kernel seconds, and other clients may be ahead.
const ANSWER_LIMIT: Duration = Duration::from_secs(20);

/// What is at a holder's address.
pub(super) enum Listener {
    Nobody,
    /// A process that may not open the group, and so is no holder.
    Stranger,
    Holder(Connection),
}

pub(super) struct Connection {
    socket: OwnedFd,
    /// The id of the holder's process.
    pub holder: u32,
    is_welcome: bool,
}

/// Whether an error means that the holder has ended.
pub(super) fn is_hang_up(error: &io::Error) -> bool {
    use io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
    matches!(error.kind(), BrokenPipe | ConnectionReset | UnexpectedEof)
}

pub(super) fn failure(device: &str, error: io::Error) -> Error {
    let cause = match error.kind() {
        io::ErrorKind::WouldBlock => io::Error::new(io::ErrorKind::TimedOut, format!("no answer in {ANSWER_LIMIT:?}")),
        _ => error,
    };
    Error::io(format!("{device}: cannot talk to the process that holds the card"))(cause)
}

pub(super) fn unexpected(reply: &Reply) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("it answered {reply:?}"))
}

impl Connection {
    pub fn open(address: &UnixAddr, is_trusted: impl FnOnce(&Credentials) -> bool) -> io::Result<Listener> {
        let socket = match unix::connect(address, SockType::SeqPacket, ANSWER_LIMIT) {
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => return Ok(Listener::Nobody),
            // A holder does not let its backlog fill.
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(Listener::Stranger),
            socket => socket?,
        };
        let peer = Credentials::of_peer(socket.as_fd())?;
        if peer.process != std::process::id() && !is_trusted(&peer) {
            return Ok(Listener::Stranger);
        }
        Ok(Listener::Holder(Self { socket, holder: peer.process, is_welcome: false }))
    }

    /// Makes a request, and gives the next thing that the holder says. That may be a withdrawal.
    pub fn ask(&mut self, request: Request, descriptors: &[BorrowedFd<'_>]) -> io::Result<(Reply, Vec<OwnedFd>)> {
        if !self.is_welcome {
            match self.receive()? {
                (Reply::Welcome, _) => self.is_welcome = true,
                refusal => return Ok(refusal),
            }
        }
        protocol::send(self.socket.as_fd(), &request, descriptors)?;
        self.receive()
    }

    pub fn receive(&mut self) -> io::Result<(Reply, Vec<OwnedFd>)> {
        protocol::receive(self.socket.as_fd())
    }
}

impl AsFd for Connection {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
