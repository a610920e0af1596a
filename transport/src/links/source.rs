//! Packets coming in for a live bus.

use std::fs::File;
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;

use mil1553_ccsds::{MAX_OCTETS, Packet, QueueError, ReadError, Reader, SharedQueue, Splitter, Wait};

use super::endpoint::{Endpoint, input_name, is_named_pipe};
use super::file::{Oversize, PacketFile, open_input};
use super::report::{Counts, Report};
use super::tcp::{self, Dialer, MAX_CLIENTS, RETRY_INTERVAL};
use crate::{Error, Operator};

/// Reads ahead on threads of its own. Files, pipes and TCP peers are held back while the bus is behind; UDP cannot
/// be, so its excess is dropped and counted. A bad packet on a socket is reported and counted, and never ends the link.
pub struct Source {
    intake: Intake,
    buffer: Vec<u8>,
    is_finite: bool,
    address: Option<SocketAddr>,
}

impl Source {
    /// Opens a source of packets of at most `limit` octets.
    ///
    /// # Errors
    ///
    /// If the file cannot be opened, or the address cannot be used.
    pub fn open(endpoint: &Endpoint, limit: usize, oversize: Oversize, operator: Operator) -> Result<Self, Error> {
        let name = endpoint.path().map_or_else(|| endpoint.to_string(), input_name);
        let report = Arc::new(Report::new(name, operator));
        let intake = Intake { queue: super::backlog(limit), report, limit, fault: Arc::default() };
        let (worker, mut address) = (intake.clone(), None);
        let work: Box<dyn FnOnce() + Send> = match endpoint {
            Endpoint::File(path) => {
                let input = Input::open(path)?;
                Box::new(move || {
                    *worker.fault() = worker.read_file(input, oversize).err();
                    worker.queue.close();
                })
            }
            Endpoint::TcpListen(local) => {
                let (listener, local) = tcp::listen(local, &intake.report)?;
                address = Some(local);
                Box::new(move || worker.serve(&listener))
            }
            Endpoint::Tcp(server) => {
                let dialer = Dialer::new(server)?;
                Box::new(move || worker.follow(dialer))
            }
            Endpoint::Udp(local) => {
                let bound =
                    local.resolve().and_then(UdpSocket::bind).and_then(|socket| Ok((socket.local_addr()?, socket)));
                let (local, socket) = bound.map_err(Error::link(format_args!("cannot listen on {local}")))?;
                intake.report.note(format_args!("listening on {local}"));
                address = Some(local);
                Box::new(move || worker.read_datagrams(&socket))
            }
        };
        thread::Builder::new().name("source".into()).spawn(work).map_err(Error::link("cannot start a thread"))?;
        Ok(Self { intake, buffer: Vec::with_capacity(limit), is_finite: endpoint.path().is_some(), address })
    }

    /// Offers the packets that are waiting until `accept` refuses one, which is offered again next time. Never waits.
    pub fn feed(&mut self, mut accept: impl FnMut(Packet<'_>) -> bool) {
        self.intake.queue.with(|queue| {
            while queue.front().is_some_and(&mut accept) {
                queue.pop();
            }
        });
    }

    /// The next packet, if one comes in time.
    pub fn receive(&mut self, wait: Wait) -> Option<Packet<'_>> {
        self.intake.queue.receive(&mut self.buffer, wait).ok()
    }

    /// Whether a file or pipe has ended, well or badly, and all its good packets are taken. A socket never ends.
    pub fn is_finished(&self) -> bool {
        self.intake.queue.is_finished()
    }

    /// Whether it is a file or pipe, and so has an end.
    pub fn is_finite(&self) -> bool {
        self.is_finite
    }

    /// Whether a fault has ended the file early.
    pub(crate) fn is_cut_short(&self) -> bool {
        matches!(*self.intake.fault(), Some(Error::Input { .. } | Error::Link { .. }))
    }

    /// Where a listening source listens.
    pub fn address(&self) -> Option<SocketAddr> {
        self.address
    }

    /// The totals so far.
    pub fn counts(&self) -> Counts {
        self.intake.report.counts()
    }

    /// The totals.
    ///
    /// # Errors
    ///
    /// The fault of a file, if every packet before that fault was taken.
    pub fn finish(self) -> Result<Counts, Error> {
        if self.is_finished()
            && let Some(fault) = self.intake.fault().take()
        {
            return Err(fault);
        }
        Ok(self.intake.report.close())
    }
}

impl Drop for Source {
    fn drop(&mut self) {
        self.intake.queue.close();
    }
}

