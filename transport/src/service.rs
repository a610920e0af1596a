//! A state machine that a thread keeps serving, and that other threads use under a lock.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use lib1553::{Device, Error, ServiceThread, Waker};
use mil1553_ccsds::{Packet, QueueError, Wait};

/// A card that runs one end of a protocol. Call [`service`](Self::service) and [`idle`](Self::idle) in turn, and use
/// the machine between them.
pub trait Driver: Send + 'static {
    /// The protocol's state at this end. It does no I/O.
    type Machine: Send + 'static;

    /// Tells `machine` what has happened on the card, and gives the card what `machine` wants next.
    /// It does not wait for an event, but on a shared bus it may wait for the bus's process to answer.
    ///
    /// Gives the card's time by which it has to be called again, even without an interrupt.
    ///
    /// # Errors
    ///
    /// Only those that [are fatal](Error::is_fatal). Any other fault shows in the card's health.
    fn service(&mut self, machine: &mut Self::Machine) -> Result<Option<Duration>, Error>;

    /// Sleeps until the card interrupts, for at most `timeout`.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    fn idle(&mut self, timeout: Duration) -> Result<(), Error>;

    /// The card, for its clock, health and waker.
    fn device(&self) -> &Device;

    /// Sleeps as [`idle`](Self::idle) does, but not past the time that [`service`](Self::service) gave.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    fn idle_until(&mut self, due: Option<Duration>, timeout: Duration) -> Result<(), Error> {
        let left = due.map_or(timeout, |due| due.saturating_sub(self.device().now()));
        self.idle(left.min(timeout))
    }
}

struct Guarded<M> {
    machine: M,
    ended: bool,
}

struct Shared<M> {
    guarded: Mutex<Guarded<M>>,
    served: Condvar,
}

impl<M> Shared<M> {
    fn lock(&self) -> MutexGuard<'_, Guarded<M>> {
        // A machine is consistent between its method calls, whichever user panicked.
        self.guarded.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Worker<D: Driver> {
    driver: D,
    shared: Arc<Shared<D::Machine>>,
}

impl<D: Driver> lib1553::Service for Worker<D> {
    type Error = Error;

    fn step(&mut self, timeout: Duration) -> Result<(), Error> {
        let due = self.driver.service(&mut self.shared.lock().machine)?;
        self.shared.served.notify_all();
        self.driver.idle_until(due, timeout)
    }

    fn waker(&self) -> Waker {
        self.driver.device().waker()
    }
}

impl<D: Driver> Drop for Worker<D> {
    fn drop(&mut self) {
        self.shared.lock().ended = true;
        self.shared.served.notify_all();
    }
}

/// A driver that a thread keeps running until this is stopped or dropped. Any thread may use its machine.
///
/// It is for hardware and shared buses. Once the card has failed, calls give [`QueueError::Closed`], and
/// [`stop`](Self::stop) gives the reason.
pub struct Service<D: Driver> {
    shared: Arc<Shared<D::Machine>>,
    thread: ServiceThread<Worker<D>>,
}

impl<D: Driver> Service<D> {
    /// Starts a thread of this name.
    ///
    /// # Errors
    ///
    /// If the system gives no thread.
    pub fn spawn(name: &str, driver: D, machine: D::Machine) -> std::io::Result<Self> {
        let guarded = Mutex::new(Guarded { machine, ended: false });
        let shared = Arc::new(Shared { guarded, served: Condvar::new() });
        let thread = ServiceThread::spawn(name, Worker { driver, shared: Arc::clone(&shared) })?;
        Ok(Self { shared, thread })
    }

    /// Works on the machine, then has the thread act on what was done. The card is not served meanwhile.
    pub fn with<T>(&self, work: impl FnOnce(&mut D::Machine) -> T) -> T {
        let result = work(&mut self.shared.lock().machine);
        self.thread.wake();
        result
    }

    /// Tries after each service of the card, until `attempt` finds its queue neither full nor empty.
    ///
    /// # Errors
    ///
    /// That of the last attempt, or [`QueueError::Closed`].
    pub fn retry<T>(
        &self,
        wait: Wait,
        mut attempt: impl FnMut(&mut D::Machine) -> Result<T, QueueError>,
    ) -> Result<T, QueueError> {
        let began = Instant::now();
        let mut guarded = self.shared.lock();
        loop {
            let error = match attempt(&mut guarded.machine) {
                Err(error @ (QueueError::Full { .. } | QueueError::Empty)) => error,
                result => return result,
            };
            if guarded.ended {
                return Err(QueueError::Closed);
            }
            let left = match wait {
                Wait::No => Duration::ZERO,
                Wait::For(timeout) => timeout.saturating_sub(began.elapsed()),
                Wait::Forever => Duration::MAX,
            };
            if left.is_zero() {
                return Err(error);
            }
            guarded = self.shared.served.wait_timeout(guarded, left).unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    /// Like [`retry`](Self::retry), for something that the thread has to pass on.
    ///
    /// # Errors
    ///
    /// Those of [`retry`](Self::retry).
    pub fn send(
        &self,
        wait: Wait,
        attempt: impl FnMut(&mut D::Machine) -> Result<(), QueueError>,
    ) -> Result<(), QueueError> {
        if self.shared.lock().ended {
            return Err(QueueError::Closed);
        }
        self.retry(wait, attempt)?;
        self.thread.wake();
        Ok(())
    }

    /// Like [`retry`](Self::retry), for a packet that is copied into `buffer`.
    ///
    /// # Errors
    ///
    /// [`QueueError::Empty`] when the wait is over, or [`QueueError::Closed`].
    pub fn receive<'a, T>(
        &self,
        buffer: &'a mut Vec<u8>,
        wait: Wait,
        take: impl Fn(&mut D::Machine) -> Option<(T, Packet<'_>)>,
    ) -> Result<(T, Packet<'a>), QueueError> {
        let tag = self.retry(wait, |machine| {
            let (tag, packet) = take(machine).ok_or(QueueError::Empty)?;
            buffer.clear();
            buffer.extend_from_slice(packet.octets());
            Ok(tag)
        })?;
        Ok((tag, Packet::new(buffer).expect("it is a copy of a packet")))
    }

    /// Ends the thread and closes the card.
    ///
    /// # Errors
    ///
    /// The error that had ended the thread before.
    pub fn stop(self) -> Result<(), Error> {
        self.thread.stop().map(drop)
    }
}
