//! The thread that moves one channel's packets between its queue and its socket.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use mil1553_ccsds::{ReadError, Reader, Wait};
use mil1553_transport::Cause;

use crate::journal::{Traffic, lock};
use crate::lane::Lane;
use crate::{Error, Event};

/// The longest wait before a pump sees that it should stop.
const TICK: Duration = Duration::from_millis(50);
/// At a stop, the time for counting the packets that are left in a socket.
const COUNTING_TIME: Duration = Duration::from_millis(250);
/// More than the queue of a listener holds.
const MAX_WAITING_CONNECTIONS: usize = 256;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(super) enum Peer {
    Client(TcpListener),
    Server(SocketAddr),
}

impl Peer {
    fn connect(&self) -> io::Result<TcpStream> {
        let stream = match self {
            Self::Client(listener) => listener.accept()?.0,
            Self::Server(address) => TcpStream::connect_timeout(address, CONNECT_TIMEOUT)?,
        };
        // Retrying on loopback can be given the server's own port as its source, and then talks to itself.
        if stream.local_addr()? == stream.peer_addr()? {
            return Err(ErrorKind::ConnectionRefused.into());
        }
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(TICK))?;
        stream.set_write_timeout(Some(TICK))?;
        Ok(stream)
    }
}

#[derive(Debug)]
pub(super) struct Pump {
    lane: Lane,
    peer: Peer,
    outward: bool,
    /// The packet that has left the queue. It outlives a connection, so that the next one sends it.
    held: Vec<u8>,
    /// Packets written to the present connection.
    sent: u64,
}

fn is_timeout(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted)
}

/// Whether the other end has closed a connection on which it has nothing to say.
fn has_closed(mut stream: &TcpStream) -> io::Result<bool> {
    stream.set_nonblocking(true)?;
    let read = stream.read(&mut [0; 256]);
    stream.set_nonblocking(false)?;
    match read {
        Err(error) if is_timeout(&error) => Ok(false),
        read => Ok(read? == 0),
    }
}

impl Pump {
    pub(super) fn inward(lane: &Lane, peer: Peer) -> Self {
        Self { lane: lane.clone(), peer, outward: false, held: Vec::new(), sent: 0 }
    }

    pub(super) fn outward(lane: &Lane, peer: Peer) -> Self {
        Self { lane: lane.clone(), peer, outward: true, held: Vec::with_capacity(lane.limit), sent: 0 }
    }

    fn run(&mut self, mut first: Option<TcpStream>, stop: &AtomicBool) {
        while !stop.load(Relaxed) {
            if let Some(stream) = first.take().or_else(|| self.peer.connect().ok()) {
                // However the connection ended, the cure is a new one.
                let ended = if self.outward { self.send(&stream, stop) } else { self.receive(&stream, stop) };
                let sent = std::mem::take(&mut self.sent);
                // The other end has closed with data unread, and nothing tells how much.
                if ended.is_err_and(|error| error.kind() == ErrorKind::ConnectionReset) {
                    self.lane.journal.lock().account(self.lane.channel).revoke(Cause::Unread, sent);
                }
                if stop.load(Relaxed) {
                    break;
                }
                self.lane.journal.report(Event::Disconnected { channel: self.lane.channel });
            }
            thread::sleep(TICK);
        }
        if !self.outward {
            self.count_unserved(first, stop);
        }
    }

    /// A sender counts its packets as delivered even if its connection was never accepted.
    fn count_unserved(&self, first: Option<TcpStream>, stop: &AtomicBool) {
        let is_server = matches!(self.peer, Peer::Client(_));
        let waiting = std::iter::from_fn(|| is_server.then(|| self.peer.connect().ok()).flatten());
        for stream in first.into_iter().chain(waiting.take(MAX_WAITING_CONNECTIONS)) {
            // A connection that fails has no more to count.
            let _ = self.receive(&stream, stop);
        }
    }