/// A named pipe is opened on the reading thread, because that waits for a writer.
enum Input {
    Open(File),
    NamedPipe(PathBuf),
}

impl Input {
    fn open(path: &Path) -> Result<Self, Error> {
        if is_named_pipe(path) { Ok(Self::NamedPipe(path.into())) } else { open_input(path).map(Self::Open) }
    }
}

/// The reading threads' end of a source.
#[derive(Clone)]
struct Intake {
    queue: SharedQueue,
    report: Arc<Report>,
    limit: usize,
    /// What was wrong with a file.
    fault: Arc<Mutex<Option<Error>>>,
}

impl Intake {
    fn fault(&self) -> MutexGuard<'_, Option<Error>> {
        self.fault.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read_file(&self, input: Input, oversize: Oversize) -> Result<(), Error> {
        let input = match input {
            Input::Open(input) => input,
            Input::NamedPipe(path) => open_input(&path)?,
        };
        let mut file = PacketFile::new(Box::new(input), self.limit, oversize, Arc::clone(&self.report));
        file.feed(|packet| self.queue.send(packet, Wait::Forever).is_ok());
        file.finish().map(drop)
    }

    fn serve(&self, listener: &TcpListener) {
        let mut clients: Vec<thread::JoinHandle<()>> = Vec::new();
        while !self.queue.is_finished() {
            let served = listener.accept().and_then(|(stream, peer)| {
                clients.retain(|client| !client.is_finished());
                if clients.len() == MAX_CLIENTS {
                    self.report.warn(format_args!("refused {peer}: {MAX_CLIENTS} clients are connected"));
                } else {
                    let intake = self.clone();
                    clients.push(thread::Builder::new().spawn(move || intake.read_connection(stream))?);
                }
                Ok(())
            });
            if let Err(error) = served {
                self.report.warn(format_args!("cannot accept a client: {error}"));
                thread::sleep(RETRY_INTERVAL);
            }
        }
    }

    fn follow(&self, mut dialer: Dialer) {
        while !self.queue.is_finished() {
            if let Some(stream) = dialer.dial(&self.report) {
                self.read_connection(stream);
            }
            thread::sleep(RETRY_INTERVAL);
        }
    }

    fn read_connection(&self, stream: TcpStream) {
        let (mut reader, mut oversized) = (Reader::new(stream, self.limit), None);
        loop {
            match reader.read() {
                Ok(Some(packet)) => {
                    self.report.count();
                    if self.queue.send(packet, Wait::Forever).is_err() {
                        break;
                    }
                }
                Ok(None) => break,
                Err(ReadError::Stream(error)) if error.is_recoverable() => {
                    oversized = Some(error.number);
                    self.report.reject(error);
                }
                // An oversized packet that is also cut has been counted.
                Err(ReadError::Stream(error)) if Some(error.number) == oversized => break,
                Err(ReadError::Stream(error)) => break self.report.reject(format_args!("{error}; connection closed")),
                Err(error) => break self.report.warn(format_args!("connection lost: {error}")),
            }
        }
        self.report.fill(reader.position().fill_octets());
    }

    fn read_datagrams(&self, socket: &UdpSocket) {
        let (mut datagram, mut splitter) = (vec![0; MAX_OCTETS], Splitter::new(self.limit));
        while !self.queue.is_finished() {
            match socket.recv(&mut datagram) {
                Ok(octets) => self.split_datagram(&datagram[..octets], &mut splitter),
                Err(error) => {
                    self.report.warn(format_args!("cannot receive: {error}"));
                    thread::sleep(RETRY_INTERVAL);
                }
            }
        }
    }

    fn split_datagram(&self, mut datagram: &[u8], splitter: &mut Splitter) {
        splitter.reset();
        let mut oversized = None;
        let end = loop {
            match splitter.push(&mut datagram) {
                Ok(Some(packet)) => {
                    self.report.count();
                    if let Err(full @ QueueError::Full { .. }) = self.queue.send(packet, Wait::No) {
                        self.report.drop_packets(1, full);
                    }
                }
                Ok(None) => break splitter.finish(),
                Err(error) if error.is_recoverable() => {
                    oversized = Some(error.number);
                    self.report.reject(format_args!("in a datagram, {error}"));
                }
                Err(error) => break Err(error),
            }
        };
        if let Some(error) = end.err().filter(|error| Some(error.number) != oversized) {
            self.report.reject(format_args!("in a datagram, {error}"));
        }
    }
}
