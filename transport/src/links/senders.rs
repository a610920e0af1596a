//! Packets that come over TCP.
//!
//! The oldest connection that has data is always read first. So what is sent one connection after another keeps its
//! order, and a silent connection holds up no other.

use std::io::{ErrorKind, Read};
use std::net::{TcpListener, TcpStream};
use std::os::fd::AsFd;
use std::thread;
use std::time::Duration;

use mil1553_ccsds::{Splitter, StreamError};

use super::file::Framing;
use super::intake::Intake;
use super::kernel;
use super::tcp::{Dialer, MAX_CLIENTS, RETRY_INTERVAL};

const READ_OCTETS: usize = 16 << 10;
/// After a full read, the rest may still be in the sender's kernel. It gets this long to follow.
const FOLLOW_TIME: Duration = Duration::from_millis(250);

struct Sender {
    stream: TcpStream,
    splitter: Splitter,
    /// The number of the last oversized packet.
    oversized: Option<u64>,
    /// Octets read since it was last found silent.
    run: usize,
}

impl Sender {
    fn new(stream: TcpStream, framing: Framing) -> Self {
        Self { stream, splitter: framing.splitter(), oversized: None, run: 0 }
    }

    /// Reads once, when that will not wait. False if the connection has ended.
    fn read(&mut self, intake: &Intake) -> bool {
        let mut buffer = [0; READ_OCTETS];
        let ended = match self.stream.read(&mut buffer) {
            Ok(0) => self.splitter.finish(),
            Ok(octets) => match self.split(&buffer[..octets], intake) {
                Ok(()) => return true,
                Err(error) => Err(error),
            },
            Err(error) if error.kind() == ErrorKind::Interrupted => return true,
            Err(error) => {
                intake.report.warn(format_args!("connection lost: {error}"));
                self.splitter.finish()
            }
        };
        // An oversized packet that is also cut has been counted.
        if let Some(error) = ended.err().filter(|error| Some(error.number) != self.oversized) {
            intake.report.reject(format_args!("{error}; connection closed"));
        }
        intake.report.fill(self.splitter.fill_octets());
        false
    }

    fn split(&mut self, mut octets: &[u8], intake: &Intake) -> Result<(), StreamError> {
        self.run += octets.len();
        loop {
            match self.splitter.push(&mut octets) {
                Ok(Some(packet)) => {
                    intake.report.count();
                    intake.hold(packet);
                }
                Ok(None) => return Ok(()),
                Err(error) if error.is_recoverable() => {
                    self.oversized = Some(error.number);
                    intake.report.reject(error);
                }
                Err(error) => return Err(error),
            }
        }
    }

    /// Lets the next part of a long transfer arrive, before a younger connection is looked at.
    fn await_rest(&mut self) {
        let timeout = if self.run >= READ_OCTETS { FOLLOW_TIME } else { Duration::ZERO };
        if kernel::first_readable([self.stream.as_fd()].into_iter(), timeout).is_none() {
            self.run = 0;
        }
    }

    /// A packet of which the stop has left a part is pending.
    fn leave(mut self, intake: &Intake) {
        if self.splitter.finish().is_err_and(|error| Some(error.number) != self.oversized) {
            intake.report.count();
        }
    }
}

/// Takes the packets of all who connect.
pub(super) fn serve(listener: &TcpListener, intake: &Intake) {
    let (mut senders, mut has_warned) = (Vec::<Sender>::new(), false);
    loop {
        let find = |timeout| {
            let is_full = senders.len() == MAX_CLIENTS;
            let newcomers = (!is_full).then(|| listener.as_fd());
            let found = kernel::first_readable(senders.iter().map(|one| one.stream.as_fd()).chain(newcomers), timeout);
            if found.is_none() && is_full && !has_warned {
                has_warned = true;
                intake.report.warn(format_args!("{MAX_CLIENTS} clients are connected, so another would have to wait"));
            }
            found
        };
        match intake.next(find) {
            Some(index) if index == senders.len() => match listener.accept() {
                Ok((stream, _)) => senders.push(Sender::new(stream, intake.framing)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(error) => {
                    intake.report.warn(format_args!("cannot accept a client: {error}"));
                    thread::sleep(RETRY_INTERVAL);
                }
            },
            Some(index) if senders[index].read(intake) => senders[index].await_rest(),
            Some(index) => drop(senders.remove(index)),
            None => break,
        }
    }
    for sender in senders {
        sender.leave(intake);
    }
}

/// Takes the packets of a server, over one connection after another.
pub(super) fn follow(mut dialer: Dialer, intake: &Intake) {
    let mut dial = |timeout: Duration| {
        let stream = if timeout.is_zero() { None } else { dialer.dial(&intake.report) };
        if stream.is_none() {
            thread::sleep(timeout);
        }
        stream
    };
    while let Some(stream) = intake.next(&mut dial) {
        let mut sender = Sender::new(stream, intake.framing);
        loop {
            if intake.next(|timeout| kernel::first_readable([sender.stream.as_fd()].into_iter(), timeout)).is_none() {
                return sender.leave(intake);
            }
            if !sender.read(intake) {
                break;
            }
        }
    }
}
