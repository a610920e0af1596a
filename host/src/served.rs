//! A role that is served in the background, and that callers borrow between two services.

use std::os::fd::OwnedFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, TryLockError};
use std::thread;
use std::time::{Duration, Instant};

use lib1553::Waker;

use crate::interruption::{ASKING_INTERVAL, Interruption};
use crate::port::Server;
use crate::queue::Queue;
use crate::simulation::Serve;
use crate::{Error, Kind, lock};

/// How long the thread sleeps on its card at most. A caller ends that sooner.
const LONGEST_SLEEP: Duration = Duration::from_secs(1);
/// How often [`Served::retry`] tries.
const RETRY_INTERVAL: Duration = Duration::from_millis(2);
/// Events of one service. More than a card can hold, so that a service ends even under traffic.
const MAX_EVENTS: usize = 4096;

/// Something on a card that needs attention.
pub(crate) trait Role: Send + 'static {
    type Event: Send;

    /// Does what is due without waiting. An error ends the role.
    fn service(&mut self, events: &Queue<Self::Event>) -> Result<(), Error>;

    /// Sleeps on its card for at most `timeout`.
    fn idle(&mut self, timeout: Duration) -> Result<(), Error>;
}

/// Calls `poll` until it says that there was nothing. A fault that the card runs on after goes into `events`.
pub(crate) fn poll_all<E>(
    events: &Queue<E>,
    mut poll: impl FnMut() -> Result<bool, lib1553::Error>,
) -> Result<(), Error> {
    for _ in 0..MAX_EVENTS {
        match poll() {
            Ok(true) => {}
            Ok(false) => break,
            Err(error) if error.is_fatal() => return Err(error.into()),
            Err(error) => events.push(Err(error.into())),
        }
    }
    Ok(())
}

struct Shared<R: Role> {
    /// The role, or why it has ended.
    role: Mutex<Result<R, Error>>,
    events: Queue<R::Event>,
    /// Callers that want the role. The thread has it even while it sleeps, and stands back for them.
    callers: Mutex<usize>,
    caller_left: Condvar,
}

impl<R: Role> Shared<R> {
    /// Works on the role if there is one. An error ends it.
    fn work(&self, role: &mut Result<R, Error>, work: impl FnOnce(&mut R) -> Result<(), Error>) {
        let Ok(running) = role else { return };
        // Without this, a bug would look like a silent bus.
        let worked = catch_unwind(AssertUnwindSafe(|| work(running)));
        if let Err(error) = worked.unwrap_or_else(|_| Err(Error::new(Kind::System, "a bug has ended the role"))) {
            self.events.end(error.clone());
            *role = Err(error);
        }
    }

    fn service(&self, role: &mut Result<R, Error>) {
        self.work(role, |role| role.service(&self.events));
    }

    fn take_from_thread(&self, waker: &Waker) -> MutexGuard<'_, Result<R, Error>> {
        *lock(&self.callers) += 1;
        waker.wake();
        let role = lock(&self.role);
        *lock(&self.callers) -= 1;
        self.caller_left.notify_one();
        role
    }

    fn serve_until_ended(&self) {
        loop {
            // The time-out lets a stream of callers not keep the card waiting.
            drop(self.caller_left.wait_timeout_while(lock(&self.callers), RETRY_INTERVAL, |callers| *callers > 0));
            let mut role = lock(&self.role);
            self.service(&mut role);
            // A caller who comes after this look wakes the card.
            if *lock(&self.callers) == 0 {
                self.work(&mut role, |role| role.idle(LONGEST_SLEEP));
            }
            if role.is_err() {
                return;
            }
        }
    }
}

impl<R: Role> Serve for Shared<R> {
    fn serve(&self) {
        match self.role.try_lock() {
            Ok(mut role) => self.service(&mut role),
            Err(TryLockError::Poisoned(poisoned)) => self.service(&mut poisoned.into_inner()),
            Err(TryLockError::WouldBlock) => {}
        }
    }
}

/// A role, and the queue of its events. Dropping it gives up the card.
pub(crate) struct Served<R: Role> {
    shared: Arc<Shared<R>>,
    server: Server,
    began: Instant,
}

