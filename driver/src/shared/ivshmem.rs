//! The greeting of QEMU's ivshmem server protocol: 64-bit numbers, some with a descriptor.
//!
//! Each client is told of one peer, the server, so it never hears of the other clients.

use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};

use crate::unix;

const VERSION: i64 = 0;
/// Sent instead of the version by a server that has no room. QEMU takes it for a wrong version.
const FULL: i64 = -2;
const MEMORY: i64 = -1;
/// The peer whose doorbell a guest rings.
const SERVER_PEER: i64 = 0;
const CLIENT_PEER: i64 = 1;

fn send(socket: BorrowedFd<'_>, number: i64, descriptor: Option<BorrowedFd<'_>>) -> io::Result<()> {
    unix::send(socket, &number.to_le_bytes(), descriptor.as_slice())
}

/// Sends the whole greeting, which fits any socket's buffer.
pub(super) fn greet(
    socket: BorrowedFd<'_>,
    memory: BorrowedFd<'_>,
    doorbell: BorrowedFd<'_>,
    interrupt: BorrowedFd<'_>,
) -> io::Result<()> {
    send(socket, VERSION, None)?;
    send(socket, CLIENT_PEER, None)?;
    send(socket, MEMORY, Some(memory))?;
    send(socket, SERVER_PEER, Some(doorbell))?;
    send(socket, CLIENT_PEER, Some(interrupt))
}

pub(super) fn turn_away(socket: BorrowedFd<'_>) {
    // The client learns the same from the closing socket, less the reason.
    let _ = send(socket, FULL, None);
}

fn receive(socket: BorrowedFd<'_>) -> io::Result<(i64, Option<OwnedFd>)> {
    let mut bytes = [0; size_of::<i64>()];
    let (length, mut descriptors) = unix::receive(socket, &mut bytes)?;
    if length < bytes.len() {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok((i64::from_le_bytes(bytes), descriptors.pop()))
}

/// What a server says first.
pub(super) enum Greeting {
    Card { memory: OwnedFd, doorbell: OwnedFd, interrupt: OwnedFd },
    Full,
}

pub(super) fn listen(socket: BorrowedFd<'_>) -> io::Result<Greeting> {
    let foreign = || io::Error::new(io::ErrorKind::InvalidData, "the server is not a virtual 1553 bus");
    let descriptor_of = |expected| match receive(socket)? {
        (number, Some(descriptor)) if number == expected => Ok(descriptor),
        _ => Err(foreign()),
    };
    match receive(socket)?.0 {
        FULL => Ok(Greeting::Full),
        VERSION if receive(socket)?.0 == CLIENT_PEER => Ok(Greeting::Card {
            memory: descriptor_of(MEMORY)?,
            doorbell: descriptor_of(SERVER_PEER)?,
            interrupt: descriptor_of(CLIENT_PEER)?,
        }),
        _ => Err(foreign()),
    }
}
