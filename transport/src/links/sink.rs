//! Packets going out from a live bus.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use mil1553_ccsds::{Packet, Queue, SharedQueue, Wait};

use super::endpoint::{Address, Endpoint, is_named_pipe, output_name};
use super::file::PacketOutput;
use super::report::{Counts, Report};
use super::tcp::{self, CONNECT_TIMEOUT, Dialer, MAX_CLIENTS};
use crate::{Error, Operator};

/// At the end, how long a reader may take nothing before the rest is dropped.
const LINGER: Duration = Duration::from_secs(2);
/// How often TCP is looked at while it has no client or no room.
const TCP_INTERVAL: Duration = Duration::from_millis(20);
/// Packets by which one TCP client may fall behind another, beyond its socket's buffers.
const CLIENT_BACKLOG: usize = 256;

/// Writes on a thread of its own. Packets wait while the reader is slow or absent; when the backlog is full, the
/// oldest is dropped and counted.
pub struct Sink {
    outlet: Arc<Outlet>,
    end: mpsc::Receiver<Result<(), Error>>,
    address: Option<SocketAddr>,
}

impl Sink {
    /// Opens a sink for packets of at most `limit` octets. An existing file is replaced.
    ///
    /// # Errors
    ///
    /// If the file cannot be created, or the address cannot be used.
    pub fn open(endpoint: &Endpoint, limit: usize, operator: Operator) -> Result<Self, Error> {
        let report = Report::new(endpoint.path().map_or_else(|| endpoint.to_string(), output_name), operator);
        let (written, in_hand, abandoned) = Default::default();
        let outlet = Arc::new(Outlet { queue: super::backlog(limit), report, limit, written, in_hand, abandoned });
        let mut address = None;
        type Work = Box<dyn FnOnce(&Outlet) -> Result<(), Error> + Send>;
        let work: Work = match endpoint.clone() {
            Endpoint::File(path) if is_named_pipe(&path) => Box::new(move |outlet| outlet.write_named_pipe(&path)),
            Endpoint::File(path) => {
                let output = PacketOutput::create(&path)?;
                Box::new(|outlet| outlet.write_file(output))
            }
            Endpoint::TcpListen(local) => {
                let (listener, local) = tcp::listen(&local, &outlet.report)?;
                listener.set_nonblocking(true).map_err(Error::link(format_args!("cannot listen on {local}")))?;
                address = Some(local);
                Box::new(|outlet| outlet.write_tcp(Peers::Clients(listener)))
            }
            Endpoint::Tcp(server) => {
                let dialer = Dialer::new(&server)?;
                Box::new(|outlet| outlet.write_tcp(Peers::Server(dialer)))
            }
            Endpoint::Udp(peer) => {
                let socket = udp_to(&peer).map_err(Error::link(format_args!("cannot send to {endpoint}")))?;
                Box::new(move |outlet| outlet.write_datagrams(&socket))
            }
        };
        let (ended, end) = mpsc::channel();
        let worker = Arc::clone(&outlet);
        let thread = thread::Builder::new().name("sink".into()).spawn(move || ended.send(work(&worker)));
        thread.map_err(Error::link("cannot start a thread"))?;
        Ok(Self { outlet, end, address })
    }

    /// Queues a packet. It never waits.
    ///
    /// # Errors
    ///
    /// If a file cannot be written, or standard output is closed.
    pub fn send(&mut self, packet: Packet<'_>) -> Result<(), Error> {
        let Outlet { queue, report, .. } = &*self.outlet;
        report.count();
        let (overflowed, queued) = queue.with(|queue| (queue.is_full() && queue.pop().is_some(), queue.push(packet)));
        report.drop_packets(overflowed.into(), "the reader is absent or too slow");
        if let Err(cause) = queued {
            report.drop_packets(1, cause);
        }
        self.end.try_recv().unwrap_or(Ok(()))
    }

    /// Whether the next packet would push out an older one.
    pub fn is_full(&self) -> bool {
        self.outlet.queue.with(|queue| queue.is_full())
    }

    /// Where a listening sink listens.
    pub fn address(&self) -> Option<SocketAddr> {
        self.address
    }