    fn send(&mut self, mut stream: &TcpStream, stop: &AtomicBool) -> io::Result<()> {
        let mut written = 0;
        while !stop.load(Relaxed) {
            if self.held.is_empty() {
                // With nothing to send, `held` stays empty.
                let _ = self.lane.queue.receive(&mut self.held, Wait::For(TICK));
            }
            if has_closed(stream)? {
                break;
            }
            if self.held.is_empty() {
                continue;
            }
            match stream.write(&self.held[written..]) {
                Ok(octets) => written += octets,
                Err(error) if is_timeout(&error) => {}
                Err(error) => return Err(error),
            }
            // The first write to a peer that has closed succeeds; only its answer tells.
            stream.take_error()?.map_or(Ok(()), Err)?;
            if written == self.held.len() {
                self.lane.journal.delivered(self.lane.channel, Traffic { packets: 1, octets: written as u64 }, None);
                self.sent += 1;
                self.held.clear();
                written = 0;
            }
        }
        Ok(())
    }

    fn receive(&self, stream: &TcpStream, stop: &AtomicBool) -> io::Result<()> {
        let (lane, mut reader) = (&self.lane, Reader::new(stream, self.lane.limit));
        while !stop.load(Relaxed) {
            match reader.read() {
                Ok(Some(packet)) => {
                    while !lane.offer(packet, Wait::For(TICK)) {
                        if stop.load(Relaxed) {
                            lane.accept(Ok(packet));
                            break;
                        }
                    }
                }
                Err(ReadError::Io(error)) if is_timeout(&error) => {}
                Err(ReadError::Io(error)) => return Err(error),
                Err(ReadError::Stream(error)) => {
                    lane.accept(Err(Event::bad_packet(lane.channel, &error.id.to_be_bytes(), error.cause)));
                    if !error.is_recoverable() {
                        return Ok(());
                    }
                }
                _ => return Ok(()),
            }
        }
        // The sender counts these as delivered.
        stream.set_nonblocking(true)?;
        let stopped_at = Instant::now();
        while stopped_at.elapsed() < COUNTING_TIME && matches!(reader.read(), Ok(Some(_))) {
            lane.journal.lose(lane.channel, Cause::NoReader, 1);
        }
        Ok(())
    }
}

/// The three pumps of one end.
#[derive(Debug)]
pub(super) struct Pumps {
    pumps: [Arc<Mutex<Pump>>; 3],
    threads: Vec<JoinHandle<()>>,
    stop: Arc<AtomicBool>,
}

impl Pumps {
    pub(super) fn new(pumps: [Pump; 3]) -> Self {
        Self { pumps: pumps.map(|pump| Arc::new(Mutex::new(pump))), threads: Vec::new(), stop: Arc::default() }
    }

    pub(super) fn start(&mut self) -> Result<(), Error> {
        if !self.threads.is_empty() {
            return Err(Error::Running);
        }
        let connect = |pump: &Arc<Mutex<Pump>>| {
            let pump = lock(pump);
            pump.lane.journal.clear_diagnostics();
            let Peer::Server(address) = pump.peer else { return Ok(None) };
            let failure = |cause| Error::System { action: format!("connect to {address}"), cause };
            pump.peer.connect().map(Some).map_err(failure)
        };
        let streams = self.pumps.iter().map(connect).collect::<Result<Vec<_>, _>>()?;
        self.stop.store(false, Relaxed);
        for (pump, stream) in self.pumps.clone().into_iter().zip(streams) {
            let stop = Arc::clone(&self.stop);
            let thread = thread::Builder::new().name("ctdb-tcp".into()).spawn(move || lock(&pump).run(stream, &stop));
            let thread = thread.map_err(Error::Thread).inspect_err(|_| self.stop())?;
            self.threads.push(thread);
        }
        Ok(())
    }

    pub(super) fn stop(&mut self) {
        self.stop.store(true, Relaxed);
        for thread in self.threads.drain(..) {
            // A pump runs no code of the user's, and has no way to panic.
            let _ = thread.join();
        }
    }
}

impl Drop for Pumps {
    fn drop(&mut self) {
        self.stop();
    }
}
