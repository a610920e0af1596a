//! A terminal that answers as it did in the recording.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use lib1553::rt::{Config, Event, RemoteTerminal, Target};
use lib1553::{
    Bus, Command, Data, Device, Direction, Error, ModeCode, Operation, RtAddress, Status, StatusFlags, Waker,
};

/// The longest that either thread waits for the other.
const PATIENCE: Duration = Duration::from_secs(1);
/// How much before its planned end a message may be over.
const EARLINESS: Duration = Duration::from_micros(200);
/// The flags that a host can set.
const HOST_FLAGS: StatusFlags = StatusFlags::SERVICE_REQUEST
    .union(StatusFlags::BUSY)
    .union(StatusFlags::SUBSYSTEM_FLAG)
    .union(StatusFlags::TERMINAL_FLAG)
    .union(StatusFlags::INSTRUMENTATION);
/// The low bits of a BIT word are the host's; the chip keeps the rest.
const BIT_WORD: Target = Target::ModeCode(ModeCode::TRANSMIT_BIT_WORD);
const VECTOR_WORD: Target = Target::ModeCode(ModeCode::TRANSMIT_VECTOR_WORD);

/// One command to come, and the recorded answer.
#[derive(Debug)]
struct Step {
    /// The message's number in the replay.
    number: u64,
    target: Target,
    /// Absent where the terminal did not answer.
    flags: Option<StatusFlags>,
    data: Data,
    /// When it is likely to be over; known once its frame is queued.
    end: Option<Duration>,
}

impl Step {
    /// A chip that is busy or switched off raises no event.
    fn is_unreported(&self) -> bool {
        self.flags.is_none_or(|flags| flags.contains(StatusFlags::BUSY))
    }

    /// When the host has to move on from it, if no event will say so.
    fn deadline(&self) -> Option<Duration> {
        if self.is_unreported() { self.end } else { None }
    }

    /// Whether an event for `target` at `now` can be this step's.
    fn explains(&self, target: Target, now: Duration) -> bool {
        self.target == target && !self.is_unreported() && self.end.is_some_and(|end| end <= now + EARLINESS)
    }
}

#[derive(Debug, Default)]
struct Script {
    steps: VecDeque<Step>,
    /// Messages before this number are over.
    over: u64,
    /// How often the steps were changed, and how many of those changes the card has been given.
    changes: u64,
    prepared: u64,
    ended: bool,
}

