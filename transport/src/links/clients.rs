//! Packets that go out over TCP.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use mil1553_ccsds::{Queue, Wait};

use super::kernel;
use super::outlet::{LINGER, Outlet, READER_INTERVAL};
use super::tcp::{Dialer, MAX_CLIENTS};

/// Packets by which one client may fall behind another, beyond its socket's buffers.
const CLIENT_BACKLOG: usize = 256;
/// Packets whose lengths are remembered, to tell how many a socket still holds.
const REMEMBERED: usize = 8192;
/// At the end, how long a client on this computer may take nothing.
const PATIENCE: Duration = Duration::from_secs(5);
/// The same for one elsewhere, whose kernel tells of its reading only in large steps.
const PATIENCE_IF_REMOTE: Duration = Duration::from_secs(30);
/// The most that Linux lets a socket hold for its reader, unless it is told otherwise.
const RECEIVE_BUFFER_OCTETS: u64 = 6 << 20;

pub(super) enum Peers {
    Clients(TcpListener),
    Server(Dialer),
}

struct Client {
    stream: TcpStream,
    backlog: Queue,
    /// How much of the oldest packet is written. It is always completed, so the stream keeps its framing.
    offset: usize,
    /// Packets written, and the lengths of the latest.
    sent: u64,
    lengths: VecDeque<usize>,
    /// `sent` when it closed its own direction. Only a write tells whether it still reads.
    hung_up_after: Option<u64>,
    /// It hung up while it was owed nothing, and has taken nothing since.
    hung_up_idle: bool,
    has_spoken: bool,
    /// At the end: what was left for it, and since when that has not changed.
    left: Option<((u64, u64), Instant)>,
}

impl Client {
    fn new(stream: TcpStream, backlog: Queue) -> Self {
        Self {
            stream,
            backlog,
            offset: 0,
            sent: 0,
            lengths: VecDeque::new(),
            hung_up_after: None,
            hung_up_idle: false,
            has_spoken: false,
            left: None,
        }
    }

    /// Closing with unread input would reset the connection and lose the last packets.
    fn discard_input(&mut self) -> io::Result<()> {
        match self.stream.read(&mut [0; 4096]) {
            Ok(0) => {
                self.hung_up_after.get_or_insert(self.sent);
                self.hung_up_idle |= self.backlog.is_empty();
            }
            Ok(_) => self.has_spoken = true,
            Err(error) if is_passing(&error) => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.discard_input()?;
        while let Some(packet) = self.backlog.front() {
            match self.stream.write(&packet.octets()[self.offset..]) {
                Ok(octets) => self.offset += octets,
                Err(error) if is_passing(&error) => break,
                Err(error) => return Err(error),
            }
            // The first write to a peer that has closed succeeds; only its answer tells.
            self.stream.take_error()?.map_or(Ok(()), Err)?;
            if self.offset == packet.octets().len() {
                if self.lengths.len() == REMEMBERED {
                    self.lengths.pop_front();
                }
                self.lengths.push_back(self.offset);
                self.sent += 1;
                self.offset = 0;
                self.hung_up_idle = false;
                self.backlog.pop();
            }
        }
        Ok(())
    }

    /// The most packets that it can have left unread, when its connection has ended with `error`.
    fn unread_after(&self, error: &io::Error) -> u64 {
        match self.hung_up_after {
            Some(before) => self.sent - before,
            // It had closed in good order, just before the last write.
            None if error.kind() == ErrorKind::BrokenPipe => 0,
            None => self.sent,
        }
    }

    /// The packets of which some of the last `octets` written are part.
    fn packets_within(&self, octets: u64) -> u64 {
        let mut left = octets.saturating_sub(self.offset as u64);
        for (packets, &length) in (0..).zip(self.lengths.iter().rev()) {
            if left == 0 {
                return packets;
            }
            left = left.saturating_sub(length as u64);
        }
        if left == 0 { self.lengths.len() as u64 } else { self.sent }
    }

    /// At the end: once there is no more to wait for, the packets that its socket still holds.
    fn unread_at_end(&mut self, has_all: bool) -> Option<u64> {
        let is_written = has_all && self.backlog.is_empty();
        let ends = is_written && self.stream.shutdown(Shutdown::Write).is_ok();
        // In this order, octets that move meanwhile are not missed.
        let on_this_side = kernel::unacknowledged_octets(&self.stream).unwrap_or(0);
        let on_its_side = kernel::peers_unread_octets(&self.stream);
        // The end of the stream takes the place of one octet.
        let octets = (on_this_side + on_its_side.unwrap_or(0)).saturating_sub(ends.into());
        let state = (self.sent, octets);
        let since = self.left.filter(|&(before, _)| before == state).map_or_else(Instant::now, |(_, since)| since);
        self.left = Some((state, since));
        // A client that speaks to a closed socket gets a reset, and may never read what its kernel holds.
        let may_lose_more = on_its_side.is_none() && self.has_spoken && self.hung_up_after.is_none();
        let at_risk = octets + if may_lose_more { RECEIVE_BUFFER_OCTETS } else { 0 };
        let patience = match on_its_side {
            _ if is_written && at_risk == 0 => Duration::ZERO,
            Some(_) => PATIENCE,
            None => PATIENCE_IF_REMOTE,
        };
        (since.elapsed() >= patience).then(|| self.packets_within(at_risk))
    }
}

fn is_passing(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

/// Gives every packet to every client.
pub(super) struct Clients<'a> {
    outlet: &'a Outlet,
    peers: Peers,
    clients: Vec<Client>,
    /// When the only client leaves, its backlog waits here for the next one to connect.
    unsent: Option<Queue>,
    has_told_of_waiting: bool,
}

impl<'a> Clients<'a> {
    pub fn new(peers: Peers, outlet: &'a Outlet) -> Self {
        Self { outlet, peers, clients: Vec::new(), unsent: None, has_told_of_waiting: false }
    }

