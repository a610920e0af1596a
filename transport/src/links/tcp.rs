//! Getting TCP connections, as a server or as a client.

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use nix::sys::socket::{self, Backlog};

use super::endpoint::Address;
use super::report::Report;
use crate::Error;

/// Clients that one listening link serves at a time.
pub const MAX_CLIENTS: usize = 16;
pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
pub const RETRY_INTERVAL: Duration = Duration::from_millis(250);

/// The listener never waits.
pub(super) fn listen(address: &Address, report: &Report) -> Result<(TcpListener, SocketAddr), Error> {
    let bind = || {
        let listener = TcpListener::bind(address.resolve()?)?;
        listener.set_nonblocking(true)?;
        // Senders that come faster than the bus takes their packets wait in this queue.
        socket::listen(&listener, Backlog::MAXCONN)?;
        io::Result::Ok((listener.local_addr()?, listener))
    };
    let (local, listener) = bind().map_err(Error::link(format_args!("cannot listen on {address}")))?;
    report.note(format_args!("listening on {local}"));
    Ok((listener, local))
}

/// Connects to a server that may not be there yet, or may come back.
pub(super) struct Dialer {
    server: SocketAddr,
    next_attempt: Instant,
    complained: bool,
}

impl Dialer {
    pub fn new(address: &Address) -> Result<Self, Error> {
        let server = address.resolve().map_err(Error::link(format_args!("cannot find {address}")))?;
        Ok(Self { server, next_attempt: Instant::now(), complained: false })
    }

    /// Makes one attempt, unless the last was too recent.
    pub fn dial(&mut self, report: &Report) -> Option<TcpStream> {
        if Instant::now() < self.next_attempt {
            return None;
        }
        let result = TcpStream::connect_timeout(&self.server, CONNECT_TIMEOUT).and_then(|stream| {
            // Retrying on loopback can be given the server's own port as its source, and then talks to itself.
            if stream.local_addr()? == self.server { Err(io::ErrorKind::ConnectionRefused.into()) } else { Ok(stream) }
        });
        self.next_attempt = Instant::now() + RETRY_INTERVAL;
        match &result {
            Ok(_) if self.complained => report.note("connected"),
            Err(error) if !self.complained => report.warn(format_args!("cannot connect, still trying: {error}")),
            _ => {}
        }
        self.complained = result.is_err();
        result.ok()
    }
}
