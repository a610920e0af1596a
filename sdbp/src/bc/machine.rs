//! The bus controller's state machine.

use std::time::Duration;

use lib1553::{Bus, RtAddress, Transfer};
use mil1553_ccsds::{CucTime, Packet, QueueError};
use mil1553_transport::{Account, Cause, Mailbox};

use super::clock::announced_frame;
use super::plan::{self, Amendment, Outcome, Plan, Release};
use super::planner::POLL_LEAD;
use super::state::{REQUEST_QUEUE, State};
use super::telemetry::Acquisition;
use super::{BusState, Conditions, Config, Notice, Request, Source, TcFailure, Tick, Ticket, UnitCounters, UnitState};
use crate::Profile;
use crate::wire::{Channel, MAX_SHORT_OCTETS, SUBFRAME_TIME, Slot, Subframe, packing, subaddress};

/// Plans that can be with the card at once: one running, one ready.
const DEPTH: u64 = 2;
/// Rates are taken over two seconds (requirement 1140).
const RATE_WINDOW_SECONDS: u64 = 2;

/// Why an asynchronous TC was not accepted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AsynchronousError {
    /// It is too long, or its queue is full.
    #[error(transparent)]
    Queue(#[from] QueueError),
    /// The profile has no asynchronous TCs.
    #[error("the profile has asynchronous TCs switched off")]
    SwitchedOff,
}

/// The protocol of the bus controller, without I/O. A [`Driver`](super::Driver) runs it on a card.
#[derive(Debug)]
pub struct Machine {
    state: State,
    plans: Box<[Plan; DEPTH as usize]>,
    /// Plans made and plans completed.
    made: u64,
    completed: u64,
    /// The subframes after the last that was planned, and the last that is over.
    next_planned: Option<u64>,
    next_over: u64,
    next_ticket: u64,
    asynchronous: Mailbox<(RtAddress, Channel)>,
    /// The first subframe that can take another asynchronous TC; none while one is on its way.
    asynchronous_from: Option<u64>,
}

impl Machine {
    /// A bus controller that has not sent anything. All its memory is taken here.
    pub fn new(profile: Profile, config: &Config) -> Self {
        Self {
            state: State::new(profile, config),
            plans: Box::default(),
            made: 0,
            completed: 0,
            next_planned: None,
            next_over: 0,
            next_ticket: 0,
            asynchronous: Mailbox::new(config.tc_queue.max(1), MAX_SHORT_OCTETS),
            asynchronous_from: Some(0),
        }
    }

    /// Queues a TC of at most 248 octets. A [`Notice::Telecommand`] tells how it ends.
    ///
    /// # Errors
    ///
    /// If the packet is too long, or its queue is full.
    pub fn send(&mut self, rt: RtAddress, packet: Packet<'_>) -> Result<(), QueueError> {
        self.state.terminals[rt].commander.queue.push(packet)?;
        self.state.busy.insert(rt);
        Ok(())
    }

    /// Queues a TC of at most 64 octets for insertion. One goes in each subframe, the first within a millisecond.
    ///
    /// # Errors
    ///
    /// If the profile has no asynchronous TCs, the packet is too long, or its queue is full.
    pub fn send_asynchronous(
        &mut self,
        rt: RtAddress,
        channel: Channel,
        packet: Packet<'_>,
    ) -> Result<(), AsynchronousError> {
        if !self.state.profile.async_telecommands() {
            return Err(AsynchronousError::SwitchedOff);
        }
        Ok(self.asynchronous.push((rt, channel), packet)?)
    }

    /// Queues a single message for a command slot.
    ///
    /// # Errors
    ///
    /// If too many are waiting.
    pub fn request(&mut self, request: Request) -> Result<Ticket, QueueError> {
        if self.state.requests.len() >= REQUEST_QUEUE {
            return Err(QueueError::Full { capacity: REQUEST_QUEUE });
        }
        let ticket = Ticket(self.next_ticket);
        self.next_ticket += 1;
        self.state.requests.push_back((ticket, request));
        Ok(ticket)
    }

    /// Has the message of another program planned, once.
    pub(super) fn relay(&mut self, message: lib1553::bc::Slot) {
        self.state.relayed = message.transfer().map(|&transfer| (transfer, message.bus()));
    }

    /// The oldest TM packet or event. While these are not taken, further ones are left in the terminals.
    pub fn receive(&mut self) -> Option<(Source, Packet<'_>)> {
        self.state.received.pop()
    }

    /// The oldest notice.
    pub fn notice(&mut self) -> Option<Notice> {
        self.state.notices.pop()
    }

    /// The profile in force.
    pub fn profile(&self) -> &Profile {
        &self.state.profile
    }

    /// Changes to `profile` at a frame boundary, and gives the number of its first frame.
    pub fn switch_profile(&mut self, profile: Profile) -> u64 {
        let frame = (self.next_planned.unwrap_or(0) + POLL_LEAD).div_ceil(Subframe::PER_FRAME);
        self.state.next_profile = Some((frame, profile));
        frame
    }

