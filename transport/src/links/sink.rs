//! Packets going out from a live bus.

use std::io::Write;
use std::net::{SocketAddr, TcpStream};
use std::os::unix::fs::FileTypeExt;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::thread;

use mil1553_ccsds::Packet;

use super::clients::{Clients, Peers};
use super::endpoint::{Endpoint, is_named_pipe, output_name};
use super::file::{self, PacketOutput};
use super::outlet::{LINGER, Outlet};
use super::report::{Counts, Report};
use super::tcp::{self, CONNECT_TIMEOUT, Dialer};
use super::{datagrams, pipe};
use crate::{Error, Operator};

type Work = Box<dyn FnOnce(&Outlet) -> Result<(), Error> + Send>;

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
        let (outlet, mut address) = (Arc::new(Outlet::new(report, limit)), None);
        let work: Work = match endpoint.clone() {
            Endpoint::File(path) if is_named_pipe(&path) => Box::new(move |outlet| pipe::write_named(&path, outlet)),
            Endpoint::File(path) => to_file(file::create(&path)?),
            Endpoint::TcpListen(local) => {
                let (listener, local) = tcp::listen(&local, &outlet.report)?;
                address = Some(local);
                to_clients(Peers::Clients(listener))
            }
            Endpoint::Tcp(server) => to_clients(Peers::Server(Dialer::new(&server)?)),
            Endpoint::Udp(peer) => {
                to_socket(datagrams::connect(&peer).map_err(Error::link(format_args!("cannot send to {endpoint}")))?)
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
        let (counts, result) = self.write_rest();
        result.map(|()| counts)
    }

    /// Like [`finish`](Self::finish), but gives the totals after a failure too.
    pub(crate) fn write_rest(self) -> (Counts, Result<(), Error>) {
        let outlet = &self.outlet;
        outlet.is_finishing.store(true, Relaxed);
        outlet.queue.close();
        let result = loop {
            let before = outlet.progress.load(Relaxed);
            match self.end.recv_timeout(LINGER) {
                Ok(result) => break result,
                Err(mpsc::RecvTimeoutError::Timeout) if outlet.progress.load(Relaxed) != before => {}
                Err(_) => break Ok(()),
            }
        };
        outlet.is_abandoned.store(true, Relaxed);
        let left = outlet.queue.with(|queue| queue.len()) + outlet.in_hand.load(Relaxed) as usize;
        outlet.report.drop_packets(left, "nobody took the last ones");
        outlet.report.doubt(outlet.in_pipe.load(Relaxed), "they are still in the pipe");
        (outlet.report.close(), result)
    }
}

impl Drop for Sink {
    fn drop(&mut self) {
        self.outlet.queue.close();
        self.outlet.is_abandoned.store(true, Relaxed);
    }
}

fn to_file(mut file: std::fs::File) -> Work {
    if file.metadata().is_ok_and(|metadata| metadata.file_type().is_fifo()) {
        return Box::new(move |outlet| pipe::write_open(&file, outlet));
    }
    Box::new(move |outlet| {
        let action = format!("cannot write to {}", outlet.report.name);
        outlet.drain(|packet| file.write_all(packet.octets()).map_err(Error::link(&action)))
    })
}

fn to_clients(peers: Peers) -> Work {
    Box::new(|outlet| {
        Clients::new(peers, outlet).serve();
        Ok(())
    })
}

fn to_socket(socket: std::net::UdpSocket) -> Work {
    Box::new(move |outlet| {
        outlet.drain(|packet| {
            datagrams::send(&socket, packet.octets()).unwrap_or_else(|error| outlet.report.drop_packets(1, error));
            Ok(())
        })
    })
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
        Endpoint::Udp(peer) => datagrams::connect(peer).and_then(|socket| datagrams::send(&socket, octets)),
    };
    // As text: a peer that hung up is a failure, unlike a closed standard output.
    sent.map_err(|error| Error::Failed(format!("cannot send to {endpoint}: {error}")))
}