    /// The totals so far.
    pub fn counts(&self) -> Counts {
        self.outlet.report.counts()
    }

    /// Writes out the backlog for as long as the reader keeps taking it, and counts the rest as dropped.
    ///
    /// # Errors
    ///
    /// If a file cannot be written.
    pub fn finish(self) -> Result<Counts, Error> {
        let outlet = &self.outlet;
        outlet.queue.close();
        loop {
            let before = outlet.written.load(Relaxed);
            match self.end.recv_timeout(LINGER) {
                Ok(end) => break end?,
                Err(mpsc::RecvTimeoutError::Timeout) if outlet.written.load(Relaxed) != before => {}
                Err(_) => break,
            }
        }
        let left = outlet.queue.with(|queue| queue.len()) + outlet.in_hand.load(Relaxed) as usize;
        outlet.report.drop_packets(left, "nobody took the last ones");
        Ok(outlet.report.close())
    }
}

impl Drop for Sink {
    fn drop(&mut self) {
        self.outlet.queue.close();
        self.outlet.abandoned.store(true, Relaxed);
    }
}

/// Sends one packet and closes the link.
///
/// # Errors
///
/// If it cannot be sent. Unlike a [`Sink`], it fails when nobody is there.
pub fn send_once(endpoint: &Endpoint, packet: Packet<'_>) -> Result<(), Error> {
    let octets = packet.octets();
    let sent = match endpoint {
        Endpoint::File(path) => {
            let mut output = PacketOutput::create(path)?;
            return output.write(packet).and_then(|()| output.flush());
        }
        Endpoint::TcpListen(_) => return Err(Error::Usage("a single packet goes to a file, tcp: or udp:".into())),
        Endpoint::Tcp(server) => server.resolve().and_then(|server| {
            let mut stream = TcpStream::connect_timeout(&server, CONNECT_TIMEOUT)?;
            stream.set_write_timeout(Some(CONNECT_TIMEOUT))?;
            stream.write_all(octets)
        }),
        Endpoint::Udp(peer) => udp_to(peer).and_then(|socket| send_datagram(&socket, octets)),
    };
    // As text: a peer that hung up is a failure, unlike a closed standard output.
    sent.map_err(|error| Error::Failed(format!("cannot send to {endpoint}: {error}")))
}

