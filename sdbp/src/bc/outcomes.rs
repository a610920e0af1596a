//! Draws the consequences of a subframe that is over.

use lib1553::{Bus, Data, Destination, RtAddress};
use mil1553_ccsds::words;

use super::plan::{Entry, Outcome, Plan, Task};
use super::state::State;
use super::telecommand::Verdict;
use super::telemetry::{Acquisition, Reading};
use super::terminal::TerminalSet;
use super::{Conditions, Notice, ProtocolError, Reply, Request, Source, events};
use crate::wire::{Channel, MAX_SHORT_OCTETS, MAX_TM_OCTETS, Slot, TmRequest, UnitStatus, packing};

/// Subframes from an acknowledgement to the poll that looks for the terminal's next event.
const EVENT_POLL_DELAY: u64 = 4;

/// A terminal that keeps breaking the protocol must not push out the other notices.
const TOLD_ERRORS: u64 = 10;

/// What several messages of a subframe add up to.
struct Gathered {
    /// The packet data before the first message that failed, and whether none did.
    tm_octets: usize,
    tm_whole: bool,
    tm_answered: bool,
    closing: Option<TmRequest>,
    commanded: TerminalSet,
    tc_damaged: TerminalSet,
    described: TerminalSet,
    samples: Option<(RtAddress, [Option<bool>; 2])>,
}

fn is_past_packet(plan: &Plan, octets: usize) -> bool {
    matches!(plan.acquisition, Some((_, Acquisition::Nominal(_, size))) if octets >= size.words() * size_of::<u16>())
}

