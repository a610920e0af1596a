//! Fills the slots of one subframe.

use lib1553::{Destination, RtAddress, Transfer, WordCount};

use super::plan::{self, Plan, Task};
use super::state::State;
use super::telemetry::Acquisition;
use super::terminal::TerminalSet;
use super::{events, telecommand};
use crate::faults::{self, Fault};
use crate::profile::Handshake;
use crate::wire::{self, Channel, PacketSize, Slot, Subframe, TC_MESSAGES, TCS_PER_SUBFRAME, UnitStatus};
use crate::wire::{packing, subaddress};

/// Subframes from a poll to the transfer that it prepares: the one between is already with the card.
pub(super) const POLL_LEAD: u64 = 2;
/// Every unit is visited twice a second (requirement 1020), in the subframe that its address gives.
const VISIT_PERIOD: u64 = Subframe::PER_FRAME / 2;
/// A visit needs no poll of its own this soon after another.
const RECENT_POLL: u64 = 8;
/// Every third visit reads the unit's status, so that it falls in either half of the frame in turn.
const VISITS_PER_STATUS: u64 = 3;
/// How long [`Fault::WithheldTmConfirmation`] lasts.
const WITHHELD_SUBFRAMES: u64 = 16;
/// The most packets that the subframes in flight can bring: for each of three, one TM packet and three events.
pub(super) const PACKETS_IN_FLIGHT: usize = 12;

impl State {
    pub(super) fn fill(&mut self, plan: &mut Plan) {
        let (number, subframe) = (plan.number, plan.subframe());
        let owner = self.owner(number);
        if !self.faults.is_due(Fault::MissingSync) {
            plan.put(Slot::SYNC, Task::Broadcast, plan::sync(subframe, owner));
        }
        if subframe == Subframe::TIME {
            self.plan_time(plan);
        }
        if subframe.is_tc() {
            self.plan_telecommands(plan);
        } else if let Some(rt) = owner
            && self.has_room()
        {
            self.plan_acquisition(plan, rt);
        }
        self.plan_close_poll(plan);
        self.plan_poll(plan);
        // A late host makes up for the visits of the subframes that it has missed.
        let first_visit = std::mem::replace(&mut self.next_visit, number + 1);
        for due in first_visit.max((number + 1).saturating_sub(VISIT_PERIOD))..=number {
            self.visit(due);
        }
        self.plan_samples(plan);
        self.plan_relayed(plan);
        // Neither the user nor the terminals can starve the other.
        self.plan_request(plan);
        self.plan_terminal_steps(plan);
        while self.plan_request(plan) {}
    }

    /// While the user does not take packets, they are left in the terminals.
    fn has_room(&self) -> bool {
        self.received.room() >= PACKETS_IN_FLIGHT && self.expected < self.wanted
    }

    fn plan_time(&mut self, plan: &mut Plan) {
        if self.faults.is_due(Fault::MissingTime) {
            // A message in its place shows an observer that the host was not just late.
            plan.put(Slot::TIME, Task::Filler, plan::sample(self.profile.units()[0].rt()));
        } else {
            let words = wire::emit_time(self.clock.announcement(plan.number));
            plan.put(Slot::TIME, Task::Broadcast, plan::write(Destination::Broadcast, subaddress::TIME, &words));
        }
    }

    /// The nominal unit that owns both subframe `number` and the second before it.
    fn close_owner(&self, number: u64) -> Option<RtAddress> {
        let (rt, profile) = (self.owner(number)?, self.profile_at(number));
        let is_nominal =
            || profile.handshake() == Handshake::Standard && profile.unit(rt).is_some_and(|unit| !unit.burst());
        (self.owner(number.checked_sub(POLL_LEAD)?) == Some(rt) && is_nominal()).then_some(rt)
    }