impl<R: Role> Served<R> {
    pub fn start(mut role: R, server: Server) -> Result<Self, Error> {
        let events = Queue::new();
        role.service(&events)?;
        let shared = Arc::new(Shared {
            role: Mutex::new(Ok(role)),
            events,
            callers: Mutex::new(0),
            caller_left: Condvar::new(),
        });
        match &server {
            Server::Simulation(simulation, card) => simulation.attend(*card, Arc::<Shared<R>>::downgrade(&shared)),
            Server::Thread(_) => {
                let shared = Arc::clone(&shared);
                let spawned =
                    thread::Builder::new().name("mil1553-host".into()).spawn(move || shared.serve_until_ended());
                spawned.map_err(|cause| Error::new(Kind::System, format_args!("cannot start a thread: {cause}")))?;
            }
        }
        Ok(Self { shared, server, began: Instant::now() })
    }

    pub fn events(&self) -> &Queue<R::Event> {
        &self.shared.events
    }

    /// The clock of its time-outs: bus time in a simulation, and otherwise the host's.
    pub fn now(&self) -> Duration {
        match &self.server {
            Server::Simulation(simulation, _) => simulation.bus().now(),
            Server::Thread(_) => self.began.elapsed(),
        }
    }

    /// Lends the role, once that has caught up with its card.
    fn borrow<T>(&self, work: impl FnOnce(&mut Result<R, Error>) -> T) -> T {
        let (_time, mut role) = match &self.server {
            Server::Simulation(simulation, _) => (Some(simulation.hold_time()), lock(&self.shared.role)),
            Server::Thread(waker) => (None, self.shared.take_from_thread(waker)),
        };
        self.shared.service(&mut role);
        work(&mut role)
    }

    /// Works on the role, once that has caught up with its card.
    pub fn with<T>(&self, work: impl FnOnce(&mut R) -> Result<T, Error>) -> Result<T, Error> {
        self.borrow(|role| work(role.as_mut().map_err(|error| error.clone())?))
    }

    /// Works on the role again and again, until `attempt` gives something or `timeout` is over.
    pub fn retry<T>(
        &self,
        timeout: Duration,
        mut attempt: impl FnMut(&mut R) -> Result<Option<T>, Error>,
    ) -> Result<Option<T>, Error> {
        let deadline = self.now().saturating_add(timeout);
        let mut interruption = Interruption::default();
        loop {
            let result = self.with(&mut attempt)?;
            let pause = deadline.saturating_sub(self.now()).min(RETRY_INTERVAL);
            if result.is_some() || pause.is_zero() {
                return Ok(result);
            }
            match &self.server {
                Server::Simulation(simulation, _) => simulation.run_for(pause)?,
                Server::Thread(_) => thread::sleep(pause),
            }
            interruption.check()?;
        }
    }

    /// The oldest event, or `None` if none has come within `timeout`.
    pub fn next(&self, timeout: Duration) -> Result<Option<R::Event>, Error> {
        if let Some(event) = self.events().take(Duration::ZERO)? {
            return Ok(Some(event));
        }
        let deadline = self.now().saturating_add(timeout);
        let mut interruption = Interruption::default();
        loop {
            let left = deadline.saturating_sub(self.now());
            let (is_over, sleep) = match &self.server {
                Server::Simulation(simulation, _) => {
                    // In stages, since a role that another thread has just closed no longer stops the time.
                    let has_served = simulation.step(deadline.min(self.now() + LONGEST_SLEEP));
                    (!has_served && self.now() >= deadline, Duration::ZERO)
                }
                Server::Thread(_) => (left.is_zero(), left.min(ASKING_INTERVAL)),
            };
            if is_over {
                // What the card has by now counts, even if its interrupt is still on the way.
                self.borrow(|_| ());
            }
            let event = self.events().take(sleep)?;
            if event.is_some() || is_over {
                return Ok(event);
            }
            interruption.check()?;
        }
    }

    /// A descriptor that can be read while [`next`](Self::next) has something to give at once.
    pub fn descriptor(&self) -> Result<OwnedFd, Error> {
        let descriptor = self.events().descriptor();
        descriptor.map_err(|cause| Error::new(Kind::System, format_args!("cannot make a descriptor: {cause}")))
    }

    /// Ends the service and gives the role, or what had ended it. The events that are waiting stay.
    pub fn take(&self) -> Result<R, Error> {
        self.borrow(|role| std::mem::replace(role, Err(Error::closed())))
    }

    /// Gives up the card and the events. It can be called again.
    pub fn close(&self) {
        drop(self.take());
        self.events().close();
    }
}

impl<R: Role> Drop for Served<R> {
    fn drop(&mut self) {
        self.close();
    }
}
