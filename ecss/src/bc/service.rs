//! A bus controller on a thread of its own.

use std::time::Duration;

use lib1553::{Device, Error, RtAddress};
use mil1553_ccsds::{Packet, QueueError, Wait};

use super::{Driver, Machine, Notice};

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

/// A bus controller that a thread keeps running, behind calls that can block. Once the card has failed, they give
/// [`QueueError::Closed`].
pub struct Service(mil1553_transport::Service<Driver>);

impl Service {
    /// Starts the thread.
    ///
    /// # Errors
    ///
    /// If the system gives none.
    pub fn spawn(driver: Driver, machine: Machine) -> std::io::Result<Self> {
        mil1553_transport::Service::spawn("ecss-bc", driver, machine).map(Self)
    }

    /// Queues a packet for `rt`.
    ///
    /// # Errors
    ///
    /// Those of [`Machine::send`], once the wait is over.
    pub fn send(&self, rt: RtAddress, packet: Packet<'_>, wait: Wait) -> Result<(), QueueError> {
        self.0.send(wait, |machine| machine.send(rt, packet).map(drop))
    }

    /// Copies the oldest packet into `buffer`.
    ///
    /// # Errors
    ///
    /// [`QueueError::Empty`] when the wait is over.
    pub fn receive<'a>(&self, buffer: &'a mut Vec<u8>, wait: Wait) -> Result<(RtAddress, Packet<'a>), QueueError> {
        self.0.receive(buffer, wait, Machine::receive)
    }

    /// The oldest notice.
    ///
    /// # Errors
    ///
    /// [`QueueError::Empty`] when the wait is over.
    pub fn notice(&self, wait: Wait) -> Result<Notice, QueueError> {
        self.0.retry(wait, |machine| machine.notice().ok_or(QueueError::Empty))
    }

    /// Works on the machine. The card is not served meanwhile.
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