    /// The confirmation of a nominal packet that is about to be read, unless it is withheld.
    pub(super) fn confirmation(&mut self, rt: RtAddress, request: wire::TmRequest, number: u64) -> Option<[u16; 2]> {
        // A packet is one occasion for a fault, however often it is read.
        let is_new = self.terminals[rt].last_confirmed.replace(request.count) != Some(request.count);
        if is_new && self.faults.is_due(Fault::WithheldTmConfirmation) {
            self.terminals[rt].withheld_until = number + WITHHELD_SUBFRAMES;
            return None;
        }
        let is_wrong = is_new && self.faults.is_due(Fault::WrongTmConfirmation);
        let count = if is_wrong { request.count.next() } else { request.count };
        Some(wire::TmRequest { count, ..request }.confirmation().emit())
    }

    fn owner(&self, number: u64) -> Option<RtAddress> {
        let owner = self.profile_at(number).owner(number / Subframe::PER_FRAME, Subframe::of(number));
        owner.filter(|&rt| !self.unpolled.contains(rt))
    }

    fn poll(&mut self, plan: &mut Plan, slot: Slot, rt: RtAddress, task: fn(RtAddress) -> Task) {
        plan.put(slot, task(rt), plan::read_handshake(rt, subaddress::TM_CONTROL));
        self.terminals[rt].polled_in = Some(plan.number);
    }

    fn plan_acquisition(&mut self, plan: &mut Plan, rt: RtAddress) {
        let simplified = self.profile.handshake() == Handshake::Simplified;
        let is_close = self.close_owner(plan.number).is_some();
        let terminal = &mut self.terminals[rt];
        if plan.number < terminal.withheld_until {
            return;
        }
        let poll_is_coming = is_close && terminal.polled_in == plan.number.checked_sub(1);
        let chosen = if simplified { Some(Acquisition::Simplified) } else { terminal.telemetry.plan(poll_is_coming) };
        let Some(acquisition) = chosen else { return };
        plan.acquisition = Some((rt, acquisition));
        if !terminal.was_fruitless {
            plan.expected += 1;
            self.expected += 1;
        }
        let [before, confirmation, after] = Slot::CONTROL;
        let confirm =
            |request: wire::TmRequest| plan::write(rt, subaddress::TM_CONTROL, &request.confirmation().emit());
        match acquisition {
            Acquisition::Nominal(request, size) => {
                read_packet(plan, rt, size);
                self.poll(plan, before, rt, Task::ClosingPoll);
                if let Some(words) = self.confirmation(rt, request, plan.number) {
                    let transfer = plan::write(rt, subaddress::TM_CONTROL, &words);
                    plan.put(confirmation, Task::TmConfirmation, transfer).needs = Some(Slot::FIRST_DATA..=before);
                }
            }
            Acquisition::Prepared => {
                read_packet(plan, rt, PacketSize::MAX);
                plan.put(before, Task::ClosingPoll(rt), plan::read_handshake(rt, subaddress::TM_CONTROL));
                let transfer = confirm(wire::TmRequest::default());
                plan.put(confirmation, Task::TmConfirmation, transfer).needs = Some(Slot::FIRST_DATA..=before);
                plan.reserve(Slot::FIRST_DATA..=confirmation);
                self.terminals[rt].polled_in = Some(plan.number);
            }
            Acquisition::Confirm(request) => {
                plan.put(confirmation, Task::TmConfirmation, confirm(request));
            }
            Acquisition::Burst | Acquisition::Simplified => {
                read_packet(plan, rt, PacketSize::MAX);
                if acquisition == Acquisition::Burst {
                    // The request that it echoes has not been polled yet.
                    plan.put(confirmation, Task::TmConfirmation, confirm(wire::TmRequest::default())).reserved = true;
                }
                self.poll(plan, after, rt, Task::ClosingPoll);
            }
        }
    }

    /// Polls the owner of the next subframe, if that has only had this one to load its packet.
    fn plan_close_poll(&mut self, plan: &mut Plan) {
        if let Some(rt) = self.close_owner(plan.number + 1) {
            self.poll_late(plan, rt);
        }
    }