fn udp_to(peer: &Address) -> io::Result<UdpSocket> {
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
fn send_datagram(socket: &UdpSocket, octets: &[u8]) -> io::Result<()> {
    socket.send(octets)?;
    socket.take_error()?.map_or(Ok(()), Err)
}

/// What a sink shares with its thread.
struct Outlet {
    queue: SharedQueue,
    report: Report,
    limit: usize,
    /// Grows while the reader is taking packets.
    written: AtomicU64,
    /// Packets that have left the queue and are not yet written.
    in_hand: AtomicU64,
    abandoned: AtomicBool,
}

enum Peers {
    Clients(TcpListener),
    Server(Dialer),
}

impl Outlet {
    /// Hands each packet to `write` until the sink is finished.
    fn drain(&self, mut write: impl FnMut(Packet<'_>) -> Result<(), Error>) -> Result<(), Error> {
        let mut buffer = Vec::with_capacity(self.limit);
        while let Ok(packet) = self.queue.receive(&mut buffer, Wait::Forever) {
            self.in_hand.store(1, Relaxed);
            let result = write(packet);
            self.in_hand.store(0, Relaxed);
            result?;
            self.written.fetch_add(1, Relaxed);
        }
        Ok(())
    }

    fn write_file(&self, mut output: PacketOutput) -> Result<(), Error> {
        self.drain(|packet| output.write(packet).and_then(|()| output.flush()))
    }

    /// Serves one reader after another.
    fn write_named_pipe(&self, path: &Path) -> Result<(), Error> {
        while let Err(error) = self.write_file(PacketOutput::create(path)?) {
            self.report.drop_packets(1, error);
        }
        Ok(())
    }

    fn write_datagrams(&self, socket: &UdpSocket) -> Result<(), Error> {
        self.drain(|packet| {
            send_datagram(socket, packet.octets()).unwrap_or_else(|error| self.report.drop_packets(1, error));
            Ok(())
        })
    }

    fn write_tcp(&self, mut peers: Peers) -> Result<(), Error> {
        let (mut clients, mut buffer) = (Vec::<Client>::new(), Vec::with_capacity(self.limit));
        // What the last client to leave did not get is kept for the next.
        let mut unsent = None;
        while !self.abandoned.load(Relaxed) {
            for index in (0..clients.len()).rev() {
                let Err(error) = clients[index].flush(&self.written) else { continue };
                let gone = clients.remove(index);
                if clients.is_empty() {
                    unsent = Some(gone.backlog);
                } else if !gone.hung_up_idle {
                    self.report.drop_packets(gone.backlog.len(), format_args!("a client went away: {error}"));
                }
            }
            self.admit(&mut peers, &mut clients, &mut unsent);
            let backlogs = clients.iter().map(|client| &client.backlog).chain(&unsent);
            let in_hand = backlogs.map(|backlog| backlog.len() as u64).sum();
            self.in_hand.store(in_hand, Relaxed);
            if self.queue.is_finished() && in_hand == 0 {
                break;
            }
            // The fastest client sets the pace.
            if self.queue.is_finished() || clients.iter().all(|client| client.backlog.is_full()) {
                thread::sleep(TCP_INTERVAL);
            } else if let Ok(packet) = self.queue.receive(&mut buffer, Wait::For(TCP_INTERVAL)) {
                // Whoever connected before this packet came must get it.
                self.admit(&mut peers, &mut clients, &mut unsent);
                let missed = clients.iter_mut().filter_map(|client| client.backlog.push(packet).err()).count();
                self.report.drop_packets(missed, "a client is too slow");
            }
        }
        Ok(())
    }

    fn admit(&self, peers: &mut Peers, clients: &mut Vec<Client>, unsent: &mut Option<Queue>) {
        while let Some(stream) = match peers {
            Peers::Clients(listener) => listener.accept().ok().map(|(stream, _)| stream),
            Peers::Server(dialer) => clients.is_empty().then(|| dialer.dial(&self.report)).flatten(),
        } {
            if clients.len() == MAX_CLIENTS {
                for client in clients.iter_mut() {
                    client.listen();
                }
                clients.retain(|client| !client.hung_up_idle);
            }
            if clients.len() == MAX_CLIENTS {
                self.report.warn(format_args!("refused a client: {MAX_CLIENTS} are connected"));
            } else if stream.set_nonblocking(true).and(stream.set_nodelay(true)).is_ok() {
                let backlog = unsent.take().unwrap_or_else(|| Queue::new(CLIENT_BACKLOG, self.limit));
                clients.push(Client { stream, backlog, offset: 0, hung_up_idle: false });
            }
        }
    }
}

struct Client {
    stream: TcpStream,
    backlog: Queue,
    /// How much of the oldest packet is written. It is always completed, so the stream keeps its framing.
    offset: usize,
    /// It hung up while it was owed nothing. Only a write tells whether it still reads.
    hung_up_idle: bool,
}

impl Client {
    /// Discards what it says, since closing with unread input would reset the connection and lose the last packets.
    fn listen(&mut self) {
        let heard = self.stream.read(&mut [0; 4096]);
        let hung_up = heard.map_or_else(|error| error.kind() == ErrorKind::ConnectionReset, |octets| octets == 0);
        self.hung_up_idle |= hung_up && self.backlog.is_empty();
    }

    fn flush(&mut self, written: &AtomicU64) -> io::Result<()> {
        self.listen();
        while let Some(packet) = self.backlog.front() {
            match self.stream.write(&packet.octets()[self.offset..]) {
                Ok(octets) => self.offset += octets,
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => break,
                Err(error) => return Err(error),
            }
            // The first write to a peer that has closed succeeds; only its answer tells.
            self.stream.take_error()?.map_or(Ok(()), Err)?;
            if self.offset == packet.octets().len() {
                self.offset = 0;
                self.hung_up_idle = false;
                self.backlog.pop();
                written.fetch_add(1, Relaxed);
            }
        }
        Ok(())
    }
}
