//! A bus controller for single transfers, which can also start a schedule.

use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use lib1553::bc::{BusController, Outcome, RetryBus, SharedController, Transaction};
use parking_lot::ReentrantMutex;

use crate::port::turns;
use crate::{Error, Kind, Plan, Port, Run};

/// How often a controller that is not in use looks whether another program wants a turn.
const REST_INTERVAL: Duration = Duration::from_millis(5);

#[allow(clippy::large_enum_variant, reason = "one value exists, once")]
enum State {
    /// With what the card has been told.
    Simulated(BusController, RetryBus),
    Shared(SharedController),
    Running(Arc<Run>),
    /// Without a card, after a schedule that did not start.
    Unopened,
    Closed,
}

impl State {
    fn open(port: &Port) -> Result<Self, Error> {
        let Port::Named(name) = port else {
            return Ok(Self::Simulated(BusController::new(port.open()?.0)?, RetryBus::default()));
        };
        let mut controller = SharedController::new(turns(name)?);
        controller.connect_at_once()?;
        Ok(Self::Shared(controller))
    }

    fn run(&self) -> Option<&Run> {
        let Self::Running(run) = self else { return None };
        run.is_running().then_some(run)
    }
}

/// A bus controller. On a named card it takes turns with other programs, as `mil1553 send` does.
pub struct Controller {
    port: Port,
    state: Arc<Guarded>,
    is_closed: AtomicBool,
}

/// A signal handler can come back in on the thread that is waiting.
type Guarded = ReentrantMutex<RefCell<State>>;

impl Controller {
    /// Takes the card, or finds the bus controller that is running on it.
    ///
    /// # Errors
    ///
    /// If the card cannot be had.
    pub fn open(port: &Port) -> Result<Self, Error> {
        let state = Arc::new(Guarded::new(State::open(port)?.into()));
        if let Port::Named(_) = port {
            let state = Arc::downgrade(&state);
            let spawned = thread::Builder::new().name("mil1553-turns".into()).spawn(move || give_way(&state));
            spawned.map_err(|cause| Error::new(Kind::System, format_args!("cannot start a thread: {cause}")))?;
        }
        Ok(Self { port: port.clone(), state, is_closed: AtomicBool::new(false) })
    }

    fn with<T>(&self, work: impl FnOnce(&mut State) -> Result<T, Error>) -> Result<T, Error> {
        let guarded = self.state.lock();
        let in_use = |_| Error::new(Kind::Unavailable, "the bus controller is in the middle of another call");
        let mut state = guarded.try_borrow_mut().map_err(in_use)?;
        let result = work(&mut state);
        if self.is_closed.load(Ordering::Acquire) {
            // The run keeps its totals, and any failure, for its own caller.
            drop(state.run().map(Run::stop));
            *state = State::Closed;
        }
        result
    }

    /// Makes one transfer; while its schedule runs, between two slots of that.
    ///
    /// # Errors
    ///
    /// Only a failure to send it at all. For the rest, see [`Error::of_outcome`].
    pub fn attempt(&self, transaction: Transaction) -> Result<Outcome, Error> {
        self.with(|state| self.attempt_in(state, transaction))
    }

    fn attempt_in(&self, state: &mut State, transaction: Transaction) -> Result<Outcome, Error> {
        if let State::Running(_) | State::Unopened = *state {
            match state.run() {
                Some(run) => return run.insert(&transaction),
                None => *state = State::open(&self.port)?,
            }
        }
        match state {
            State::Simulated(controller, retry_bus) => {
                let _time = self.port.hold_time();
                if let Port::Simulated(simulation) = &self.port {
                    simulation.check_is_free()?;
                }
                if *retry_bus != transaction.retry_bus {
                    controller.set_retry_bus(transaction.retry_bus)?;
                    *retry_bus = transaction.retry_bus;
                }
                Ok(controller.attempt(transaction.slot)?)
            }
            State::Shared(controller) => Ok(controller.attempt(transaction)?),
            State::Running(_) | State::Unopened | State::Closed => Err(Error::closed()),
        }
    }

    /// Starts a schedule, which runs until it is stopped, or this is closed.
    ///
    /// # Errors
    ///
    /// If a bus controller is running already, or the schedule does not fit the card.
    pub fn run(&self, plan: &Plan) -> Result<Arc<Run>, Error> {
        self.with(|state| self.run_in(state, plan))
    }

    fn run_in(&self, state: &mut State, plan: &Plan) -> Result<Arc<Run>, Error> {
        if let State::Closed = *state {
            return Err(Error::closed());
        }
        if state.run().is_some() {
            return Err(Error::invalid("a schedule is running already; stop it first"));
        }
        // This gives up the card. If the schedule does not start, the next transfer takes it again.
        *state = State::Unopened;
        let run = Arc::new(Run::start(&self.port, plan)?);
        *state = State::Running(Arc::clone(&run));
        Ok(run)
    }

    /// Stops its schedule and gives up the card. Every later call fails, but for this one.
    pub fn close(&self) {
        self.is_closed.store(true, Ordering::Release);
        // If this is inside another call, that closes it when it ends.
        let _ = self.with(|_| Ok(()));
    }
}

fn give_way(state: &Weak<Guarded>) {
    while let Some(state) = state.upgrade() {
        match &mut *state.lock().borrow_mut() {
            State::Shared(controller) => controller.rest(Duration::ZERO),
            State::Closed => return,
            State::Simulated(..) | State::Running(_) | State::Unopened => {}
        }
        drop(state);
        thread::sleep(REST_INTERVAL);
    }
}

impl Drop for Controller {
    fn drop(&mut self) {
        // At once, although the thread may have the state for a moment yet. A schedule goes on for its own owner.
        self.state.lock().replace(State::Closed);
    }
}
