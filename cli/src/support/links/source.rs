//! Packets coming in for a live bus.

use std::fs::File;
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::thread;

use anyhow::Context;
use mil1553_ccsds::{MAX_OCTETS, Packet, QueueError, ReadError, Reader, SharedQueue, Splitter, Wait};

use super::endpoint::{Endpoint, is_named_pipe};
use super::file::{Oversize, PacketFile, open_input};
use super::report::{Counts, Report};
use super::tcp::{self, Dialer, MAX_CLIENTS, RETRY_INTERVAL};
use crate::support::files;

/// Reads ahead on threads of its own. Files, pipes and TCP peers are held back while the bus is behind; UDP cannot
/// be, so its excess is dropped and counted. A bad packet on a socket is reported and counted, and never ends the link.
pub struct Source {
    intake: Intake,
    buffer: Vec<u8>,
    /// How a file ended.
    end: mpsc::Receiver<anyhow::Result<()>>,
    #[cfg_attr(not(test), allow(dead_code, reason = "users read it in the note; tests cannot"))]
    address: Option<SocketAddr>,
}

impl Source {
    /// Opens a source of packets of at most `limit` octets.
    pub fn open(endpoint: &Endpoint, limit: usize, oversize: Oversize) -> anyhow::Result<Self> {
        let name = endpoint.path().map_or_else(|| endpoint.to_string(), files::input_name);
        let intake = Intake { queue: super::backlog(limit), report: Arc::new(Report::new(name)), limit };
        let (ended, end) = mpsc::channel();
        let (worker, mut address) = (intake.clone(), None);
        let work: Box<dyn FnOnce() + Send> = match endpoint {
            Endpoint::File(path) => {
                let input = Input::open(path)?;
                Box::new(move || {
                    let _ = ended.send(worker.read_file(input, oversize));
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
                let socket =
                    local.resolve().and_then(UdpSocket::bind).with_context(|| format!("cannot listen on {local}"))?;
                intake.report.note(format_args!("listening on {}", address.insert(socket.local_addr()?)));
                Box::new(move || worker.read_datagrams(&socket))
            }
        };
        thread::Builder::new().name("source".into()).spawn(work)?;
        Ok(Self { intake, buffer: Vec::with_capacity(limit), end, address })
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

    /// Where a listening source listens.
    #[cfg(test)]
    pub fn address(&self) -> Option<SocketAddr> {
        self.address
    }

    pub fn counts(&self) -> Counts {
        self.intake.report.counts()
    }

    /// The totals, or the fault that ended a file, if every packet before that fault was taken.
    pub fn finish(self) -> anyhow::Result<Counts> {
        if self.is_finished() {
            self.end.try_recv().unwrap_or(Ok(()))?;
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
    fn open(path: &Path) -> anyhow::Result<Self> {
        if is_named_pipe(path) { Ok(Self::NamedPipe(path.into())) } else { open_input(path).map(Self::Open) }
    }
}

/// The reading threads' end of a source.
#[derive(Clone)]
struct Intake {
    queue: SharedQueue,
    report: Arc<Report>,
    limit: usize,
}

impl Intake {
    fn read_file(&self, input: Input, oversize: Oversize) -> anyhow::Result<()> {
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