    pub fn serve(mut self) {
        let (outlet, mut buffer) = (self.outlet, Vec::with_capacity(self.outlet.limit));
        while !outlet.is_abandoned.load(Relaxed) {
            // A client that has connected is owed the end of the stream at least, but no server is called for that.
            let has_packets = !outlet.queue.is_finished() || outlet.in_hand.load(Relaxed) > 0;
            if has_packets || matches!(self.peers, Peers::Clients(_)) {
                self.admit();
            }
            self.flush();
            let is_full = |client: &Client| client.backlog.is_full();
            // The fastest client sets the pace.
            let is_stuck = outlet.queue.is_finished() || self.clients.iter().all(is_full);
            if is_stuck && outlet.is_finishing.load(Relaxed) {
                self.close_finished();
            }
            let backlogs = self.clients.iter().map(|client| &client.backlog).chain(&self.unsent);
            let in_hand = backlogs.map(|backlog| backlog.len() as u64).sum();
            outlet.in_hand.store(in_hand, Relaxed);
            if outlet.queue.is_finished() && in_hand == 0 && self.clients.is_empty() {
                break;
            }
            if !self.clients.is_empty() {
                // Each has a deadline of its own.
                outlet.note_progress();
            }
            if is_stuck {
                thread::sleep(READER_INTERVAL);
            } else if let Ok(packet) = outlet.queue.receive(&mut buffer, Wait::For(READER_INTERVAL)) {
                // Whoever connected before this packet came must get it.
                self.admit();
                let missed = self.clients.iter_mut().filter_map(|client| client.backlog.push(packet).err()).count();
                outlet.report.drop_packets(missed, "a client is too slow");
            }
        }
    }

    fn flush(&mut self) {
        for index in (0..self.clients.len()).rev() {
            let Err(error) = self.clients[index].flush() else { continue };
            let (gone, report) = (self.clients.remove(index), &self.outlet.report);
            report.doubt(gone.unread_after(&error), "a client went away without reading to the end");
            if self.clients.is_empty() {
                self.unsent = Some(gone.backlog);
            } else if !gone.hung_up_idle {
                report.drop_packets(gone.backlog.len(), format_args!("a client went away: {error}"));
            }
        }
    }

    /// Closes the connections that have everything, or take nothing.
    fn close_finished(&mut self) {
        let (outlet, has_all) = (self.outlet, self.outlet.queue.is_finished());
        let mut has_given_up = false;
        self.clients.retain_mut(|client| {
            let Some(unread) = client.unread_at_end(has_all) else { return true };
            outlet.report.doubt(unread, "a client stopped reading");
            outlet.report.drop_packets(client.backlog.len(), "a client stopped reading");
            has_given_up |= !client.backlog.is_empty();
            false
        });
        let is_slow = |client: &Client| client.left.is_some_and(|(_, since)| since.elapsed() >= LINGER);
        if !self.has_told_of_waiting && self.clients.iter().any(is_slow) {
            self.has_told_of_waiting = true;
            outlet.report.note("waiting for a client to read the rest");
        }
        // A server would be connected to again, and be waited for again.
        if has_given_up && self.clients.is_empty() {
            outlet.is_abandoned.store(true, Relaxed);
        }
    }

    fn admit(&mut self) {
        let report = &self.outlet.report;
        while let Some(stream) = match &mut self.peers {
            _ if self.outlet.is_abandoned.load(Relaxed) => None,
            Peers::Clients(listener) => listener.accept().ok().map(|(stream, _)| stream),
            Peers::Server(dialer) => self.clients.is_empty().then(|| dialer.dial(report)).flatten(),
        } {
            if self.clients.len() == MAX_CLIENTS {
                self.clients.retain_mut(|client| match client.discard_input() {
                    Ok(()) => !client.hung_up_idle,
                    Err(error) => {
                        report.doubt(client.unread_after(&error), "a client went away without reading to the end");
                        false
                    }
                });
            }
            if self.clients.len() == MAX_CLIENTS {
                report.warn(format_args!("refused a client: {MAX_CLIENTS} are connected"));
            } else if stream.set_nonblocking(true).and(stream.set_nodelay(true)).is_ok() {
                let backlog = self.unsent.take().unwrap_or_else(|| Queue::new(CLIENT_BACKLOG, self.outlet.limit));
                self.clients.push(Client::new(stream, backlog));
            }
        }
    }
}