#[derive(Debug, Default)]
struct Shared {
    script: Mutex<Script>,
    changed: Condvar,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Script> {
        self.script.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A card that stands in for one recorded terminal, served by a thread of its own.
///
/// It sends the recorded data, vector and BIT words and status flags, message by message, and is
/// silent where the recorded terminal was.
#[derive(Debug)]
pub struct Terminal {
    address: RtAddress,
    shared: Arc<Shared>,
    waker: Waker,
    thread: Option<JoinHandle<Result<(), Error>>>,
}

impl Terminal {
    /// Makes `device` the terminal at `address`.
    pub fn start(device: impl Into<Device>, address: RtAddress) -> Result<Self, Error> {
        let mut terminal = RemoteTerminal::new(device, &Config::new(address).wrap_around(None))?;
        let (shared, waker) = (Arc::new(Shared::default()), terminal.device().waker());
        let theirs = Arc::clone(&shared);
        let thread = thread::spawn(move || {
            let result = serve(&mut terminal, &theirs);
            theirs.lock().ended = true;
            theirs.changed.notify_all();
            result
        });
        Ok(Self { address, shared, waker, thread: Some(thread) })
    }

    /// Notes a command to come, if it is for this terminal.
    pub(super) fn expect(&self, number: u64, command: Command, status: Option<Status>, data: &[u16]) {
        if command.destination() != self.address.into() {
            return;
        }
        let target = match command.operation() {
            Operation::Data(subaddress, _) => Target::Subaddress(command.direction(), subaddress),
            Operation::Mode(code) => Target::ModeCode(code),
        };
        let sent =
            if command.direction() == Direction::Transmit { &data[..data.len().min(Data::CAPACITY)] } else { &[] };
        let (flags, data) = (status.map(|status| status.flags() & HOST_FLAGS), Data::new(sent).unwrap_or_default());
        let mut script = self.shared.lock();
        script.steps.push_back(Step { number, target, flags, data, end: None });
        script.changes += 1;
    }

    /// Says when message `number` will be over, on the clock of the cards.
    pub(super) fn ends_at(&self, number: u64, time: Duration) {
        let script = &mut *self.shared.lock();
        if let Ok(index) = script.steps.binary_search_by_key(&number, |step| step.number) {
            script.steps[index].end = Some(time);
            script.changes += u64::from(script.steps[index].is_unreported());
        }
    }

    /// Says that messages before `number` are over, in case the card missed some.
    pub(super) fn pass(&self, number: u64) {
        self.shared.lock().over = number;
    }

    /// Waits until the card is ready for the commands that it was told to expect.
    pub(super) fn prepare(&mut self) -> Result<(), Error> {
        let script = self.shared.lock();
        if script.prepared < script.changes {
            self.waker.wake();
        }
        let waited = self
            .shared
            .changed
            .wait_timeout_while(script, PATIENCE, |script| script.prepared < script.changes && !script.ended);
        let ended = waited.unwrap_or_else(PoisonError::into_inner).0.ended;
        if ended { self.join() } else { Ok(()) }
    }

    fn join(&mut self) -> Result<(), Error> {
        let failed = Error::other(lib1553::ErrorKind::System, "the thread of a simulated terminal failed");
        self.thread.take().map_or(Ok(()), |thread| thread.join().unwrap_or(Err(failed)))
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.shared.lock().ended = true;
        self.waker.wake();
        // The replay is over, so a failure now changes nothing.
        let _ = self.join();
    }
}

fn serve(terminal: &mut RemoteTerminal, shared: &Shared) -> Result<(), Error> {
    let (mut applied, mut loaded) = (None, Vec::new());
    loop {
        // Read first, so that the events of those messages are among the ones taken next.
        let (over, now) = (shared.lock().over, terminal.device().now());
        while let Some(event) = terminal.poll()? {
            let (steps, now) = (&mut shared.lock().steps, terminal.device().now());
            if let Some(index) =
                target_of(event).and_then(|target| steps.iter().position(|step| step.explains(target, now)))
            {
                steps.drain(..=index);
            }
        }
        let mut script = shared.lock();
        if script.ended {
            return Ok(());
        }
        script.steps.retain(|step| step.number >= over && step.deadline().is_none_or(|end| end > now));
        let next = script.steps.front().map(|step| (step.flags, step.deadline()));
        let (due, changes) = (next_data(&script.steps, &mut loaded), script.changes);
        // Loading may wait for the bus, which may be waiting for the thread that adds steps.
        drop(script);
        if let Some((flags, _)) = next.filter(|&(flags, _)| Some(flags) != applied) {
            Bus::BOTH.into_iter().try_for_each(|bus| terminal.set_bus_enabled(bus, flags.is_some()))?;
            terminal.set_flags(flags.unwrap_or_default())?;
            applied = Some(flags);
        }
        for (target, data) in due {
            match target {
                Target::Subaddress(_, subaddress) => terminal.set_data(subaddress, &data)?,
                VECTOR_WORD => terminal.set_vector_word(data[0])?,
                BIT_WORD => terminal.set_bit_word(data[0])?,
                Target::ModeCode(_) => {}
            }
        }
        shared.lock().prepared = changes;
        shared.changed.notify_all();
        let left = next.and_then(|(_, end)| end).map(|end| end.saturating_sub(terminal.device().now()));
        terminal.idle(left.map_or(PATIENCE, |left| left.min(PATIENCE)))?;
    }
}

/// The data that has yet to be loaded for the next command to each subaddress and mode code.
///
/// A card takes new data only so often, so one load serves as many commands as it can.
fn next_data(steps: &VecDeque<Step>, loaded: &mut Vec<(Target, Data)>) -> Vec<(Target, Data)> {
    let (mut seen, mut due) = (Vec::new(), Vec::new());
    let with_data = || steps.iter().filter(|step| !step.data.is_empty());
    for step in with_data() {
        if seen.contains(&step.target) {
            continue;
        }
        seen.push(step.target);
        if loaded.iter().any(|(target, data)| *target == step.target && data.starts_with(&step.data)) {
            continue;
        }
        let mut data = step.data;
        for later in with_data().filter(|later| later.target == step.target) {
            if later.data.starts_with(&data) {
                data = later.data;
            } else if !data.starts_with(&later.data) {
                break;
            }
        }
        loaded.retain(|(target, _)| *target != step.target);
        loaded.push((step.target, data));
        due.push((step.target, data));
    }
    due
}

/// What the command behind an event was for, unless it was a broadcast.
fn target_of(event: Event) -> Option<Target> {
    match event {
        Event::Received(message) if !message.broadcast => {
            Some(Target::Subaddress(Direction::Receive, message.subaddress))
        }
        Event::Mode(command) if !command.broadcast => Some(Target::ModeCode(command.code)),
        Event::Transmitted(subaddress) => Some(Target::Subaddress(Direction::Transmit, subaddress)),
        Event::VectorTransmitted => Some(VECTOR_WORD),
        Event::Illegal(target) | Event::Invalid(target) => Some(target),
        _ => None,
    }
}