    /// The later the slot, the more time the terminal has had to load its next packet.
    fn poll_late(&mut self, plan: &mut Plan, rt: RtAddress) {
        let terminal = &self.terminals[rt];
        if terminal.telemetry.is_bursting() || terminal.polled_in == Some(plan.number) {
            return;
        }
        if let Some(slot) = plan.free(Slot::COMMAND.into_iter().chain(Slot::CONTROL).rev()) {
            self.poll(plan, slot, rt, Task::Poll);
        }
    }

    /// Polls the owner of the subframe that the answer will be in time for.
    fn plan_poll(&mut self, plan: &mut Plan) {
        let target = plan.number + POLL_LEAD;
        let Some(rt) = self.owner(target) else { return };
        if self.profile_at(target).handshake() != Handshake::Simplified {
            self.poll_late(plan, rt);
        }
    }

    fn plan_telecommands(&mut self, plan: &mut Plan) {
        let mut places = 0..TCS_PER_SUBFRAME;
        for rt in TerminalSet::ALL.after(self.last_commanded) {
            if let Some(verdict) = self.terminals[rt].commander.expire() {
                self.report(rt, verdict);
            }
            let terminal = &mut self.terminals[rt];
            // A dead terminal's packet uses up its turns without taking a place from the others.
            let is_dead = self.fdir.dead.union(self.unpolled).contains(rt);
            let Some(sendings) = terminal.commander.take_turn(!is_dead) else { continue };
            terminal.counters.retries += u64::from(sendings > 0);
            if sendings == 0 {
                terminal.commander.commit_faults(&mut self.faults);
            }
            let is_too_long = sendings == 0 && self.faults.is_due(Fault::WrongTcLength);
            if let Some(place) = places.next() {
                write_packet(plan, rt, &terminal.commander, place, is_too_long);
            }
            if places.is_empty() {
                self.last_commanded = rt;
                break;
            }
        }
    }

    fn visit(&mut self, number: u64) {
        let Some(rt) = RtAddress::new((number % VISIT_PERIOD) as u8).ok().filter(|&rt| self.units.contains(rt)) else {
            return;
        };
        let terminal = &mut self.terminals[rt];
        if terminal.polled_in.is_none_or(|then| number > then + RECENT_POLL) {
            terminal.poll_from.get_or_insert(number);
        }
        terminal.status_due |=
            (number / VISIT_PERIOD).is_multiple_of(VISITS_PER_STATUS) && !self.fdir.dead.contains(rt);
        self.busy.insert(rt);
    }

    fn plan_samples(&mut self, plan: &mut Plan) {
        let mut slots = Slot::COMMAND.map(|slot| plan.free([slot])).into_iter().flatten();
        if slots.clone().count() < lib1553::Bus::BOTH.len() {
            return;
        }
        let is_used = |rt| self.units.contains(rt) || !self.terminals[rt].commander.queue.is_empty();
        let wanted = |rt| is_used(rt) && !self.unpolled.contains(rt);
        if let Some((rt, buses)) = self.fdir.next_round(plan.number, wanted) {
            for (&bus, slot) in buses.iter().zip(&mut slots) {
                plan.put(slot, Task::Sample(rt), plan::sample(rt)).bus = bus;
            }
        }
    }

    fn plan_relayed(&mut self, plan: &mut Plan) {
        if let Some(slot) = self.relayed.and_then(|_| plan.free(Slot::COMMAND))
            && let Some((transfer, bus)) = self.relayed.take()
        {
            plan.put(slot, Task::Relayed, transfer).bus = bus;
            plan.relayed = Some(slot);
        }
    }

    fn plan_request(&mut self, plan: &mut Plan) -> bool {
        let next = plan.free(Slot::COMMAND).and_then(|slot| Some((slot, self.requests.pop_front()?)));
        next.map(|(slot, (ticket, request))| plan.put(slot, Task::Request(ticket), request.0)).is_some()
    }

