//! Runs the bus controller's state machine on a card.

use std::fmt;
use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use lib1553::bc::{self, BusController, Event, Frame, Relay, Schedule, Sequencer, TransferError};
use lib1553::{Bus, Device, Error, HardwareFault};

use super::plan::{self, Entry, Outcome, Plan};
use super::relayed::Relayed;
use super::{Conditions, Machine, TickSource};
use crate::wire::{FRAME_TIME, SUBFRAME_TIME, Slot, Subframe};

/// What the card takes for a message that has not moved its data.
const NO_DATA: bc::Conditions = bc::Conditions::FAILED.union(bc::Conditions::BUSY).union(bc::Conditions::MESSAGE_ERROR);
/// Events of one service. More cannot be waiting, so only a broken card reaches this.
const MAX_EVENTS: usize = 64;

/// A message that waits for the host's word that the ones it needs went well.
#[derive(Debug)]
struct Held {
    number: u64,
    slot: Slot,
    needs: RangeInclusive<Slot>,
    /// Its data, unless the plan had that already.
    words: Option<[u16; 2]>,
}

/// A card that runs the subframes of a [`Machine`]. In steady state it allocates nothing.
///
/// The card sends the syncs by itself whenever the host is late. Call [`service`](Self::service) and
/// [`idle`](Self::idle) in turn, and use the machine between them.
pub struct Driver {
    sequencer: Sequencer,
    frame: Frame,
    held: Vec<Held>,
    /// What the card's own schedule uses.
    idle_bus: Bus,
    ticks: Option<Box<dyn TickSource>>,
    start_at: Option<Duration>,
    /// Last, so that the card has stopped before other programs find the bus free.
    relayed: Option<Relayed>,
}

impl fmt::Debug for Driver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Driver").field("device", &self.device().name()).finish_non_exhaustive()
    }
}