impl State {
    /// `outcomes` has one item for each entry of `plan`: `None`, or no item, for a message that was not sent.
    pub(super) fn absorb<'a>(&mut self, plan: &Plan, outcomes: impl IntoIterator<Item = Option<Outcome<'a>>>) {
        let mut gathered = Gathered {
            tm_octets: 0,
            tm_whole: true,
            tm_answered: false,
            closing: None,
            commanded: TerminalSet::EMPTY,
            tc_damaged: TerminalSet::EMPTY,
            described: TerminalSet::EMPTY,
            samples: None,
        };
        let mut outcomes = outcomes.into_iter().peekable();
        let ran = outcomes.peek().is_some_and(|first| first.is_some() || plan.entry(Slot::SYNC).is_none());
        self.expected -= plan.expected;
        for (entry, task) in plan.tasks() {
            let outcome = outcomes.next().flatten();
            if let Some(outcome) = outcome
                && !matches!(task, Task::Sample(_) | Task::Relayed)
            {
                self.account(entry, outcome.conditions);
            }
            self.absorb_one(plan, entry, *task, outcome, &mut gathered);
        }
        self.late_subframes += u64::from(!ran);
        for rt in gathered.commanded.after(RtAddress::MAX) {
            let (whole, described) = (!gathered.tc_damaged.contains(rt), gathered.described.contains(rt));
            self.terminals[rt].commander.sent(whole, described, plan.number);
            if whole && !described {
                self.undescribed.insert(rt);
            }
            self.busy.insert(rt);
        }
        if let Some((rt, answers)) = gathered.samples {
            self.fdir.sampled(rt, answers, &mut self.notices);
        }
        let Some((rt, acquisition)) = plan.acquisition else { return };
        let terminal = &mut self.terminals[rt];
        if !ran {
            return terminal.telemetry.cancel(acquisition);
        }
        let octets = &self.packet[..gathered.tm_octets];
        let Gathered { tm_whole: whole, tm_answered: answered, closing, .. } = gathered;
        let reading = Reading { octets, whole, answered, closing };
        let packet = terminal.telemetry.finish(acquisition, reading, &mut terminal.counters);
        terminal.was_fruitless = packet.is_none();
        if let Some(packet) = packet {
            self.wanted = self.wanted.saturating_sub(1);
            if self.received.push(Source::Telemetry(rt), packet).is_err() {
                terminal.counters.tm_packets -= 1;
                terminal.counters.tm_lost += 1;
            }
        }
        self.fetch_error(rt);
    }

    fn fetch_error(&mut self, rt: RtAddress) {
        if let Some(error) = self.terminals[rt].telemetry.error.take() {
            self.report_error(rt, error);
        }
    }

    fn report_error(&mut self, rt: RtAddress, error: ProtocolError) {
        let counted = &mut self.terminals[rt].counters.protocol_errors;
        *counted += 1;
        // This one explains all the others.
        if *counted <= TOLD_ERRORS || error == ProtocolError::WrongHandshake {
            self.notices.push(Notice::ProtocolError(rt, error));
        }
    }

    fn account(&mut self, entry: &Entry, conditions: Conditions) {
        if let Destination::Terminal(rt) = entry.transfer.command().destination() {
            self.observe(rt, entry.bus, conditions);
        }
    }

    pub(super) fn observe(&mut self, rt: RtAddress, bus: Bus, conditions: Conditions) {
        if !conditions.is_empty() {
            self.terminals[rt].counters.errors.add(conditions);
        }
        self.fdir.observe(rt, bus, !conditions.intersects(Conditions::OF_THE_BUS), &mut self.notices);
    }

    fn absorb_one(
        &mut self,
        plan: &Plan,
        entry: &Entry,
        task: Task,
        outcome: Option<Outcome<'_>>,
        gathered: &mut Gathered,
    ) {
        let number = plan.number;
        let data = outcome.and_then(Outcome::good);
        let handshake = data.and_then(|data| <[u16; 2]>::try_from(data).ok());
        match task {
            Task::Broadcast | Task::Filler | Task::Relayed | Task::TmConfirmation => {}
            // It may have been the unit's only visit in half a second.
            Task::Poll(rt) if outcome.is_none() => {
                self.terminals[rt].poll_from.get_or_insert(number);
                self.busy.insert(rt);
            }
            Task::Poll(rt) => {
                if let Some(request) = handshake.map(TmRequest::parse) {
                    let terminal = &mut self.terminals[rt];
                    terminal.telemetry.polled(request, &mut terminal.counters);
                    self.fetch_error(rt);
                    self.watch_events(rt, request, number);
                }
            }
            Task::ClosingPoll(rt) => {
                gathered.closing = handshake.map(TmRequest::parse);
                if let Some(request) = gathered.closing {
                    self.watch_events(rt, request, number);
                }
            }
            // A prepared transfer sends only the messages that its request turned out to ask for.
            Task::TmData if is_past_packet(plan, gathered.tm_octets) => {}
            Task::TmData => {
                gathered.tm_answered |= outcome.is_some_and(|outcome| outcome.conditions != Conditions::NO_RESPONSE);
                let due = entry.transfer.command().data_words();
                let place = gathered.tm_octets..(gathered.tm_octets + due * size_of::<u16>()).min(MAX_TM_OCTETS);
                match data.filter(|data| gathered.tm_whole && data.len() == due) {
                    Some(data) => {
                        gathered.tm_octets = place.end;
                        words::unpack(data, &mut self.packet[place]);
                    }
                    None => gathered.tm_whole = false,
                }
            }
            Task::TcData(rt) => {
                gathered.commanded.insert(rt);
                if data.is_none() {
                    gathered.tc_damaged.insert(rt);
                }
            }
            Task::TcDescriptor(rt) => {
                if data.is_some() {
                    gathered.described.insert(rt);
                }
            }
            Task::LateTcDescriptor(rt) => {
                self.terminals[rt].commander.described(data.is_some(), number);
                if outcome.is_none() {
                    self.undescribed.insert(rt);
                }
            }
            Task::TcConfirmation(rt) => {
                if let Some(verdict) = self.terminals[rt].commander.confirmation_read(handshake, number) {
                    self.report(rt, verdict);
                }
            }
            Task::EventRead(rt, channel) => self.event_read(rt, channel, data, number),
            Task::EventAcknowledge(rt, channel) => {
                self.terminals[rt].events[channel.index()].acknowledged(number);
                self.poll_later(rt, number);
            }
            Task::Status(rt) => {
                let status = data.and_then(|data| data.try_into().ok()).map(UnitStatus::parse);
                if status.is_some_and(|status| self.terminals[rt].host.observe(status, plan.subframe())) {
                    self.notices.push(Notice::HostStopped(rt));
                }
            }
            Task::Sample(rt) => {
                let (_, answers) = gathered.samples.get_or_insert((rt, [None; 2]));
                answers[usize::from(entry.bus == Bus::B)] =
                    outcome.map(|outcome| !outcome.conditions.intersects(Conditions::OF_THE_BUS));
            }
            Task::Request(ticket) => match outcome {
                Some(Outcome { conditions, status, .. }) => {
                    let words = Data::new(data.unwrap_or_default()).unwrap_or_default();
                    self.notices.push(Notice::Reply(Reply { ticket, conditions, status, words }));
                }
                None => {
                    let place = self.requests.partition_point(|(other, _)| *other < ticket);
                    self.requests.insert(place, (ticket, Request(entry.transfer)));
                }
            },
        }
    }

    fn watch_events(&mut self, rt: RtAddress, request: TmRequest, number: u64) {
        if self.profile.events() {
            for (receiver, raised) in self.terminals[rt].events.iter_mut().zip(request.events) {
                receiver.polled(raised, number);
                if receiver.step == events::Step::Read {
                    self.busy.insert(rt);
                }
            }
        }
    }

    fn event_read(&mut self, rt: RtAddress, channel: Channel, data: Option<&[u16]>, number: u64) {
        let terminal = &mut self.terminals[rt];
        let receiver = &mut terminal.events[channel.index()];
        if !receiver.read(data) {
            terminal.counters.retries += 1;
            if data.is_none() {
                self.poll_later(rt, number);
            }
            return;
        }
        let mut buffer = [0; MAX_SHORT_OCTETS];
        match packing::short(&receiver.words, &mut buffer)
            .map(|packet| self.received.push(Source::Event(rt, channel), packet))
        {
            Some(Ok(())) => {
                terminal.counters.events += 1;
                self.wanted = self.wanted.saturating_sub(1);
            }
            Some(Err(_)) => terminal.counters.events_lost += 1,
            None => {
                terminal.counters.events_lost += 1;
                self.report_error(rt, ProtocolError::BadEvent);
            }
        }
    }

    fn poll_later(&mut self, rt: RtAddress, number: u64) {
        self.terminals[rt].poll_from = Some(number + EVENT_POLL_DELAY);
        self.busy.insert(rt);
    }

    pub(super) fn report(&mut self, rt: RtAddress, (header, result): Verdict) {
        let counters = &mut self.terminals[rt].counters;
        *(if result.is_ok() { &mut counters.tc_packets } else { &mut counters.tc_failed }) += 1;
        self.notices.push(Notice::Telecommand { rt, channel: None, header, result });
    }
}
