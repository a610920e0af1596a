//! What only the kernel knows of a pipe or socket.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::net::{TcpStream, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

// Columns of the tables in /proc/net.
const LOCAL: usize = 1;
const REMOTE: usize = 2;
const QUEUES: usize = 4;
const INODE: usize = 9;
const DROPS: usize = 12;

/// Waits for `wanted`, an error or a hang-up, and gives those that hold.
pub(super) fn wait_for(file: impl AsFd, wanted: PollFlags, timeout: Duration) -> PollFlags {
    let mut files = [PollFd::new(file.as_fd(), wanted)];
    wait(&mut files, timeout);
    files[0].revents().unwrap_or(PollFlags::empty())
}

/// The place of the first of `files` that a read would not wait for.
pub(super) fn first_readable<'a>(files: impl Iterator<Item = BorrowedFd<'a>>, timeout: Duration) -> Option<usize> {
    let mut files: Vec<_> = files.map(|file| PollFd::new(file, PollFlags::POLLIN)).collect();
    wait(&mut files, timeout);
    files.iter().position(|file| file.any() == Some(true))
}

fn wait(files: &mut [PollFd<'_>], timeout: Duration) {
    // A signal only ends the wait early.
    let _ = poll(files, PollTimeout::try_from(timeout).unwrap_or(PollTimeout::MAX));
}

/// Octets in a pipe that no reader has taken.
pub(super) fn unread_octets(pipe: &File) -> usize {
    rustix::io::ioctl_fionread(pipe).map_or(0, |octets| octets as usize)
}

/// Datagrams for which the socket's buffer had no room.
pub(super) fn dropped_datagrams(socket: &UdpSocket) -> Option<u64> {
    column(socket, "udp", DROPS)?.parse().ok()
}

/// Octets written to the socket that the peer's kernel has not acknowledged. The end of the stream counts as one.
pub(super) fn unacknowledged_octets(stream: &TcpStream) -> Option<u64> {
    u64::from_str_radix(column(stream, "tcp", QUEUES)?.split_once(':')?.0, 16).ok()
}

/// Octets that the peer's kernel has and the peer has not read, if it is on this computer.
pub(super) fn peers_unread_octets(stream: &TcpStream) -> Option<u64> {
    let own = row_of(stream, "tcp")?;
    let peers = rows("tcp").find(|row| row.get(LOCAL) == own.get(REMOTE) && row.get(REMOTE) == own.get(LOCAL))?;
    u64::from_str_radix(peers.get(QUEUES)?.split_once(':')?.1, 16).ok()
}

fn column(socket: impl AsFd, protocol: &str, column: usize) -> Option<String> {
    row_of(socket, protocol)?.into_iter().nth(column)
}

fn row_of(socket: impl AsFd, protocol: &str) -> Option<Vec<String>> {
    let inode = rustix::fs::fstat(socket).ok()?.st_ino.to_string();
    rows(protocol).find(|row| row.get(INODE) == Some(&inode))
}

fn rows(protocol: &str) -> impl Iterator<Item = Vec<String>> {
    let open = move |version| File::open(format!("/proc/net/{protocol}{version}")).ok();
    let lines =
        ["", "6"].into_iter().filter_map(open).flat_map(|table| BufReader::new(table).lines().map_while(Result::ok));
    lines.map(|line| line.split_whitespace().map(String::from).collect())
}
