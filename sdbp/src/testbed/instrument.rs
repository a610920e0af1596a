//! A simulated instrument that speaks the Herschel packet utilisation standard.

use std::time::Duration;

use mil1553_ccsds::pus::{Telecommand, Telemetry};
use mil1553_ccsds::{Apid, Generator, Packet, PacketError, PacketType, SequenceCount};

use super::Traffic;
use crate::profile::{Load, Pattern, Unit};
use crate::rt::{Machine, Mode, Notice};
use crate::wire::{Channel, FRAME_TIME, MAX_TC_OCTETS, MAX_TM_OCTETS};

/// A service type and subtype.
type Kind = (u8, u8);

const ACCEPTED: Kind = (1, 1);
const REFUSED: Kind = (1, 2);
const STARTED: Kind = (1, 3);
const COMPLETED: Kind = (1, 7);
const HOUSEKEEPING: Kind = (3, 25);
const EVENT: Kind = (5, 1);
/// "Perform an activity": accepted, and otherwise without effect.
pub(super) const PERFORM: Kind = (8, 4);
const CONNECTION_TEST: Kind = (17, 1);
const CONNECTION_REPORT: Kind = (17, 2);
const SCIENCE: Kind = (21, 1);

/// The codes of TM(1,2).
#[derive(Debug, Clone, Copy)]
enum Refusal {
    Apid = 0,
    Length = 1,
    Checksum = 2,
    Type = 3,
    Subtype = 4,
}

/// A unit's three sources of packets. Each is twice its number above the base APID; the odd ones are the spare unit's.
#[derive(Debug, Clone, Copy)]
enum Stream {
    Reports,
    Housekeeping,
    Science,
}

/// The unit control words that command an instrument into another mode, as a change of profile may call for.
const MODE_WORDS: [(u16, Mode); 3] = [(0x4D00, Mode::Nominal), (0x4D01, Mode::Burst), (0x4D02, Mode::Simplified)];
/// The top bit of a packet's time says that the clock has not been set.
const NOT_SYNCHRONISED: u32 = 1 << 31;
/// The structure identifier of every packet, and the identifier of every event.
const IDENTIFIER: [u8; 2] = [0, 1];
/// An event's identifier, structure identifier, parameters and counter.
const EVENT_OCTETS: usize = 14;
/// A TC's packet identifier and sequence control, by which reports name it.
const TC_NAME_OCTETS: usize = 4;
/// Packets kept waiting under [`Pattern::Fill`]: one being read, one to announce, and one made before the next service.
const FILL_LEVEL: usize = 3;

/// The unit behind a terminal's [`Machine`]: it makes its profile's load and answers TCs.
#[derive(Debug)]
pub struct Instrument {
    apid: Apid,
    load: Load,
    /// Whether it makes its load, and whether it answers TCs.
    loaded: bool,
    reports: bool,
    /// The channel of its acceptance reports, if they are events.
    acceptance: Option<Channel>,
    data: Generator,
    random: fastrand::Rng,
    counts: [SequenceCount; 3],
    events_made: u16,
    /// When each is next due, from the first step on.
    next_packet: Option<Duration>,
    next_event: Option<Duration>,
    next_housekeeping: Duration,
    overflows: u64,
    payload: Box<[u8; MAX_TM_OCTETS]>,
    packet: Vec<u8>,
}

impl Instrument {
    /// The same unit and seed give the same packets at the same times.
    pub fn new(unit: &Unit, seed: u64) -> Self {
        Self {
            apid: unit.apid(),
            load: load_of(unit),
            loaded: true,
            reports: true,
            acceptance: acceptance_of(unit),
            data: Generator::new(PacketType::Telemetry, unit.apid(), seed),
            random: fastrand::Rng::with_seed(seed ^ u64::from(unit.rt().get()).reverse_bits()),
            counts: Default::default(),
            events_made: 0,
            next_packet: None,
            next_event: None,
            next_housekeeping: Duration::ZERO,
            overflows: 0,
            payload: Box::new([0; MAX_TM_OCTETS]),
            packet: Vec::with_capacity(MAX_TM_OCTETS),
        }
    }

