//! Packets coming in for a live bus.

use std::net::SocketAddr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Instant;

use mil1553_ccsds::{Packet, ReadError, Wait};

use super::endpoint::{Endpoint, input_name};
use super::file::{Framing, open_without_waiting};
use super::intake::{FILE_COUNTING_TIME, Intake};
use super::report::{Counts, Report};
use super::tcp::{self, Dialer};
use super::{datagrams, senders};
use crate::{Error, Operator};

/// Reads ahead on a thread of its own. Files, pipes and TCP peers are held back while the bus is behind; UDP cannot
/// be, so its excess is dropped and counted. A bad packet on a socket is reported and counted, and never ends the link.
pub struct Source {
    intake: Arc<Intake>,
    end: mpsc::Receiver<()>,
    buffer: Vec<u8>,
    taken: u64,
    is_finite: bool,
    address: Option<SocketAddr>,
}

impl Source {
    /// Opens a source.
    ///
    /// # Errors
    ///
    /// If the file cannot be opened, or the address cannot be used.
    pub fn open(endpoint: &Endpoint, framing: Framing, operator: Operator) -> Result<Self, Error> {
        let name = endpoint.path().map_or_else(|| endpoint.to_string(), input_name);
        let intake = Arc::new(Intake::new(Report::new(name, operator), framing));
        let (worker, mut address) = (Arc::clone(&intake), None);
        let work: Box<dyn FnOnce() + Send> = match endpoint {
            Endpoint::File(path) => {
                let file = open_without_waiting(path)?;
                Box::new(move || worker.read_file(file))
            }
            Endpoint::TcpListen(local) => {
                let (listener, local) = tcp::listen(local, &intake.report)?;
                address = Some(local);
                Box::new(move || senders::serve(&listener, &worker))
            }
            Endpoint::Tcp(server) => {
                let dialer = Dialer::new(server)?;
                Box::new(move || senders::follow(dialer, &worker))
            }
            Endpoint::Udp(local) => {
                let bound = datagrams::bind(local).and_then(|socket| Ok((socket.local_addr()?, socket)));
                let (local, socket) = bound.map_err(Error::link(format_args!("cannot listen on {local}")))?;
                intake.report.note(format_args!("listening on {local}"));
                address = Some(local);
                Box::new(move || datagrams::receive(&socket, &worker))
            }
        };
        let (ended, end) = mpsc::channel();
        let thread = thread::Builder::new().name("source".into()).spawn(move || {
            work();
            ended.send(())
        });
        thread.map_err(Error::link("cannot start a thread"))?;
        let (buffer, is_finite) = (Vec::with_capacity(framing.limit), endpoint.path().is_some());
        Ok(Self { intake, end, buffer, taken: 0, is_finite, address })
    }

    /// Offers the packets that are waiting until `accept` refuses one, which is offered again next time. Never waits.
    pub fn feed(&mut self, mut accept: impl FnMut(Packet<'_>) -> bool) {
        self.intake.queue.with(|queue| {
            while queue.front().is_some_and(&mut accept) {
                queue.pop();
                self.taken += 1;
            }
        });
    }

    /// The next packet, if one comes in time.
    pub fn receive(&mut self, wait: Wait) -> Option<Packet<'_>> {
        let packet = self.intake.queue.receive(&mut self.buffer, wait).ok()?;
        self.taken += 1;
        Some(packet)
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

    /// After [`count_rest`](Self::count_rest): whether it is a pipe whose writer had not finished. The user is told.
    pub(crate) fn tell_if_unfinished(&self) -> bool {
        let is_cut = self.intake.is_cut.load(Relaxed);
        if is_cut {
            self.intake.report.warn("its writer had not finished; what it writes from now on is not in the account");
        }
        is_cut
    }

    /// Where a listening source listens.
    pub fn address(&self) -> Option<SocketAddr> {
        self.address
    }

    /// The totals so far.
    pub fn counts(&self) -> Counts {
        self.with_pending(self.intake.report.counts())
    }

    /// The totals of what has been read.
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
        Ok(self.with_pending(self.intake.report.close()))
    }

    /// Makes the thread count the packets that are left, in place of queueing them.
    pub(crate) fn stop(&self) {
        self.intake.stopped_at.get_or_init(Instant::now);
        self.intake.queue.close();
    }

    /// After [`stop`](Self::stop): the totals up to the end of the input, and any fault in it.
    pub(crate) fn count_rest(&mut self) -> (Counts, Result<(), Error>) {
        // Only a file system that hangs takes longer, and then the count so far has to do.
        let _ = self.end.recv_timeout(2 * FILE_COUNTING_TIME);
        let (mut counts, fault) = (self.with_pending(self.intake.report.close()), self.intake.fault().take());
        counts.rejected += u64::from(matches!(fault, Some(Error::Input { cause: ReadError::Stream(_), .. })));
        (counts, fault.map_or(Ok(()), Err))
    }

    fn with_pending(&self, counts: Counts) -> Counts {
        Counts { pending: counts.packets.saturating_sub(counts.dropped + self.taken), ..counts }
    }
}

impl Drop for Source {
    fn drop(&mut self) {
        self.intake.is_abandoned.store(true, Relaxed);
        self.intake.queue.close();
    }
}