    /// Ground command: moves the traffic to `bus` (5.3). Going back to A allows one more automatic switch.
    pub fn select_bus(&mut self, bus: Bus) {
        self.state.fdir.select(bus);
    }

    /// Ground command: enables or disables the automatic switch to bus B (5.3). Faults are reported either way.
    pub fn set_automatic_switch(&mut self, enabled: bool) {
        self.state.fdir.automatic = enabled;
    }

    /// Takes a terminal out of the polling, or back in. While it is out it gets only single messages and asynchronous
    /// TCs, its packets stay with it, and its scheduled TCs fail as those of a dead terminal do.
    pub fn set_polling(&mut self, rt: RtAddress, enabled: bool) {
        if enabled {
            self.state.unpolled.remove(rt);
        } else {
            self.state.unpolled.insert(rt);
        }
    }

    /// Leaves all but about this many further packets in their terminals. A transfer that is tried again can bring more.
    pub(super) fn limit(&mut self, packets: u64) {
        self.state.wanted = packets;
    }

    /// The accounts of the streams `tm`, which has the events too, and `tc`, if it were to leave the bus now.
    pub fn accounts(&self) -> [Account; 2] {
        let total = self.bus_state().total;
        let telemetry = Account::new("tm")
            .with_delivered(total.tm_packets + total.events)
            .with_loss(Cause::Missed, total.tm_lost - total.tm_malformed)
            .with_loss(Cause::Malformed, total.tm_malformed + total.events_lost)
            .with_loss(Cause::Unseen, total.tm_possibly_lost);
        let is_inserting = u64::from(self.asynchronous_from.is_none());
        let mut telecommands = Account::new("tc")
            .with_delivered(total.tc_packets + total.async_tc_packets)
            .with_pending(self.asynchronous.len() as u64)
            .with_interrupted(is_inserting)
            .with_loss(Cause::Unconfirmed, total.tc_failed);
        for commander in self.state.terminals.iter().map(|terminal| &terminal.commander) {
            let (queued, under_way) = (commander.queue.len() as u64, commander.is_under_way().into());
            telecommands = telecommands.with_pending(queued).with_interrupted(under_way);
            telecommands.revoke(Cause::Injected, commander.doubtful);
        }
        [telemetry, telecommands]
    }

    /// Makes the next time broadcast announce `time`. From then on ticks no longer set the time.
    pub fn set_time(&mut self, time: CucTime) {
        self.state.clock.set(self.next_planned.unwrap_or(0), time);
    }

    /// To within a subframe, how long it is until the frame begins that [`set_time`](Self::set_time) would label.
    pub fn time_to_announced_frame(&self) -> Duration {
        let start = announced_frame(self.next_planned.unwrap_or(0)) * Subframe::PER_FRAME;
        SUBFRAME_TIME * start.saturating_sub(self.next_over) as u32
    }

    /// Steers the frames towards an external clock. Repeats of a tick are ignored.
    pub(super) fn tick(&mut self, tick: Tick) {
        self.state.clock.tick(tick);
    }

    /// TCs for `rt` that have been neither confirmed nor given up.
    pub fn tc_waiting(&self, rt: RtAddress) -> usize {
        self.state.terminals[rt].commander.queue.len()
    }

    /// Whether every TC and request has been sent or given up, and no packet waits for the user.
    pub fn is_idle(&self) -> bool {
        let waiting = self.asynchronous.len() + self.state.requests.len() + self.state.received.len();
        waiting == 0 && RtAddress::all().all(|rt| self.tc_waiting(rt) == 0)
    }

    /// What is known of the terminal at `rt`.
    pub fn unit(&self, rt: RtAddress) -> UnitState {
        let terminal = &self.state.terminals[rt];
        UnitState {
            counters: terminal.totals(),
            recent_rate_kbps: (terminal.window_octets * u64::from(u8::BITS)) as f64
                / (RATE_WINDOW_SECONDS * 1000) as f64,
            tc_waiting: self.tc_waiting(rt),
            dead: self.state.fdir.dead.contains(rt),
            host_alive: terminal.host.alive,
            polled: !self.state.unpolled.contains(rt),
        }
    }

    /// The state of the whole.
    pub fn bus_state(&self) -> BusState {
        let State { fdir, clock, .. } = &self.state;
        let mut total = UnitCounters::default();
        for terminal in self.state.terminals.iter() {
            total.merge(&terminal.totals());
        }
        BusState {
            subframes: self.next_over,
            late_subframes: self.state.late_subframes,
            time: clock.at_frame(self.next_over / Subframe::PER_FRAME),
            clock_error_ns: clock.error_ns,
            bus: fdir.bus,
            automatic_switch: fdir.automatic,
            switches: fdir.switches,
            notices_dropped: self.state.notices.dropped(),
            total,
        }
    }

    /// Whether [`plan`](Self::plan) would give one.
    pub(super) fn can_plan(&self) -> bool {
        self.made - self.completed < DEPTH
    }

    pub(super) fn has_planned(&self) -> bool {
        self.next_planned.is_some()
    }