    /// Makes it send nothing more, not even reports, so that the terminal's TM can come from elsewhere.
    pub fn mute(&mut self) {
        self.limit(false, false);
    }

    /// Ends its load, its reports, or both, unless they are to be kept.
    pub(super) fn limit(&mut self, keep_load: bool, keep_reports: bool) {
        self.loaded &= keep_load;
        self.reports &= keep_reports;
        if !self.loaded {
            self.load = Load::NONE;
        }
    }

    /// Takes on the load of `unit`, as after a change of profile.
    pub(super) fn follow(&mut self, unit: &Unit) {
        self.acceptance = acceptance_of(unit);
        if self.loaded && self.load != load_of(unit) {
            self.load = load_of(unit);
            self.next_packet = None;
            self.next_event = None;
        }
    }

    /// Packets and events that were made while their queue was full, and so never sent.
    pub fn overflows(&self) -> u64 {
        self.overflows
    }

    /// Does what is due when the card's clock reads `now`. Call it after each service of the card.
    pub fn step(&mut self, machine: &mut Machine, now: Duration, mut observe: impl FnMut(Traffic<'_>)) {
        while let Some((route, packet)) = machine.receive() {
            observe(Traffic::Telecommand(route, packet));
            if self.reports {
                let mut copy = [0; MAX_TC_OCTETS];
                let copy = &mut copy[..packet.octets().len()];
                copy.copy_from_slice(packet.octets());
                self.execute(copy, machine, now, &mut observe);
            }
        }
        while let Some(notice) = machine.notice() {
            match notice {
                Notice::LowLevelCommand(words) => machine.set_low_level_status(words),
                Notice::UnitControl(words) => {
                    if let Some((_, mode)) = MODE_WORDS.iter().find(|(word, _)| words == [*word]) {
                        machine.set_mode(*mode);
                    }
                }
                _ => {}
            }
            observe(Traffic::Notice(notice));
        }
        while self.is_packet_due(machine, now) {
            self.make_packet(machine, now, &mut observe);
        }
        while self.load.events_per_second > 0.0 && now >= *self.next_event.get_or_insert(now) {
            self.next_event = self.next_event.map(|due| after(due, self.load.events_per_second.recip()));
            self.make_event(machine, now, &mut observe);
        }
    }

    fn is_packet_due(&mut self, machine: &Machine, now: Duration) -> bool {
        let rate = match self.load.pattern {
            Pattern::Fill => return machine.tm_waiting() < FILL_LEVEL && machine.tm_room() > 0,
            Pattern::Periodic(rate) | Pattern::Poisson(rate) if rate > 0.0 => rate,
            _ => return false,
        };
        let due = self.next_packet.get_or_insert(now);
        let is_due = now >= *due;
        if is_due {
            let is_random = matches!(self.load.pattern, Pattern::Poisson(_));
            *due = after(*due, if is_random { -(1.0 - self.random.f64()).ln() } else { 1.0 } / rate);
        }
        is_due
    }

    /// The first packet of each second is housekeeping, and the others are science.
    fn make_packet(&mut self, machine: &mut Machine, now: Duration, observe: &mut impl FnMut(Traffic<'_>)) {
        let (stream, kind) = if now >= self.next_housekeeping {
            self.next_housekeeping = Duration::from_secs(now.as_secs()) + FRAME_TIME;
            (Stream::Housekeeping, HOUSEKEEPING)
        } else {
            (Stream::Science, SCIENCE)
        };
        let octets =
            2 * self.data.between(self.load.min_octets / 2, self.load.max_octets / 2) - Telemetry::OVERHEAD_OCTETS;
        self.data.fill(&mut self.payload[..octets]);
        self.payload[..IDENTIFIER.len()].copy_from_slice(&IDENTIFIER);
        self.emit(machine, now, (stream, kind, octets), None, observe);
    }

    fn make_event(&mut self, machine: &mut Machine, now: Duration, observe: &mut impl FnMut(Traffic<'_>)) {
        let (fields, _) = self.payload[..EVENT_OCTETS].as_chunks_mut();
        self.data.fill(fields.as_flattened_mut());
        if let [event, structure, .., counter] = fields {
            *event = IDENTIFIER;
            *structure = IDENTIFIER;
            *counter = self.events_made.to_be_bytes();
        }
        let channel = Channel::BOTH[usize::from(self.events_made) % Channel::BOTH.len()];
        self.events_made = self.events_made.wrapping_add(1);
        self.emit(machine, now, (Stream::Reports, EVENT, EVENT_OCTETS), Some(channel), observe);
    }

    fn execute(&mut self, octets: &[u8], machine: &mut Machine, now: Duration, observe: &mut impl FnMut(Traffic<'_>)) {
        self.payload[..TC_NAME_OCTETS].copy_from_slice(&octets[..TC_NAME_OCTETS]);
        let (kind, ack) = match self.verify(octets) {
            Ok(command) => command,
            Err(refusal) => {
                let code = (refusal as u16).to_be_bytes();
                self.payload[TC_NAME_OCTETS..][..code.len()].copy_from_slice(&code);
                let report = (Stream::Reports, REFUSED, TC_NAME_OCTETS + code.len());
                return self.emit(machine, now, report, self.acceptance, observe);
            }
        };
        let answers = [
            (ack & Telecommand::ACK_ACCEPTANCE != 0, ACCEPTED, TC_NAME_OCTETS),
            (ack & Telecommand::ACK_START != 0, STARTED, TC_NAME_OCTETS),
            (kind == CONNECTION_TEST, CONNECTION_REPORT, 0),
            (ack & Telecommand::ACK_COMPLETION != 0, COMPLETED, TC_NAME_OCTETS),
        ];
        for (_, kind, octets) in answers.into_iter().filter(|(due, ..)| *due) {
            let channel = if kind == ACCEPTED { self.acceptance } else { None };
            self.emit(machine, now, (Stream::Reports, kind, octets), channel, observe);
        }
    }

    /// What a TC asks for, and its acknowledgement flags.
    fn verify(&self, octets: &[u8]) -> Result<(Kind, u8), Refusal> {
        let packet = Packet::new(octets).map_err(|_| Refusal::Length)?;
        if packet.header().apid != self.apid {
            return Err(Refusal::Apid);
        }
        let command = Telecommand::parse(packet).map_err(|error| match error {
            PacketError::Checksum { .. } => Refusal::Checksum,
            _ => Refusal::Length,
        })?;
        match (command.service, command.subtype) {
            kind @ (PERFORM | CONNECTION_TEST) => Ok((kind, command.ack)),
            (service, _) if service == PERFORM.0 || service == CONNECTION_TEST.0 => Err(Refusal::Subtype),
            _ => Err(Refusal::Type),
        }
    }

    /// Queues a packet whose data are the first octets of the payload, as an event if it has a channel.
    fn emit(
        &mut self,
        machine: &mut Machine,
        now: Duration,
        (stream, (service, subtype), octets): (Stream, Kind, usize),
        channel: Option<Channel>,
        observe: &mut impl FnMut(Traffic<'_>),
    ) {
        let mut time = machine.time(now);
        time.seconds |= if machine.is_time_set() { 0 } else { NOT_SYNCHRONISED };
        let count = self.counts[stream as usize];
        self.counts[stream as usize] = count.next();
        let apid = Apid::masked(self.apid.get() + 2 * stream as u16);
        let telemetry = Telemetry { apid, count, service, subtype, time, data: &self.payload[..octets] };
        let Ok(packet) = telemetry.build(&mut self.packet) else { return };
        match channel {
            None if machine.send(packet).is_ok() => observe(Traffic::Telemetry(packet)),
            Some(channel) if machine.send_event(channel, packet).is_ok() => observe(Traffic::Event(channel, packet)),
            _ => self.overflows += 1,
        }
    }
}

fn acceptance_of(unit: &Unit) -> Option<Channel> {
    unit.acceptance_as_events().then_some(Channel::A)
}

/// A unit without subframes has none to fill.
fn load_of(unit: &Unit) -> Load {
    let load = unit.load();
    if load.pattern == Pattern::Fill && unit.subframes().is_empty() {
        Load { pattern: Pattern::None, ..load }
    } else {
        load
    }
}

fn after(time: Duration, seconds: f64) -> Duration {
    time.saturating_add(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}
