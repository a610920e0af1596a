//! Packets over UDP, in both directions.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, UdpSocket};
use std::os::fd::AsFd;
use std::thread;
use std::time::{Duration, Instant};

use mil1553_ccsds::{MAX_OCTETS, QueueError, Splitter, Wait};
use nix::sys::socket::{setsockopt, sockopt};

use super::endpoint::Address;
use super::intake::Intake;
use super::tcp::RETRY_INTERVAL;
use super::{BACKLOG_OCTETS, kernel};

/// How often the kernel is asked what it has dropped, while datagrams come.
const DROP_INTERVAL: Duration = Duration::from_secs(1);

pub(super) fn bind(local: &Address) -> io::Result<UdpSocket> {
    let socket = UdpSocket::bind(local.resolve()?)?;
    // The system may grant less. What it then drops is counted.
    let _ = setsockopt(&socket, sockopt::RcvBuf, &BACKLOG_OCTETS);
    socket.set_nonblocking(true)?;
    Ok(socket)
}

pub(super) fn receive(socket: &UdpSocket, intake: &Intake) {
    let (mut datagram, mut splitter) = (vec![0; MAX_OCTETS], intake.framing.splitter());
    let (mut dropped, mut asked_at) = (0, Instant::now());
    let mut count_drops = || {
        let total = kernel::dropped_datagrams(socket).unwrap_or(dropped).max(dropped);
        intake.report.miss(total - dropped, "the kernel had no room for their datagrams");
        dropped = total;
    };
    while intake.next(|timeout| kernel::first_readable([socket.as_fd()].into_iter(), timeout)).is_some() {
        match socket.recv(&mut datagram) {
            Ok(octets) => split(&datagram[..octets], &mut splitter, intake),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            Err(error) => {
                intake.report.warn(format_args!("cannot receive: {error}"));
                thread::sleep(RETRY_INTERVAL);
            }
        }
        if asked_at.elapsed() > DROP_INTERVAL {
            asked_at = Instant::now();
            count_drops();
        }
    }
    count_drops();
}

fn split(mut datagram: &[u8], splitter: &mut Splitter, Intake { queue, report, .. }: &Intake) {
    splitter.reset();
    let mut oversized = None;
    let end = loop {
        match splitter.push(&mut datagram) {
            Ok(Some(packet)) => {
                report.count();
                if let Err(full @ QueueError::Full { .. }) = queue.send(packet, Wait::No) {
                    report.drop_packets(1, full);
                }
            }
            Ok(None) => break splitter.finish(),
            Err(error) if error.is_recoverable() => {
                oversized = Some(error.number);
                report.reject(format_args!("in a datagram, {error}"));
            }
            Err(error) => break Err(error),
        }
    };
    if let Some(error) = end.err().filter(|error| Some(error.number) != oversized) {
        report.reject(format_args!("in a datagram, {error}"));
    }
}

pub(super) fn connect(peer: &Address) -> io::Result<UdpSocket> {
    let peer = peer.resolve()?;
    let local = match peer.ip() {
        loopback if loopback.is_loopback() => loopback,
        ip if ip.is_ipv4() => Ipv4Addr::UNSPECIFIED.into(),
        _ => Ipv6Addr::UNSPECIFIED.into(),
    };
    let socket = UdpSocket::bind((local, 0))?;
    socket.connect(peer)?;
    Ok(socket)
}

/// On loopback a refusal is known at once. From further away it shows on the next datagram.
pub(super) fn send(socket: &UdpSocket, octets: &[u8]) -> io::Result<()> {
    socket.send(octets)?;
    socket.take_error()?.map_or(Ok(()), Err)
}