    /// The messages of subframe `number`, which counts from the start of a frame and has to rise from call to call.
    /// There are none while two plans have not been completed.
    pub(super) fn plan(&mut self, number: u64) -> Option<&Plan> {
        if !self.can_plan() {
            return None;
        }
        self.state.late_subframes += self.next_planned.map_or(0, |expected| number.saturating_sub(expected));
        self.next_planned = Some(number + 1);
        self.state.switch_if_due(number);
        let plan = &mut self.plans[(self.made % DEPTH) as usize];
        self.made += 1;
        plan.restart(number, self.state.fdir.bus);
        plan.stretch = self.state.clock.stretch(plan.subframe());
        self.state.fill(plan);
        Some(plan)
    }

    /// Takes what became of the oldest plan: its start on the card's clock, and an outcome for each entry that was
    /// sent or `None` for one that was not. A plan that came too late has neither start nor outcomes.
    pub(super) fn complete<'a>(
        &mut self,
        start: Option<Duration>,
        outcomes: impl IntoIterator<Item = Option<Outcome<'a>>>,
    ) {
        if self.completed == self.made {
            return;
        }
        let plan = &self.plans[(self.completed % DEPTH) as usize];
        self.completed += 1;
        self.state.clock.finished(plan.number, plan.stretch, start);
        self.state.absorb(plan, outcomes);
        let window = RATE_WINDOW_SECONDS * Subframe::PER_FRAME;
        let before = std::mem::replace(&mut self.next_over, plan.number + 1);
        if before / window != self.next_over / window {
            self.state.terminals.close_rate_window();
        }
    }

    /// What the oldest plan that is not complete has reserved a slot for: the confirmation of a burst read.
    pub(super) fn amendment(&self) -> Option<Amendment> {
        let plan = (self.completed < self.made).then(|| &self.plans[(self.completed % DEPTH) as usize])?;
        let (rt, _) = plan.acquisition.filter(|(_, acquisition)| *acquisition == Acquisition::Burst)?;
        let words = self.state.terminals[rt].telemetry.burst_request()?.confirmation().emit();
        let transfer = plan::write(rt, subaddress::TM_CONTROL, &words);
        Some(Amendment { number: plan.number, slot: Slot::CONTROL[1], transfer })
    }

    /// The number of the oldest plan that is not complete, if it is a prepared transfer for which a packet waits.
    pub(super) fn releasable(&self) -> Option<u64> {
        let plan = (self.completed < self.made).then(|| &self.plans[(self.completed % DEPTH) as usize])?;
        let (rt, _) = plan.acquisition.filter(|(_, acquisition)| *acquisition == Acquisition::Prepared)?;
        let is_new = matches!(self.state.terminals[rt].telemetry.nominal(), Some(Acquisition::Nominal(..)));
        is_new.then_some(plan.number)
    }

    /// Makes that transfer a nominal one.
    pub(super) fn release(&mut self) -> Option<Release> {
        let number = self.releasable()?;
        let (rt, acquisition) = self.plans[(self.completed % DEPTH) as usize].acquisition.as_mut()?;
        *acquisition = self.state.terminals[*rt].telemetry.nominal()?;
        let Acquisition::Nominal(request, size) = *acquisition else { return None };
        Some(Release { messages: size.messages(), confirmation: self.state.confirmation(*rt, request, number) })
    }

    /// The bus that carries the traffic.
    pub fn bus(&self) -> Bus {
        self.state.fdir.bus
    }

    /// An asynchronous TC to insert at once. The next comes only when the subframe of this one is complete.
    pub(super) fn insertion(&mut self) -> Option<Transfer> {
        let ((rt, channel), packet) = self.asynchronous.front()?;
        self.asynchronous_from.take_if(|from| self.next_over >= *from)?;
        let words = packing::message(packet, 0);
        Some(plan::write(rt, subaddress::async_tc(channel), &words[..packing::size_of(packet).words()]))
    }

    /// The last [`insertion`](Self::insertion) went out on `bus`, in subframe `number`.
    pub(super) fn inserted(&mut self, number: u64, bus: Bus, outcome: Outcome<'_>) {
        if self.asynchronous_from.is_some() {
            return;
        }
        self.asynchronous_from = Some(number + 1);
        let Some(((rt, channel), packet)) = self.asynchronous.pop() else { return };
        let result = outcome.good().map(|_| ()).ok_or(TcFailure::MessageFailed);
        let counters = &mut self.state.terminals[rt].counters;
        *(if result.is_ok() { &mut counters.async_tc_packets } else { &mut counters.tc_failed }) += 1;
        self.state.notices.push(Notice::Telecommand { rt, channel: Some(channel), header: packet.header(), result });
        self.state.observe(rt, bus, outcome.conditions);
    }

    /// The card has failed its loop-back test. Not knowing on which message, the first live unit is sampled.
    pub(super) fn loop_back_failed(&mut self) {
        let State { profile, fdir, terminals, .. } = &mut self.state;
        let mut units = profile.units().iter().map(|unit| unit.rt());
        let rt = units.find(|&rt| !fdir.dead.contains(rt)).unwrap_or(profile.units()[0].rt());
        terminals[rt].counters.errors.add(Conditions::LOOP_BACK);
        fdir.suspect(rt);
    }
}
