//! A terminal that answers as it did in the recording.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use lib1553::rt::{Config, Event, RemoteTerminal, Target};
use lib1553::{Command, Data, Device, Direction, Error, ModeCode, Operation, RtAddress, Status, StatusFlags, Waker};

/// The longest that either thread waits for the other.
const PATIENCE: Duration = Duration::from_secs(1);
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
    flags: Option<StatusFlags>,
    data: Data,
    loaded: bool,
}

#[derive(Debug, Default)]
struct Script {
    steps: VecDeque<Step>,
    /// Messages before this number are over.
    over: u64,
    /// Whether the card has been given the steps that were added last.
    prepared: bool,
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
/// It sends the recorded data, vector and BIT words and status flags, message by message. It also
/// answers where the recorded terminal did not.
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
        script.steps.push_back(Step { number, target, flags, data, loaded: false });
        script.prepared = false;
    }

    /// Says that messages before `number` are over, in case the card missed some.
    pub(super) fn pass(&self, number: u64) {
        self.shared.lock().over = number;
    }

    /// Waits until the card is ready for the commands that it was told to expect.
    pub(super) fn prepare(&mut self) -> Result<(), Error> {
        let script = self.shared.lock();
        if !script.prepared {
            self.waker.wake();
        }
        let waited =
            self.shared.changed.wait_timeout_while(script, PATIENCE, |script| !script.prepared && !script.ended);
        let ended = waited.unwrap_or_else(PoisonError::into_inner).0.ended;
        if ended { self.join() } else { Ok(()) }
    }

    fn join(&mut self) -> Result<(), Error> {
        let failed = Error::Invalid("the thread of a simulated terminal failed");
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
    loop {
        // Read first, so that the events of those messages are among the ones taken next.
        let over = shared.lock().over;
        while let Some(event) = terminal.poll()? {
            let steps = &mut shared.lock().steps;
            if let Some(index) = target_of(event).and_then(|target| steps.iter().position(|step| step.target == target))
            {
                steps.drain(..=index);
            }
        }
        let mut script = shared.lock();
        if script.ended {
            return Ok(());
        }
        script.steps.retain(|step| step.number >= over);
        let (flags, due) = (script.steps.front().and_then(|step| step.flags), next_data(&mut script.steps));
        let known = script.steps.back().map(|step| step.number);
        // Loading may wait for the bus, which may be waiting for the thread that adds steps.
        drop(script);
        flags.map(|flags| terminal.set_flags(flags)).transpose()?;
        for (target, data) in due {
            match target {
                Target::Subaddress(_, subaddress) => terminal.set_data(subaddress, &data)?,
                VECTOR_WORD => terminal.set_vector_word(data[0])?,
                BIT_WORD => terminal.set_bit_word(data[0])?,
                Target::ModeCode(_) => {}
            }
        }
        let mut script = shared.lock();
        script.prepared = script.steps.back().map(|step| step.number) == known;
        drop(script);
        shared.changed.notify_all();
        terminal.idle(PATIENCE)?;
    }
}

/// The data that has yet to be loaded for the next command to each subaddress and mode code.
fn next_data(steps: &mut VecDeque<Step>) -> Vec<(Target, Data)> {
    let (mut seen, mut due) = (Vec::new(), Vec::new());
    for step in steps.iter_mut().filter(|step| !step.data.is_empty()) {
        if !seen.contains(&step.target) {
            seen.push(step.target);
            due.extend((!std::mem::replace(&mut step.loaded, true)).then_some((step.target, step.data)));
        }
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