impl Driver {
    /// Resets the card. Frame 0 begins at the first [`service`](Self::service), so `machine` has to be new.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn new(device: impl Into<Device>, machine: &Machine) -> Result<Self, Error> {
        let idle_bus = machine.bus();
        Ok(Self {
            sequencer: BusController::new(device)?.sequence(&idle_schedule(idle_bus))?,
            frame: Frame::new(),
            held: Vec::with_capacity(Slot::CONTROL.len()),
            idle_bus,
            ticks: None,
            start_at: None,
            relayed: None,
        })
    }

    /// Disciplines the frames to an external clock. If that is ticking already, frame 0 waits for its next tick.
    #[must_use]
    pub fn following(mut self, mut ticks: impl TickSource + 'static) -> Self {
        let now = self.device().now();
        let next = |at: Duration| at + FRAME_TIME * (now.checked_sub(at).map_or(0, |ago| ago.as_secs() + 1) as u32);
        // The card starts one step of its timer after it is told to.
        self.start_at = ticks.latest(now).map(|tick| next(tick.at).saturating_sub(lib1553::capabilities().tick));
        self.ticks = Some(Box::new(ticks));
        self
    }

    /// Sends the messages that other programs hand over at the [socket of a turn](bc::Turn::socket), in the slots 2 to 4.
    ///
    /// # Errors
    ///
    /// If it cannot listen at the socket.
    pub fn relay(&mut self, socket: &Path) -> Result<(), Error> {
        self.relayed = Some(Relayed::new(Relay::listen(socket, self.device().waker(), "sdbp")?));
        Ok(())
    }

    /// The card, for its clock, health and waker.
    pub fn device(&self) -> &Device {
        self.sequencer.device()
    }

    /// Tells `machine` of the subframes that are over, and hands the card the next ones.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn service(&mut self, machine: &mut Machine) -> Result<(), Error> {
        if self.start_at.is_some_and(|start| self.device().now() < start) {
            return Ok(());
        }
        self.start_at = None;
        for _ in 0..MAX_EVENTS {
            match self.step(machine) {
                Ok(true) => {}
                Ok(false) => break,
                Err(error) => survive(error, machine)?,
            }
        }
        Ok(())
    }

    /// Sleeps until the card may need service, for at most `timeout`.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        let until_start = self.start_at.map(|start| start.saturating_sub(self.device().now()));
        self.sequencer.idle(until_start.map_or(timeout, |left| left.min(timeout)))
    }

    /// When service is due even without an interrupt, for callers that do their own waiting.
    pub fn poll_at(&self) -> Option<Duration> {
        self.start_at.or_else(|| self.sequencer.poll_at())
    }

    /// Lets the subframes that are with the card run out, and tells `machine` of them, so that a
    /// [`stop`](Self::stop) cuts no packet short. A later [`service`](Self::service) would carry on.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn wind_down(&mut self, machine: &mut Machine) -> Result<(), Error> {
        // The longest subframe is one that waits a second for an external clock.
        let deadline = self.device().now() + 2 * FRAME_TIME;
        while self.sequencer.queued() > 0 && self.device().now() < deadline {
            match self.sequencer.poll() {
                Ok(Some(event)) => self.report(event, machine),
                // A slot that wakes the host to release a confirmation is no event.
                Ok(None) => {
                    self.amend(machine)?;
                    self.sequencer.idle(SUBFRAME_TIME)?;
                }
                Err(error) => survive(error, machine)?,
            }
        }
        Ok(())
    }

    /// Stops after the message under way, and gives the card back.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn stop(self) -> Result<Device, Error> {
        self.sequencer.stop().map(BusController::into_device)
    }

    /// Returns whether there may be more to do.
    fn step(&mut self, machine: &mut Machine) -> Result<bool, Error> {
        // The card starts at the first poll, and has to find its first subframes then.
        if !machine.has_planned() {
            return self.supply(machine).map(|()| true);
        }
        match self.sequencer.poll()? {
            Some(event) => self.report(event, machine),
            None => return self.supply(machine).map(|()| false),
        }
        Ok(true)
    }

    fn report(&mut self, event: Event, machine: &mut Machine) {
        match event {
            Event::Done(frame) => machine.complete(Some(frame.start), self.sequencer.outcomes().iter().map(outcome)),
            Event::Cancelled(_) => machine.complete(None, []),
            Event::Inserted { frame, outcome: result } => {
                let unknown = Outcome { conditions: Conditions::NO_RESPONSE, status: None, data: &[] };
                machine.inserted(frame.number, result.bus, outcome(&result).unwrap_or(unknown));
            }
            _ => {}
        }
        if let Event::Done(frame) | Event::Cancelled(frame) = event {
            self.held.retain(|held| held.number > frame.number);
            if let Some(relayed) = &mut self.relayed {
                relayed.note_end(frame.number, self.sequencer.outcomes(), machine);
            }
        }
    }

    fn supply(&mut self, machine: &mut Machine) -> Result<(), Error> {
        if let Some(tick) = self.ticks.as_mut().and_then(|ticks| ticks.latest(self.sequencer.device().now())) {
            machine.tick(tick);
        }
        if let Some(relayed) = &mut self.relayed {
            relayed.supply(&self.sequencer, machine);
        }
        let marked = machine.profile().async_telecommands();
        while machine.can_plan() {
            let Some(plan) = machine.plan(self.sequencer.next_frame()?.number) else { break };
            self.translate(plan, marked);
            if let Some(relayed) = &mut self.relayed {
                relayed.note_plan(plan);
            }
            if !self.sequencer.queue(&self.frame)? {
                return Err(Error::other(
                    lib1553::ErrorKind::OutOfRam,
                    "the card's RAM cannot hold three SDBP subframes",
                ));
            }
        }
        self.amend(machine)?;
        if let Some(transfer) = machine.insertion() {
            self.sequencer.insert(bc::Slot::new(transfer).on(machine.bus()))?;
        }
        self.update_idle_schedule(machine)
    }

    /// Turns a plan into the card's frame. With `marked`, every empty slot can take an insertion.
    fn translate(&mut self, plan: &Plan, marked: bool) {
        self.frame.clear();
        self.frame.stretch(plan.stretch);
        let is_used =
            |slot: Slot| plan.entry(slot).is_some() || slot == Slot::REGULATION || (marked && slot <= Slot::CONTROL[0]);
        // The card can skip a message by itself only together with all between it and the one that failed.
        let follows_directly =
            |entry: &Entry| entry.needs.as_ref().is_some_and(|needs| needs.end().get() + 1 == entry.slot.get());
        let mut guarded = None;
        let is_prepared = plan.entry(Slot::FIRST_DATA).is_some_and(|entry| entry.reserved);
        let mut wake_after = is_prepared.then_some(Slot::FIRST_DATA);
        for entry in Slot::CONTROL.into_iter().filter_map(|slot| plan.entry(slot)) {
            match entry.needs.clone() {
                Some(needs) if follows_directly(entry) => guarded = Some(needs),
                Some(needs) => {
                    wake_after = wake_after.max(Some(*needs.end()));
                    self.held.push(Held { number: plan.number, slot: entry.slot, needs, words: None });
                }
                None => {}
            }
        }
        // The slots of the frame that are still to come, up to and including the guarded message.
        let mut to_skip = guarded
            .as_ref()
            .map_or(0, |needs| Slot::all().filter(|slot| needs.contains(slot) && is_used(*slot)).count());
        for slot in Slot::all().filter(|&slot| is_used(slot)) {
            let is_needed = guarded.as_ref().is_some_and(|needs| needs.contains(&slot));
            match plan.entry(slot) {
                None => self.frame.push(bc::Slot::mark(slot.start())),
                Some(entry) => {
                    let mut message = bc::Slot::new(entry.transfer).on(entry.bus).at(slot.start()).tag(tag(slot));
                    if is_needed {
                        message = message.skip_if(NO_DATA, to_skip);
                    }
                    if entry.reserved || (entry.needs.is_some() && !follows_directly(entry)) {
                        message = message.held();
                    }
                    self.frame.push(if wake_after == Some(slot) { message.notify() } else { message });
                }
            }
            to_skip -= usize::from(is_needed);
        }
    }

    /// Lets go the messages that were held back. One that the host is too late for is just not sent.
    fn amend(&mut self, machine: &mut Machine) -> Result<(), Error> {
        self.release_transfer(machine)?;
        if let Some(amendment) = machine.amendment() {
            self.sequencer.release(amendment.number, tag(amendment.slot), amendment.transfer.data())?;
        }
        while let Some(held) = self.held.first() {
            let so_far = self.sequencer.progress(held.number)?;
            if so_far.last().is_none_or(|last| last.tag < tag(*held.needs.end())) {
                break;
            }
            let tags = tag(*held.needs.start())..=tag(*held.needs.end());
            if so_far.iter().filter(|result| tags.contains(&result.tag)).all(|result| result.accepted().is_ok()) {
                self.sequencer.release(held.number, tag(held.slot), held.words.as_ref().map_or(&[], |words| words))?;
            }
            self.held.remove(0);
        }
        Ok(())
    }

    /// Lets go a prepared transfer, unless the card has passed its beginning.
    fn release_transfer(&mut self, machine: &mut Machine) -> Result<(), Error> {
        let Some(number) = machine.releasable() else { return Ok(()) };
        if self.sequencer.progress(number)?.last().is_some_and(|last| last.tag >= tag(Slot::FIRST_DATA)) {
            return Ok(());
        }
        let Some(release) = machine.release() else { return Ok(()) };
        let [poll, slot, _] = Slot::CONTROL;
        for slot in Slot::data().take(release.messages).chain([poll]) {
            self.sequencer.release(number, tag(slot), &[])?;
        }
        // The host may have been held up just now. Only the first message shows that all were let go in time.
        if release.confirmation.is_some() {
            let needs = Slot::FIRST_DATA..=Slot::FIRST_DATA;
            self.held.insert(0, Held { number, slot, needs, words: release.confirmation });
        }
        Ok(())
    }

    fn update_idle_schedule(&mut self, machine: &Machine) -> Result<(), Error> {
        let bus = machine.bus();
        if bus != self.idle_bus {
            match self.sequencer.set_schedule(&idle_schedule(bus)) {
                Ok(()) => self.idle_bus = bus,
                // The last change is still under way, so this one is made at a later service.
                Err(error) if error.kind() == lib1553::ErrorKind::TryLater => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

/// The chip runs on after some faults of its own. They are counted in the card's health.
fn survive(error: Error, machine: &mut Machine) -> Result<(), Error> {
    match error {
        Error::Hardware { fault: HardwareFault::Wrap, .. } => machine.loop_back_failed(),
        Error::Hardware { .. } if !error.is_fatal() => {}
        error => return Err(error),
    }
    Ok(())
}

fn tag(slot: Slot) -> u32 {
    slot.get().into()
}

/// What the card sends by itself: the 64 syncs, without users. It has no time broadcast, since a host that stayed away
/// would leave the same time to be sent every second.
fn idle_schedule(bus: Bus) -> Schedule {
    Subframe::all().fold(Schedule::new(), |schedule, subframe| {
        let frame = Frame::new().with(bc::Slot::new(plan::sync(subframe, None)).on(bus));
        schedule.frame(SUBFRAME_TIME, frame)
    })
}

fn outcome(result: &bc::Outcome) -> Option<Outcome<'_>> {
    let failed = |conditions| Some(Outcome { conditions, status: None, data: &[] });
    match &result.result {
        Ok(response) => {
            let conditions = response.status.map_or(Conditions::empty(), Conditions::of_status);
            Some(Outcome { conditions, status: response.status, data: &response.data })
        }
        Err(TransferError::Skipped | TransferError::Unknown) => None,
        Err(TransferError::NoResponse) => failed(Conditions::NO_RESPONSE),
        Err(_) => failed(Conditions::TRANSMISSION_ERROR),
    }
}