    fn plan_terminal_steps(&mut self, plan: &mut Plan) {
        // With many busy terminals, a descriptor's turn could come after the next TC subframe.
        for rt in self.undescribed.after(self.last_served) {
            let Some(slot) = plan.free(Slot::COMMAND) else { return };
            self.undescribed.remove(rt);
            self.plan_step(plan, slot, rt);
        }
        for rt in self.busy.after(self.last_served) {
            while let Some(slot) = plan.free(Slot::COMMAND) {
                if !self.plan_step(plan, slot, rt) {
                    break;
                }
                self.last_served = rt;
            }
            if !self.terminals[rt].is_busy() {
                self.busy.remove(rt);
            }
        }
    }

    /// Gives `slot` to the most urgent thing that `rt` has to do, if there is one.
    fn plan_step(&mut self, plan: &mut Plan, slot: Slot, rt: RtAddress) -> bool {
        if self.unpolled.contains(rt) {
            return false;
        }
        let has_room = self.has_room();
        let terminal = &mut self.terminals[rt];
        if let Some((step, descriptor)) = terminal.commander.next_step(plan.number).zip(terminal.commander.descriptor())
        {
            match step {
                telecommand::Step::Describe => plan.put(
                    slot,
                    Task::LateTcDescriptor(rt),
                    plan::write(rt, subaddress::TC_CONTROL, &descriptor.emit()),
                ),
                _ => plan.put(slot, Task::TcConfirmation(rt), plan::read_handshake(rt, subaddress::TC_CONTROL)),
            };
            return true;
        }
        for (channel, receiver) in Channel::BOTH.into_iter().zip(&mut terminal.events) {
            let subaddress = subaddress::event(channel);
            match receiver.step {
                events::Step::Read if has_room => {
                    plan.expected += 1;
                    self.expected += 1;
                    plan.put(slot, Task::EventRead(rt, channel), Transfer::rt_to_bc(rt, subaddress, WordCount::MAX))
                }
                events::Step::Acknowledge => {
                    plan.put(slot, Task::EventAcknowledge(rt, channel), plan::write(rt, subaddress, &receiver.words))
                }
                _ => continue,
            };
            receiver.step = events::Step::InFlight;
            return true;
        }
        let poll_due = terminal.poll_from.take_if(|from| plan.number >= *from).is_some();
        if poll_due && terminal.polled_in != Some(plan.number) {
            self.poll(plan, slot, rt, Task::Poll);
        } else if std::mem::take(&mut terminal.status_due) {
            let count = WordCount::of::<{ UnitStatus::WORDS as u8 }>();
            plan.put(slot, Task::Status(rt), Transfer::rt_to_bc(rt, subaddress::UNIT, count));
        } else {
            return false;
        }
        true
    }
}

fn read_packet(plan: &mut Plan, rt: RtAddress, size: PacketSize) {
    for ((slot, subaddress), count) in Slot::data().zip(subaddress::tm_data()).zip(size.word_counts()) {
        plan.put(slot, Task::TmData, Transfer::rt_to_bc(rt, subaddress, count));
    }
}

/// Puts a terminal's oldest TC in one of the four places of a TC subframe. The fourth has no slot for its descriptor.
fn write_packet(plan: &mut Plan, rt: RtAddress, commander: &telecommand::Commander, place: usize, is_too_long: bool) {
    let Some((packet, descriptor)) = commander.queue.front().zip(commander.descriptor()) else { return };
    let slots = Slot::data().skip(place * TC_MESSAGES).take(descriptor.size.messages());
    let messages = slots.clone().zip(subaddress::tc_data()).zip(descriptor.size.word_counts());
    for (index, ((slot, subaddress), count)) in messages.enumerate() {
        let mut words = packing::message(packet, index);
        if is_too_long && index == 0 {
            faults::lengthen(&mut words);
        }
        plan.put(slot, Task::TcData(rt), plan::write(rt, subaddress, &words[..count.into()]));
    }
    if let Some(&slot) = Slot::CONTROL.get(place) {
        let transfer = plan::write(rt, subaddress::TC_CONTROL, &descriptor.emit());
        let data = slots.clone().next().zip(slots.last());
        plan.put(slot, Task::TcDescriptor(rt), transfer).needs = data.map(|(first, last)| first..=last);
    }
}
