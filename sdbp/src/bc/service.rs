//! The bus controller on a thread of its own.

use std::time::Duration;

use lib1553::{Device, Error, RtAddress};
use mil1553_ccsds::{Packet, QueueError, Wait};

use super::{Driver, Machine, Notice, Source};

impl mil1553_transport::Driver for Driver {
    type Machine = Machine;

    fn service(&mut self, machine: &mut Machine) -> Result<Option<Duration>, Error> {
        Driver::service(self, machine)?;
        Ok(self.poll_at())
    }

    fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        Driver::idle(self, timeout)
    }

    fn device(&self) -> &Device {
        Driver::device(self)
    }
}

/// A bus controller that a thread keeps running until this is stopped or dropped. Any thread may use it.
///
/// It is for hardware and shared buses. Once the card has failed, calls give [`QueueError::Closed`], and
/// [`stop`](Self::stop) gives the reason.
pub struct Service(mil1553_transport::Service<Driver>);

impl Service {
    /// Starts the thread.
    ///
    /// # Errors
    ///
    /// If the system gives no thread.
    pub fn spawn(driver: Driver, machine: Machine) -> std::io::Result<Self> {
        mil1553_transport::Service::spawn("sdbp-bc", driver, machine).map(Self)
    }

    /// Queues a TC, waiting for room if need be.
    ///
    /// # Errors
    ///
    /// If the packet is too long, the queue is still full when the wait is over, or the card has failed.
    pub fn send(&self, rt: RtAddress, packet: Packet<'_>, wait: Wait) -> Result<(), QueueError> {
        self.0.send(wait, |machine| machine.send(rt, packet))
    }

    /// Moves the oldest TM packet or event into `buffer`.
    ///
    /// # Errors
    ///
    /// If none has come when the wait is over, or the card has failed.
    pub fn receive<'a>(&self, buffer: &'a mut Vec<u8>, wait: Wait) -> Result<(Source, Packet<'a>), QueueError> {
        self.0.receive(buffer, wait, Machine::receive)
    }

    /// The oldest notice.
    ///
    /// # Errors
    ///
    /// If none has come when the wait is over, or the card has failed.
    pub fn notice(&self, wait: Wait) -> Result<Notice, QueueError> {
        self.0.retry(wait, |machine| machine.notice().ok_or(QueueError::Empty))
    }

    /// Everything else that the machine can do. The card is not served meanwhile, so `work` should be short.
    pub fn with<T>(&self, work: impl FnOnce(&mut Machine) -> T) -> T {
        self.0.with(work)
    }

    /// Ends the thread and closes the card.
    ///
    /// # Errors
    ///
    /// The error that had ended the thread before.
    pub fn stop(self) -> Result<(), Error> {
        self.0.stop()
    }
}
